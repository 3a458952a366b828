"""Ranges of keys that scans have found to hold only deleted keys, so that later scans can jump.

Without them, taking the first key of a queue would pass every key that the queue has ever held.
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.primitives import Bytes, address, compare, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE
    from lsmkv._engine.read.versions import Versions

_MOST_GAPS = 4096  # a change copies them all


class Gap:
    """No key in [low, high) is live, and its tombstones lie in [first, last].

    A scan can jump from anywhere in the wider range. The narrower one shows when a put leaves a
    part that is not worth keeping, as each put at the end of a queue does.
    """

    def __init__(self, low: bytes, first: bytes, last: bytes, high: bytes) -> None:
        self.low = low
        self.first = first
        self.last = last
        self.high = high

    def without(self, key: bytes) -> tuple[Gap, ...]:
        after = key + b"\0"
        parts = []
        if self.first < key:
            parts.append(Gap(self.low, self.first, min(self.last, key), key))
        if key < self.last:
            parts.append(Gap(after, max(self.first, after), self.last, self.high))
        return tuple(parts)

    def united(self, other: Gap) -> Gap:
        return Gap(
            min(self.low, other.low),
            min(self.first, other.first),
            max(self.last, other.last),
            max(self.high, other.high),
        )


class Gaps:
    """Disjoint gaps, in order, as they were at one moment of a view's active memtable.

    It never changes, so threads that race to replace it can only lose what one of them has learnt.
    """

    def __init__(self, gaps: tuple[Gap, ...], moment: int) -> None:
        self.gaps = gaps if len(gaps) <= _MOST_GAPS else ()
        self.moment = moment

    def at(self, moment: int, versions: Versions) -> Gaps:
        """What still holds at another moment, after the puts in between."""
        if moment == self.moment:
            return self
        gaps = self.gaps if moment > self.moment else ()
        number = self.moment
        while number < moment and 0 < len(gaps) <= _MOST_GAPS:
            version = versions.items[number]
            number += 1
            if version.value_size != TOMBSTONE:
                index = _holding(gaps, version.key, version.key_size)
                if index >= 0:
                    gap = gaps[index]
                    parts = gap.without(to_bytes(version.key, 0, version.key_size))
                    gaps = gaps[:index] + parts + gaps[index + 1 :]
        return Gaps(gaps, moment)

    def adding(self, gap: Gap) -> Gaps:
        start = stop = _count_ended(self.gaps, address(gap.low), len(gap.low))
        while stop < len(self.gaps):
            other = self.gaps[stop]
            if gap.high <= other.low:
                break
            gap = gap.united(other)
            stop += 1
        return Gaps((*self.gaps[:start], gap, *self.gaps[stop:]), self.moment)

    def ahead_of(self, bound: bytes, reverse: bool) -> Gap | None:
        """The gap that a cursor would start in, going from `bound` on or back from before it."""
        index = _count_ended(self.gaps, address(bound), len(bound))
        if reverse and index:
            gap = self.gaps[index - 1]
            if gap.high == bound:
                return gap
        if index < len(self.gaps):
            gap = self.gaps[index]
            if gap.low < bound or (gap.low == bound and not reverse):
                return gap
        return None


def _count_ended(gaps: tuple[Gap, ...], key: Bytes, size: int) -> int:
    """How many of the gaps lie wholly before `key`."""
    low = 0
    high = len(gaps)
    while low < high:
        middle = (low + high) >> 1
        gap = gaps[middle]
        if compare(address(gap.high), 0, len(gap.high), key, 0, size) <= 0:
            low = middle + 1
        else:
            high = middle
    return low


def _holding(gaps: tuple[Gap, ...], key: Bytes, size: int) -> int:
    """The index of the gap that `key` lies in, or -1."""
    index = _count_ended(gaps, key, size)
    if index == len(gaps):
        return -1
    gap = gaps[index]
    return index if compare(address(gap.low), 0, len(gap.low), key, 0, size) <= 0 else -1
