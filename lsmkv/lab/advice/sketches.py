"""The size of any run of flushes once merged, estimated from their sketches.

A merged file keeps the part of each flush that no later flush in it has overwritten. A sampled
record can be followed until a later sample has its hash, or a later threshold is too low to show
it. That is survival data with censoring, so the surviving share is a Kaplan–Meier estimate. It is
exact where the samples hold every key.
"""

import itertools
from collections.abc import Iterator, Sequence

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


def live_keys(
    lengths: Sequence[int], sketches: Sequence[Sketch]
) -> Iterator[tuple[Floats, Floats, int]]:
    """For each flush: the live keys after it, those that it overwrote, and its count of new keys.

    Each array counts keys by the flush that wrote them, with a row for puts and one for tombstones.
    All flushes are sampled at the lowest threshold, so that their counts can be compared.
    """
    lowest = min(threshold for threshold, _ in sketches)
    samples = [np.frombuffer(sample, _RECORD) for _, sample in sketches]
    samples = [sample[sample["hash"] <= np.uint64(lowest)] for sample in samples]
    counts = np.array([len(sample) for sample in samples])
    sampled_length = sum(itertools.compress(lengths, counts))
    keys_per_byte = counts.sum() / sampled_length if sampled_length else 1

    n = len(samples)
    deleted = np.concatenate([sample["length"] >= _TOMBSTONE for sample in samples])
    cells = np.repeat(np.arange(n), counts) + n * deleted
    deaths = np.concatenate(_next_flushes(samples))
    order = np.argsort(deaths)
    dying = np.split(cells[order], np.searchsorted(deaths[order], range(1, n + 1)))
    live = np.zeros((2, n))
    for flush, sample in enumerate(samples):
        overwritten = np.bincount(dying[flush], minlength=2 * n).reshape(2, n).astype(float)
        live = live - overwritten
        tombstones = np.count_nonzero(sample["length"] >= _TOMBSTONE)
        keys = len(sample) or lengths[flush] * keys_per_byte
        live[:, flush] = keys - tombstones, tombstones
        new = len(sample) - len(dying[flush])
        yield live[:, : flush + 1], overwritten[:, :flush], new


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
