"""What a phase measured: an HDR histogram of latencies and the outcomes, for each operation."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram

from workloads._ycsb.distributions import Integers
from workloads._ycsb.operations import NAMES

OK = "OK"
NOT_FOUND = "NOT_FOUND"
UNEXPECTED_STATE = "UNEXPECTED_STATE"
ERROR = "ERROR"

PERCENTILES = (50, 75, 90, 95, 99, 99.9, 99.99)
_TEXT_PERCENTILES = (50, 95, 99, 99.9)
_LONGEST_NS = 24 * 3600 * 10**9


def _histogram() -> HdrHistogram:
    return HdrHistogram(1, _LONGEST_NS, 3)


_SCALE = _histogram()  # says which latencies each counter stands for


def _counters(histogram: HdrHistogram) -> Integers:
    return np.frombuffer(histogram.counts, np.int64)


def percentiles(counters: Integers, wanted: Sequence[float]) -> dict[str, float]:
    """In microseconds. They are the library's, without its walk over 40,000 counters in Python."""
    running = counters.cumsum()
    found = {}
    for percentile in wanted:
        index = int(running.searchsorted(max(1, int(percentile * running[-1] / 100 + 0.5))))
        nanoseconds = _SCALE.get_highest_equivalent_value(_SCALE.get_value_from_index(index))
        found["max_us" if percentile == 100 else f"p{percentile}_us"] = nanoseconds / 1000
    return found


class Result:
    """What `load` or `run` has measured. Latencies are kept in nanoseconds, to three digits.

    The latencies include the waits of `unissued` operations, which `operations` leaves out.

    seconds: how long the phase took.
    failures: the operations that found a wrong record, or none where the workload expects one.
    put_bytes: the bytes of the keys and values that were put, and of the keys that were deleted.
    target: the operations per second that were asked for, or 0 for as many as possible.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self.failures = 0
        self.put_bytes = 0
        self.target = 0.0
        self._unissued: Counter[str] = Counter()
        self._histograms: dict[str, HdrHistogram] = defaultdict(_histogram)
        self._total_ns: Counter[str] = Counter()
        self._problems: Counter[tuple[str, str]] = Counter()

    @property
    def operations(self) -> int:
        """How many operations were performed, those that failed included."""
        return sum(each.total_count for each in self._histograms.values()) - self.unissued

    @property
    def unissued(self) -> int:
        """The operations that the target made due, and that were still waiting at the end."""
        return self._unissued.total()

    @property
    def throughput(self) -> float:
        """Operations per second, over the whole phase, so with the harness's own time."""
        return self.operations / self.seconds if self.seconds else 0.0

    def summary(self) -> dict[str, Any]:
        """Return the figures as a dict of plain data, with latencies in microseconds.

        Its keys are operations, failures, seconds, throughput, target, unissued, latency and
        by_operation. The last has the counts, outcomes and latencies of each kind, such as "READ".
        """
        names = [name for name in NAMES if name in self._histograms]
        names += sorted(self._histograms.keys() - set(NAMES))
        return {
            "operations": self.operations,
            "failures": self.failures,
            "seconds": self.seconds,
            "throughput": self.throughput,
            "target": self.target or None,
            "unissued": self.unissued,
            "latency": self._latency_of(names) if names else {},
            "by_operation": {name: self._summary_of(name) for name in names},
        }

    def text(self) -> str:
        """The lines that YCSB's text exporter prints."""
        lines = [
            f"[OVERALL], RunTime(ms), {round(self.seconds * 1000)}",
            f"[OVERALL], Throughput(ops/sec), {self.throughput}",
        ]
        if self.target:
            lines += [
                f"[OVERALL], Target(ops/sec), {self.target}",
                f"[OVERALL], Unissued, {self.unissued}",
            ]
        for name, row in self.summary()["by_operation"].items():
            figures = {
                "Operations": row["operations"],
                "AverageLatency(us)": row["mean_us"],
                "MinLatency(us)": row["min_us"],
                "MaxLatency(us)": row["max_us"],
            }
            for percentile in _TEXT_PERCENTILES:
                ordinal = f"{percentile}th" if percentile % 1 == 0 else percentile
                figures[f"{ordinal}PercentileLatency(us)"] = row[f"p{percentile}_us"]
            figures |= {f"Return={outcome}": n for outcome, n in row["outcomes"].items()}
            lines += [f"[{name}], {label}, {figure}" for label, figure in figures.items()]
        return "\n".join(lines)

    def _summary_of(self, name: str) -> dict[str, Any]:
        issued = self._histograms[name].total_count - self._unissued[name]
        problems = {outcome: n for (of, outcome), n in self._problems.items() if of == name}
        return {
            "operations": issued,
            "unissued": self._unissued[name],
            "outcomes": {OK: issued - sum(problems.values())} | problems,
            **self._latency_of([name]),
        }

    def _latency_of(self, names: list[str]) -> dict[str, float]:
        histograms = [self._histograms[name] for name in names]
        counters = np.sum([_counters(each) for each in histograms], axis=0)
        return {
            "mean_us": sum(self._total_ns[name] for name in names) // int(counters.sum()) / 1000,
            "min_us": min(each.get_min_value() for each in histograms) / 1000,
            **percentiles(counters, (*PERCENTILES, 100)),
        }

    def _all_counters(self) -> Integers:
        """A copy of the histograms' counters, summed over the kinds of operation."""
        return sum(map(_counters, self._histograms.values()), _counters(_SCALE).copy())

    def _add_latencies(self, name: str, nanoseconds: Sequence[int]) -> None:
        values = np.fromiter(nanoseconds, np.int64, len(nanoseconds)).clip(1, _LONGEST_NS)
        self._count(name, values, np.ones_like(values))
        self._total_ns[name] += int(values.sum())

    def _add_unissued(self, name: str, nanoseconds: np.ndarray, repeats: Integers) -> None:
        waits = nanoseconds.clip(1, _LONGEST_NS)
        self._count(name, waits.astype(np.int64), repeats)
        self._total_ns[name] += int((waits * repeats).sum())  # in floats, which do not overflow
        self._unissued[name] += int(repeats.sum())

    def _count(self, name: str, values: Integers, repeats: Integers) -> None:
        # HdrHistogram.record_value costs more than a read of the store, so this finds the same
        # counters for a whole batch: a bucket for each power of two, cut into equal parts.
        histogram = self._histograms[name]
        bits = histogram.sub_bucket_half_count_magnitude
        bucket = np.maximum(np.frexp(values)[1] - (bits + 1), 0)
        np.add.at(_counters(histogram), (bucket << bits) + (values >> bucket), repeats)
        histogram.total_count += int(repeats.sum())
        histogram.min_value = min(histogram.min_value, int(values.min()))
        histogram.max_value = max(histogram.max_value, int(values.max()))

    def _add_problem(self, name: str, outcome: str, is_failure: bool) -> None:
        self._problems[name, outcome] += 1
        self.failures += is_failure

    def _dump(self) -> dict[str, Any]:
        """Plain data for `_merge`, in another process."""
        return {
            "seconds": self.seconds,
            "failures": self.failures,
            "histograms": {name: each.encode() for name, each in self._histograms.items()},
            "total_ns": dict(self._total_ns),
            "unissued": dict(self._unissued),
            "problems": [[*key, count] for key, count in self._problems.items()],
        }

    def _merge(self, other: dict[str, Any]) -> None:
        """Add a phase that ran at the same time as this one."""
        self.seconds = max(self.seconds, other["seconds"])
        self.failures += other["failures"]
        self._total_ns.update(other["total_ns"])
        self._unissued.update(other["unissued"])
        for name, encoded in other["histograms"].items():
            self._histograms[name].decode_and_add(encoded)
        for name, outcome, count in other["problems"]:
            self._problems[name, outcome] += count
