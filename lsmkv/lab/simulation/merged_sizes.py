"""How large a merge of a log's flushes would be, going by what the engine's compactions dropped.

A compaction that takes in flushes shows how much they overwrite of each other and of recent data.
Two curves are fitted to each: that of keys drawn uniformly, and a power law, which skewed keys
follow. A file is as large as the larger says, but no larger than all that the engine held.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmkv.lab.simulation.engine_logs.families import Family

_MOST_OLDER_FLUSHES = 5000
# The parameters that are tried: the share of all keys that one flush holds, and the power.
_SHARES = np.geomspace(1e-5, 1, 200)
_POWERS = np.linspace(1, 0.05, 96)


class Guess(NamedTuple):
    """What a log leaves open."""

    older_flushes: float = 0
    """The older data came in this many times the flushes that it would fill. With 0, in one."""
    older_scale: float = 1
    """Its size, over the estimate."""
    drop_power: float = 1.15
    """The share that a merge keeps is raised to this, as both curves and the limit err high."""
    flush_share: float = 1
    """What is left of a flush without the versions that it overwrites itself."""


class MergedSizes:
    """The older data as first flushes, then the log's, and the size of any run of them."""

    def __init__(self, family: Family, steps: int, guess: Guess) -> None:
        logged = np.array(family.lengths[:steps]) * guess.flush_share
        base = family.older_bytes * guess.older_scale
        count = min(round(guess.older_flushes * base / logged.mean()), _MOST_OLDER_FLUSHES)
        self.older = max(count, 1) if base else 0
        """How many of the flushes came before the log."""
        older = np.full(self.older, base * max(guess.older_flushes, 1) / max(count, 1))
        self._lengths = np.maximum(np.concatenate([older, logged]).round(), 1)
        self.lengths: list[float] = self._lengths.astype(int).tolist()
        self._ends = np.concatenate([[0], np.cumsum(self._lengths)])
        self._guess = guess
        self._sizes_from = functools.lru_cache(64)(self._find_sizes_from)
        self.shrinks = family.drops_records and any(drop.flushes for drop in family.drops)
        if self.shrinks:
            self._fit(family, np.arange(-self.older, steps) + 1, base)

    def size_of(self, first: int, stop: int) -> float:
        if not self.shrinks:
            return int(self._ends.item(stop) - self._ends.item(first))
        sizes = self._sizes_from(first, 1 << (stop - first).bit_length())
        return round(sizes.item(stop - first - 1))

    def _fit(self, family: Family, flushes: NDArray[np.int_], base: float) -> None:
        """Give each flush a limit, and the curves of the next compaction to take in flushes."""
        at, taken, before, after = np.array(family.drops).T
        flushed = np.concatenate([[0], np.cumsum(family.lengths)])
        held = base + flushed - np.cumsum(np.bincount(at, before - after, len(flushed)))
        least_held = np.minimum.accumulate(held[::-1])[::-1]
        self._limits = np.maximum(least_held[np.maximum(flushes, 0)], 0)
        self._limits[: self.older] = base

        at, taken, before, after = (each[taken > 0, None] for each in (at, taken, before, after))
        flush = (flushed[at] - flushed[at - taken]) / taken
        unit = flush * self._guess.flush_share
        rest, output = np.clip((before - taken * flush) / unit, 0, 1e9), after / unit
        uniform = (1 - (1 - rest * _SHARES) * (1 - _SHARES) ** taken) / _SHARES
        power = (rest ** (1 / _POWERS) + taken) ** _POWERS
        nearest = np.minimum(np.searchsorted(at[:, 0], flushes), len(at) - 1)
        self._shares = _SHARES[abs(uniform - output).argmin(axis=1)][nearest]
        self._powers = _POWERS[abs(power - output).argmin(axis=1)][nearest]

    def _find_sizes_from(self, first: int, count: int) -> NDArray[np.float64]:
        run = slice(first, first + count)
        lengths, powers = self._lengths[run], self._powers[run]
        age, total = np.arange(len(lengths)), np.cumsum(lengths)
        uniform = np.cumsum(lengths * (1 - self._shares[run]) ** age)
        power = np.cumsum(lengths * ((age + 1) ** powers - age**powers))
        size = np.minimum(np.maximum(uniform, power), self._limits[run])
        return np.asarray(size * np.maximum(size / total, 0.2) ** (self._guess.drop_power - 1))
