"""YCSB's distributions, drawn an array at a time, in memory that is independent of their range."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from workloads._ycsb.workload import Workload

Integers = NDArray[np.int64]

_THETA = 0.99
_RIEMANN_ZETA_OF_THETA = -99.42351297772819
_SCRAMBLED_RANKS = 10**10
_REDRAWS = 64


def fnv(numbers: Integers) -> Integers:
    """YCSB's hash: 64-bit FNV-1a of a number's bytes, lowest first, then the absolute value."""
    hashes = np.full(len(numbers), 0xCBF29CE484222325, np.uint64)
    for octets in numbers.astype("<i8").view(np.uint8).reshape(-1, 8).T:
        hashes ^= octets
        hashes *= np.uint64(0x100000001B3)
    return np.abs(hashes.view(np.int64))


def zeta(items: Any) -> Any:
    """The sum of 1 / i**0.99 for i up to `items`, by the Euler–Maclaurin formula."""
    n = items * 1.0
    tail = n / (1 - _THETA) + 1 / 2 - _THETA / (12 * n)
    return _RIEMANN_ZETA_OF_THETA + tail * n**-_THETA


def zipfian(rng: Generator, items: int | Integers, size: int) -> Integers:
    """Ranks below `items`, as YCSB approximates Zipf's law (Gray et al., SIGMOD 1994)."""
    total, first_two = zeta(items), 1 + 0.5**_THETA
    eta = (1 - (2 / items) ** (1 - _THETA)) / (1 - first_two / total)
    u = rng.random(size)
    ranks = (items * (eta * (u - 1) + 1) ** (1 / (1 - _THETA))).astype(np.int64)
    mass = u * total
    head: Integers = np.minimum(np.where(mass < first_two, mass >= 1, ranks), items - 1)
    return head


def scrambled_zipfian(rng: Generator, items: int, size: int) -> Integers:
    """YCSB's `zipfian` requests: ranks among 10**10, hashed onto the numbers below `items`."""
    return fnv(zipfian(rng, _SCRAMBLED_RANKS, size)) % items


def zipf(rng: Generator, items: int, constant: float, size: int) -> Integers:
    """Ranks below `items`, with rank r exactly in proportion to 1 / (r + 1)**constant.

    This is rejection-inversion (Hörmann and Derflinger, 1996).
    """
    power = 1 - constant

    def integral(x: Any) -> Any:
        return np.expm1(power * np.log(x)) / power if power else np.log(x)

    ranks = np.empty(0)
    while missing := size - len(ranks):
        u = rng.uniform(integral(1.5) - 1, integral(items + 0.5), missing)
        k = np.exp(np.log1p(power * u) / power if power else u).round().clip(1, items)
        ranks = np.append(ranks, k[u >= integral(k + 0.5) - k**-constant])
    return ranks.astype(np.int64) - 1


def lengths(rng: Generator, distribution: str, low: int, high: int, size: int) -> Integers:
    """Lengths from `low` to `high` inclusive; `zipfian` favours the short ones.

    With `constant`, all are `high`.
    """
    if distribution == "constant":
        return np.full(size, high, np.int64)
    if distribution == "zipfian":
        return low + zipfian(rng, high - low + 1, size)
    return rng.integers(low, high + 1, size)


class Requests:
    """Chooses the record that each operation addresses, by the workload's request distribution."""

    def __init__(self, workload: Workload, rng: Generator) -> None:
        self._workload, self._rng, self._loaded = workload, rng, workload.loaded
        self._position = 0
        # Each takes, for every operation, the number of the newest record at that moment.
        self.choose: Callable[[Integers], Integers]
        self.choose = getattr(self, f"_{workload.requestdistribution}")

    def _uniform(self, newest: Integers) -> Integers:
        return self._rng.integers(self._loaded.start, self._loaded.stop, len(newest))

    def _sequential(self, newest: Integers) -> Integers:
        start, self._position = self._position, self._position + len(newest)
        return self._loaded.start + np.arange(start, self._position) % len(self._loaded)

    def _hotspot(self, newest: Integers) -> Integers:
        count = len(self._loaded)
        hot_count = int(count * self._workload.hotspotdatafraction)
        if hot_count in (0, count):
            return self._uniform(newest)
        hot = self._rng.random(len(newest)) < self._workload.hotspotopnfraction
        low, high = np.where(hot, 0, hot_count), np.where(hot, hot_count, count)
        return self._loaded.start + self._rng.integers(low, high)

    def _zipf(self, newest: Integers) -> Integers:
        ranks = zipf(self._rng, len(self._loaded), self._workload.zipfconstant, len(newest))
        return self._loaded.start + ranks

    def _latest(self, newest: Integers) -> Integers:
        return newest - zipfian(self._rng, np.maximum(newest, 1), len(newest))

    def _exponential(self, newest: Integers) -> Integers:
        w = self._workload
        mean = w.recordcount * w.exponential_frac / -np.log1p(-w.exponential_percentile / 100)
        # Inverting the truncated distribution equals YCSB's redrawing of ages past record 0.
        reach = np.expm1(-(newest + 1) / mean)
        ages = -mean * np.log1p(reach * self._rng.random(len(newest)))
        numbers: Integers = np.maximum(newest - ages.astype(np.int64), 0)
        return numbers

    def _zipfian(self, newest: Integers) -> Integers:
        # YCSB leaves room for twice the expected inserts, and one more, so that the hot records
        # stay the same as the table grows. It draws again when it meets an absent record.
        w, loaded = self._workload, self._loaded
        inserts = w.insertproportion
        if w.readphases:
            inserts = sum(insert for _, _, insert, *_ in w.mixes) / len(w.mixes)
        room = len(loaded) + int(w.operationcount * min(inserts, 1) * 2) + 1
        numbers = np.empty_like(newest)
        pending = np.arange(len(newest))
        for _ in range(_REDRAWS):
            drawn = loaded.start + scrambled_zipfian(self._rng, room, len(pending))
            numbers[pending] = drawn
            inserted = (drawn >= w.recordcount) & (drawn <= newest[pending])
            pending = pending[(drawn >= loaded.stop) & ~inserted]
            if not len(pending):
                return numbers
        # Almost all of the room is still empty, and drawing on could take minutes.
        numbers[pending] = loaded.start + numbers[pending] % len(loaded)
        return numbers
