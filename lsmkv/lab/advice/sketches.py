"""The size of any run of flushes once merged, estimated from their sketches.

A merged file keeps the part of each flush that no later flush in it has overwritten. A sampled
record can be followed until a later sample has its hash, or a later threshold is too low to show
it. That is survival data with censoring, so the surviving share is a Kaplan–Meier estimate. It is
exact where the samples hold every key.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sketch = tuple[int, bytes]

EVERY_KEY = 2**64 - 1
"""The threshold of a flush so small that its sample is all of it."""
NO_SKETCH: Sketch = (EVERY_KEY, b"")
"""Stands for a flush that overlaps no other."""

_RECORD = np.dtype([("hash", "<u8"), ("length", "<u4")])
_TOMBSTONE = 1 << 31


def merged_sizes(lengths: Sequence[int], sketches: Sequence[Sketch]) -> tuple[Floats, Floats]:
    """`sizes[i, j]` for flushes i to j - 1, and `live[j]` for the first j less their tombstones."""
    n = len(lengths)
    thresholds = np.array([float(threshold) for threshold, _ in sketches])
    samples = [np.frombuffer(sample, _RECORD) for _, sample in sketches]
    overwritten_by = _next_flushes(samples)
    sizes, live = np.zeros((n + 1, n + 1)), np.zeros(n + 1)
    for flush in reversed(range(n)):
        sample = samples[flush]
        weights = (sample["length"] % _TOMBSTONE).astype(float)
        deleted = sample["length"] >= _TOMBSTONE
        lowest = np.minimum.accumulate(thresholds[flush + 1 :])
        visible = np.searchsorted(-lowest, -sample["hash"].astype(float), side="right")
        lifetimes = overwritten_by[flush] - flush - 1
        puts, tombstones = (
            _surviving(weights[part], lifetimes[part], visible[part], len(lowest))
            for part in (~deleted, deleted)
        )
        deleted_length = lengths[flush] * weights[deleted].sum() / (weights.sum() or 1)
        puts *= lengths[flush] - deleted_length
        live[flush + 1 :] += puts
        sizes[flush] = sizes[flush + 1]
        sizes[flush, flush + 1 :] += puts + tombstones * deleted_length
    return sizes, live


def _next_flushes(samples: list[NDArray[np.void]]) -> list[NDArray[np.intp]]:
    """For each sampled record, the next flush whose sample has its key, or the count of flushes."""
    counts = [len(sample) for sample in samples]
    hashes = np.concatenate([sample["hash"] for sample in samples])
    flushes = np.repeat(np.arange(len(samples)), counts)
    order = np.argsort(hashes, kind="stable")
    earlier, later = order[:-1], order[1:]
    again = (hashes[earlier] == hashes[later]) & (flushes[earlier] < flushes[later])
    following = np.full(len(hashes), len(samples))
    following[earlier[again]] = flushes[later[again]]
    return np.split(following, np.cumsum(counts)[:-1])


def _surviving(
    weights: Floats, lifetimes: NDArray[np.intp], visible: NDArray[np.intp], later: int
) -> Floats:
    """The share of the weight that is left after each number of later flushes, from 0 on."""
    watched = np.bincount(np.minimum(lifetimes + 1, visible), weights, later + 1)
    at_risk = np.cumsum(watched[::-1])[::-1][1:]
    seen_to_die = lifetimes < visible
    lost = np.bincount(lifetimes[seen_to_die], weights[seen_to_die], later)
    return np.concatenate([[1.0], np.cumprod(1 - lost / np.maximum(at_risk, 1))])
