"""What a store must do, worked out from the operations alone.

This follows keys and lengths through a stack of dicts. It states the engine's rules a second time,
and shares only the policy's class with it, so that no figure here comes from the engine. With
compression it also shares the compressor's class, and compresses the workload's values itself.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping

import compaction
from lsmkv._internals import SHORTEST_VALUE, Compressor
from lsmkv.lab.validation.overwrites import Overwrites
from lsmkv.lab.validation.recorder import Rows

READ_COST = 4096
"""What a probe is worth in merged bytes, in every store that `compare` opens."""

_MIN_CHARGE = 8  # what a write takes of the memtable, however short it is
_MAGIC_BYTES = 4
_DICTIONARY_NUMBER_BYTES = 1


def compressor_for(compression: str | None) -> Compressor | None:
    return Compressor() if compression == "zstd" else None


def record_lengths(
    memtable: Mapping[bytes, bytes | None], compressor: Compressor | None = None
) -> dict[bytes, int]:
    """Each record's length in the model once flushed. Nothing else here looks at a value.

    A compressor takes its sample by place, so the keys must be in the order of their last writes.
    """
    lengths = {key: len(key) + len(value or b"") for key, value in memtable.items()}
    if compressor is not None:
        long = {k: v for k, v in memtable.items() if v is not None and len(v) >= SHORTEST_VALUE}
        values = list(long.values())
        if result := compressor.compress(lambda n: values[::n], len(long), sum(map(len, values))):
            for index, key in enumerate(long):
                stored = len(result[2][index]) - _MAGIC_BYTES + _DICTIONARY_NUMBER_BYTES
                lengths[key] = min(lengths[key], len(key) + stored)
    return lengths


class File:
    def __init__(
        self, memtable: Mapping[bytes, bytes | None], compressor: Compressor | None = None
    ) -> None:
        self.lengths = record_lengths(memtable, compressor)
        self.tombstones = {key for key, value in memtable.items() if value is None}
        self.size = sum(self.lengths.values())
        self.plain_size = self.size
        """The sum of its flushes, which is its size in the plain model."""

    def absorb(self, newer: "File") -> None:
        overwritten = [key for key in newer.lengths if key in self.lengths]
        self.size += newer.size - sum(self.lengths[key] for key in overwritten)
        self.plain_size += newer.plain_size
        self.lengths.update(newer.lengths)
        self.tombstones.difference_update(overwritten)
        self.tombstones |= newer.tombstones

    def drop_tombstones(self) -> None:
        self.size -= sum(self.lengths.pop(key) for key in self.tombstones)
        self.tombstones.clear()


@dataclasses.dataclass
class PredictedStep:
    """The fields up to `dropped_bytes` mean what they do in `lsmkv.Step`."""

    kind: str
    length: int
    read_weight: float
    start: int
    stop: int
    sizes: tuple[int, ...]
    merged_bytes: int
    dropped_bytes: int
    plain_bytes: int
    """The price of this merge, had no record ever been dropped."""
    outputs: list[int]
    """The length of each table that the step writes."""
    served: Counter[str] = dataclasses.field(default_factory=Counter)
    """The `reads`, `probes`, `hits` and `hit_probes` of the stack that it leaves."""

    @property
    def depth(self) -> int:
        return len(self.sizes)


def take_step(
    files: list[File], kind: str, new: File, read_weight: float, start: int, stop: int
) -> PredictedStep:
    """Put `new` on top of `files`, and merge `files[start:stop]`."""
    length = new.size
    files.append(new)
    apart = [new] if stop < len(files) else []  # written beside a merge of older files
    inputs = files[start:stop] + apart
    merged, plain = sum(f.size for f in inputs), sum(f.plain_size for f in inputs)
    for newer in files[start + 1 : stop]:
        files[start].absorb(newer)
    del files[start + 1 : stop]
    if start == 0:
        files[0].drop_tombstones()
    outputs = [file.size for file in (*files[start : start + 1], *apart)]
    sizes, dropped = tuple(file.size for file in files), merged - sum(outputs)
    return PredictedStep(
        kind, length, read_weight, start, stop, sizes, merged, dropped, plain, outputs
    )


class Prediction:
    """An oracle for steps and probes. `policy` must be an object that no store uses."""

    def __init__(
        self,
        policy: compaction.Policy,
        memtable_bytes: int,
        compression: str | None = None,
        overwrites: Overwrites | None = None,
    ) -> None:
        """`overwrites` is told of each step's new file."""
        self._overwrites = overwrites
        self._compressor = compressor_for(compression)
        self.steps: list[PredictedStep] = []
        self.files: list[File] = []
        self.filled_probes = 0
        """The probes so far of files that hold any data."""
        self._policy, self._memtable_bytes = policy, memtable_bytes
        self._memtable: dict[bytes, bytes | None] = {}
        self._charged = 0
        self._served = Counter[str]()
        self._reads_for_step = math.inf
        policy.reset()

    def write(self, key: bytes, value: bytes | None) -> None:
        self._memtable.pop(key, None)
        self._memtable[key] = value
        self._charged += max(len(key) + len(value or b""), _MIN_CHARGE)
        if self._charged >= self._memtable_bytes:
            self.flush()

    def get(self, key: bytes, answer: bytes | None) -> None:
        if key not in self._memtable:
            probed = self._probed_by_get(key)
            if probed and key in probed[-1].lengths:
                self._served["hits"] += 1
                self._served["hit_probes"] += len(probed)
            self._count_read(probed)

    def scan(
        self, start: bytes, stop: bytes | None, limit: int, reverse: bool, answer: Rows
    ) -> None:
        self._count_read(self.files)

    def flush(self) -> None:
        if self._memtable:
            self._step("flush", File(self._memtable, self._compressor))
            self._memtable, self._charged = {}, 0

    def reopen_read_only(self) -> Counter[str]:
        """Returns the count of the reads from now on, which belong to no step and earn none."""
        self._served, self._reads_for_step = Counter(), math.inf
        return self._served

    def live_bytes(self) -> int:
        whole = File({})
        for file in self.files:
            whole.absorb(file)
        whole.drop_tombstones()
        return whole.size

    def _probed_by_get(self, key: bytes) -> list[File]:
        probed = []
        for file in reversed(self.files):
            probed.append(file)
            if key in file.lengths:
                break
        return probed

    def _count_read(self, probed: list[File]) -> None:
        if probed:
            self._served["reads"] += 1
            self._served["probes"] += len(probed)
            self.filled_probes += sum(1 for file in probed if file.size)
            if self._served["reads"] >= self._reads_for_step:
                self._step("reads", File({}))

    def _step(self, kind: str, new: File) -> None:
        sizes, weight = (
            [file.size for file in (*self.files, new)],
            self._served["reads"] * READ_COST,
        )
        start, stop = compaction.decide(self._policy, sizes, weight)
        if self._overwrites:
            self._overwrites.add_step(new.lengths, new.tombstones)
        step = take_step(self.files, kind, new, weight, start, stop)
        self.steps.append(step)
        self._served, self._reads_for_step = step.served, self._reads_that_earn_a_step(step.sizes)

    def _reads_that_earn_a_step(self, sizes: tuple[int, ...]) -> float:
        """The rule for steps of length 0, as docs/architecture.md gives it."""
        filled = [size for size in sizes if size]
        if not self._policy.read_aware or len(filled) < 2:
            return math.inf
        declined = next(count for count, size in enumerate(reversed(sizes)) if size)
        return (max(self._memtable_bytes, sum(filled[-2:])) << min(declined, 64)) / READ_COST
