"""Seconds against cost: what a merged byte and a probe take on this machine, and so `read_cost`."""

import random
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

import compaction
import lsmkv

_DEPTH = 12
_KEYS_A_FILE = 500
_READS = 200
_REPEATS = 5
_LARGEST_VALUE = 4096

Point = tuple[float, float]

_READS_BY_KIND: dict[str, Callable[[lsmkv.Store, bytes], object]] = {
    "get": lambda store, key: store.get(key),
    "scan": lambda store, key: list(store.scan(key, limit=1)),
}


def fit_time(
    steps: Sequence[lsmkv.Step], record_bytes: int, options: dict[str, Any]
) -> dict[str, Any]:
    """A line through the steps' times, and one for each kind of read. See `fit` for each."""
    fits = {"merge": fit([(step.merged_bytes, step.seconds) for step in steps])}
    for kind, points in _time_probes(record_bytes, options).items():
        fits[kind] = fit(points)
    byte = fits["merge"]["seconds_each"]
    probes = {kind: fits[kind]["seconds_each"] for kind in _READS_BY_KIND}
    read_cost = {kind: probe / byte if probe and byte else None for kind, probe in probes.items()}
    return {**fits, "read_cost": read_cost}


def fit(points: Sequence[Point]) -> dict[str, Any]:
    """Least squares through (cost, seconds). The figures are None unless time grows with cost."""
    costs, seconds = zip(*points, strict=True)
    line: dict[str, Any] = dict.fromkeys(("seconds_each", "seconds_fixed", "r_squared"))
    if len(set(costs)) > 1 and statistics.covariance(costs, seconds) > 0:
        line["seconds_each"], line["seconds_fixed"] = statistics.linear_regression(costs, seconds)
        line["r_squared"] = statistics.correlation(costs, seconds) ** 2
    return line | {"points": list(points)}


class _NeverMerge(compaction.Policy):
    def choose(self, sizes: Sequence[float], read_weight: float) -> tuple[int, int]:
        return len(sizes) - 1, len(sizes)


def _time_probes(record_bytes: int, options: dict[str, Any]) -> dict[str, list[Point]]:
    """Time reads of absent keys on a growing stack, as a workload's own depth varies too little."""
    rng = random.Random(0)
    value = bytes(min(record_bytes, _LARGEST_VALUE))
    options = options | {"memtable_bytes": 1 << 30, "sync": False, "background": False}
    points: dict[str, list[Point]] = {kind: [] for kind in _READS_BY_KIND}
    with (
        tempfile.TemporaryDirectory(prefix="lsmkv-") as folder,
        lsmkv.open(folder, _NeverMerge(), **options) as store,
    ):
        for _ in range(_DEPTH):
            store.update((rng.randbytes(16), value) for _ in range(_KEYS_A_FILE))
            store.flush()
            keys = [rng.randbytes(16) for _ in range(_READS)]
            for kind, read in _READS_BY_KIND.items():
                before = store.ledger()[-1]
                seconds = min(_seconds(read, store, keys) for _ in range(_REPEATS))
                after = store.ledger()[-1]
                probes = (after.probes - before.probes) / (after.reads - before.reads)
                points[kind].append((probes, seconds / _READS))
    return points


def _seconds(
    read: Callable[[lsmkv.Store, bytes], object], store: lsmkv.Store, keys: list[bytes]
) -> float:
    began = time.perf_counter()
    for key in keys:
        read(store, key)
    return time.perf_counter() - began
