"""Seconds against cost: what a merged byte and a probe take on this machine, and so `read_cost`."""

import contextlib
import random
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import compaction
import lsmkv
from lsmkv.lab.validation.measurement import Measurement, scratch_store
from lsmkv.lab.validation.report import Line, TimeFits

_DEPTH = 12
_KEYS_A_FILE = 500
_READS = 200
_ROUNDS = 7
_LARGEST_VALUE = 4096

Point = tuple[float, float]

_READS_BY_KIND: dict[str, Callable[[lsmkv.Store, bytes], object]] = {
    "get": lambda stack, key: stack.get(key),
    "scan": lambda stack, key: list(stack.scan(key, limit=1)),
}


def fit_time(run: Measurement, options: dict[str, Any]) -> TimeFits:
    """A line through the steps' times, and one for each kind of read."""
    merge = fit([(step.merged_bytes, step.seconds) for step in run.steps])
    reads = {kind: fit(points) for kind, points in _time_probes(run.record_bytes, options).items()}
    byte = merge.seconds_each
    probes = {kind: line.seconds_each for kind, line in reads.items()}
    read_cost = {kind: probe / byte if probe and byte else None for kind, probe in probes.items()}
    return TimeFits(merge, reads["get"], reads["scan"], read_cost)


def fit(points: Sequence[Point]) -> Line:
    costs, seconds = zip(*points, strict=True)
    if len(set(costs)) < 2 or statistics.covariance(costs, seconds) <= 0:
        return Line(None, None, None, list(points))
    each, fixed = statistics.linear_regression(costs, seconds)
    return Line(each, fixed, statistics.correlation(costs, seconds) ** 2, list(points))


def never_merging() -> compaction.Policy:
    return compaction.policy("bigtable:k=100")  # it merges only when it is full


def _time_probes(record_bytes: int, options: dict[str, Any]) -> dict[str, list[Point]]:
    """Time reads of absent keys at each depth, as a workload's own depth varies too little."""
    rng = random.Random(0)
    value = bytes(min(record_bytes, _LARGEST_VALUE))
    keys = [rng.randbytes(16) for _ in range(_READS)]
    options = options | {"memtable_bytes": 1 << 30, "compression": None}
    with scratch_store(never_merging(), **options) as store, contextlib.ExitStack() as readers:
        stacks = []
        for _ in range(_DEPTH):
            store.update((rng.randbytes(16), value) for _ in range(_KEYS_A_FILE))
            store.flush()
            stacks.append(readers.enter_context(lsmkv.open(store.path, read_only=True, **options)))
        # Every round visits every depth, so that a busy moment cannot bend the line.
        rounds = {
            kind: [[_seconds(read, stack, keys) for stack in stacks] for _ in range(_ROUNDS)]
            for kind, read in _READS_BY_KIND.items()
        }
    probes = range(1, _DEPTH + 1)  # a miss or a scan probes every file
    return {
        kind: list(zip(probes, map(min, *seconds), strict=True)) for kind, seconds in rounds.items()
    }


def _seconds(
    read: Callable[[lsmkv.Store, bytes], object], stack: lsmkv.Store, keys: list[bytes]
) -> float:
    began = time.perf_counter()
    for key in keys:
        read(stack, key)
    return (time.perf_counter() - began) / len(keys)
