"""What a workload is: YCSB's core properties, with YCSB's defaults, and the rules between them."""

from dataclasses import dataclass, field, fields
from typing import Any

MAX_RECORD_BYTES = 64 << 20
_MAX_COUNT = 10**15  # the samplers count in floats, which are exact well past this


def _number(default: float | None, low: float = 0, high: float = _MAX_COUNT) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _choice(default: str, *others: str) -> Any:
    return field(default=default, metadata={"choices": (default, *others)})


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What to load and run: YCSB's core properties, with its defaults. `workload` makes one.

    Each field is the property of that name, with an underscore where YCSB has a dot. Raises
    ValueError for a value out of its range, or for values that contradict each other.

    recordcount: how many records the store holds when the run begins.
    operationcount: how many operations to run. With 0, it runs until `maxexecutiontime`.
    insertstart, insertcount: the first record to load, and how many. None is all the rest.
    insertorder: whether a key holds its record's number "hashed", or "ordered" as it is.
    zeropadding: the least number of digits in a key.
    fieldcount, fieldnameprefix: how many fields a record has, and how their names begin.
    fieldlength, minfieldlength: the most bytes in a field, and the least if lengths vary.
    fieldlengthdistribution: "constant", "uniform", "zipfian" or "histogram".
    fieldlengthhistogram: the file that has that histogram.
    readallfields: whether `dataintegrity` checks every field of a record, or only one.
    writeallfields: whether an update writes a new record, or reads it and changes one field.
    dataintegrity: derive each value from its key, and check what is read.
    readproportion, updateproportion, insertproportion, scanproportion: the weight of each kind of
        operation. The weights need not add up to 1.
    readmodifywriteproportion, deleteproportion: the weights of the other two kinds.
    readphases: the share of reads in each of several phases, in place of `readproportion`.
    phaselength: the operations in each phase. With None, the phases divide the run evenly.
    requestdistribution: how a record is chosen: "uniform", "zipfian", "latest", "hotspot",
        "exponential", "sequential" or "zipf".
    hotspotdatafraction, hotspotopnfraction: for "hotspot", the share of the records that is hot,
        and the share of the operations that goes to them.
    exponential_percentile, exponential_frac: for "exponential", this percentage of the operations
        goes to this newest fraction of the records.
    zipfconstant: the exponent for "zipf".
    minscanlength, maxscanlength: the least and the most records that a scan asks for.
    scanlengthdistribution: "uniform", "zipfian", or "constant" for always the most.
    threadcount: how many threads perform the operations.
    target: the operations per second to keep to, or 0 for as many as possible.
    maxexecutiontime: the seconds after which a phase stops, or 0 for no limit.
    """

    recordcount: int = _number(0)
    operationcount: int = _number(0)  # 0: until the time is up
    insertstart: int = _number(0)
    insertcount: int | None = _number(None)
    insertorder: str = _choice("hashed", "ordered")
    zeropadding: int = _number(1, high=1000)

    fieldcount: int = _number(10, low=1, high=10_000)
    fieldnameprefix: str = "field"
    fieldlength: int = _number(100)
    minfieldlength: int = _number(1)
    fieldlengthdistribution: str = _choice("constant", "uniform", "zipfian", "histogram")
    fieldlengthhistogram: str = "hist.txt"
    readallfields: bool = True
    writeallfields: bool = False
    dataintegrity: bool = False

    readproportion: float = _number(0.95)
    updateproportion: float = _number(0.05)
    insertproportion: float = _number(0)
    scanproportion: float = _number(0)
    readmodifywriteproportion: float = _number(0)
    deleteproportion: float = _number(0)
    readphases: tuple[float, ...] = ()
    phaselength: int | None = _number(None, low=1)

    requestdistribution: str = _choice(
        "uniform", "zipfian", "latest", "hotspot", "exponential", "sequential", "zipf"
    )
    hotspotdatafraction: float = _number(0.2, high=1)
    hotspotopnfraction: float = _number(0.8, high=1)
    exponential_percentile: float = _number(95, low=0.001, high=99.999999)
    exponential_frac: float = _number(0.8571428571, low=1e-12, high=1)
    zipfconstant: float = _number(0.99, high=10)

    minscanlength: int = _number(1, low=1)
    maxscanlength: int = _number(1000, low=1)
    scanlengthdistribution: str = _choice("uniform", "zipfian", "constant")

    threadcount: int = _number(1, low=1, high=1024)
    target: float = _number(0)
    maxexecutiontime: float = _number(0)

    def __post_init__(self) -> None:
        for spec in fields(self):
            name, value = spec.name.replace("_", "."), getattr(self, spec.name)
            if "range" in spec.metadata and value is not None:
                low, high = spec.metadata["range"]
                if not low <= value <= high:
                    raise ValueError(f"{name} must be from {low} to {high:,}, not {value}")
            if value not in (choices := spec.metadata.get("choices", [value])):
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        self._check_mix()
        self._check_sizes()

    @property
    def loaded(self) -> range:
        """The numbers of the records that the load phase inserts."""
        if self.insertcount is None:
            return range(self.insertstart, self.recordcount)
        return range(self.insertstart, self.insertstart + self.insertcount)

    @property
    def mixes(self) -> list[tuple[float, ...]]:
        """For each phase, the shares of read, update, insert, scan, read-modify-write, delete."""
        read, others = self.readproportion, self._other_proportions
        if not self.readphases:
            return [tuple(weight / (read + sum(others)) for weight in (read, *others))]
        return [
            (share, *((1 - share) * weight / sum(others) for weight in others))
            for share in self.readphases
        ]

    @property
    def expects_misses(self) -> bool:
        """Whether a record that is not found is no failure."""
        return self.deleteproportion > 0

    def require_an_end(self) -> None:
        """Raise ValueError if nothing would stop the run phase."""
        if not (self.operationcount or self.maxexecutiontime):
            raise ValueError("the run would never end: set operationcount or maxexecutiontime")

    @property
    def _other_proportions(self) -> tuple[float, ...]:
        return (
            self.updateproportion,
            self.insertproportion,
            self.scanproportion,
            self.readmodifywriteproportion,
            self.deleteproportion,
        )

    def _check_mix(self) -> None:
        others = (
            "updateproportion, insertproportion, scanproportion, readmodifywriteproportion "
            "and deleteproportion are all zero"
        )
        if not any(self._other_proportions):
            if self.readphases:
                raise ValueError(f"readphases needs another operation besides reads, but {others}")
            if not self.readproportion:
                raise ValueError(f"readproportion, {others}; at least one must be positive")
        if not all(0 <= share <= 1 for share in self.readphases):
            raise ValueError(f"readphases must be shares from 0 to 1, not {self.readphases}")
        if not self.loaded and any(insert < 1 for _, _, insert, *_ in self.mixes):
            raise ValueError(
                "there is no record to operate on: recordcount must be set, and above "
                "insertstart, and insertcount must not be 0"
            )

    def _check_sizes(self) -> None:
        if max(self.loaded.start, self.loaded.stop) > self.recordcount:
            raise ValueError(
                f"insertstart + insertcount must not exceed recordcount ({self.recordcount})"
            )
        if self.scanlengthdistribution != "constant" and self.minscanlength > self.maxscanlength:
            raise ValueError(f"minscanlength must not exceed maxscanlength ({self.maxscanlength})")
        ranged = self.fieldlengthdistribution in ("uniform", "zipfian")
        if ranged and self.minfieldlength > self.fieldlength:
            raise ValueError(f"minfieldlength must not exceed fieldlength ({self.fieldlength})")
        if self.fieldcount * self.fieldlength > MAX_RECORD_BYTES:
            raise ValueError(f"fieldcount × fieldlength must not exceed {MAX_RECORD_BYTES:,}")
        if self.dataintegrity and self.fieldlengthdistribution != "constant":
            raise ValueError("dataintegrity needs fieldlengthdistribution=constant")
