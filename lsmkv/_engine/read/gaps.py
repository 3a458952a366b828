"""Ranges of keys that scans have found to hold only deleted keys, so that later scans can jump.

Without them, taking the first key of a queue would pass every key that the queue has ever held.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right

import cython

if not cython.compiled:
    from lsmkv._engine.raw.primitives import to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, share_gil
    from lsmkv._engine.read.versions import Versions

_MOST_EDGES = 1024  # a change copies them all, so more than this are forgotten


class Gaps:
    """The gaps at one moment of a view's active memtable.

    `edges` has each gap's start and stop, in order, so a key with an odd number of edges up to it
    is not live. It never changes, so threads that race to replace it only lose what one has learnt.
    """

    def __init__(self, edges: list[bytes], moment: int) -> None:
        self.edges = edges if len(edges) <= _MOST_EDGES else []
        self.moment = moment

    def at(self, moment: int, versions: Versions) -> Gaps:
        """The gaps at another moment, less each key that was put in between."""
        if moment == self.moment:
            return self
        edges = self.edges if moment > self.moment else []
        number = self.moment
        while number < moment and 0 < len(edges) <= _MOST_EDGES:
            version = versions.items[number]
            number += 1
            share_gil(number)
            if version.value_size != TOMBSTONE:
                key = to_bytes(version.key, 0, version.key_size)
                index = bisect_right(edges, key)
                if index % 2:
                    edges = [*edges[:index], key, key + b"\0", *edges[index:]]
        return Gaps(edges, moment)

    def adding(self, start: bytes, stop: bytes) -> Gaps:
        """With one more gap, which absorbs those that it touches."""
        before = bisect_left(self.edges, start)
        after = bisect_right(self.edges, stop)
        new = ([] if before % 2 else [start]) + ([] if after % 2 else [stop])
        return Gaps(self.edges[:before] + new + self.edges[after:], self.moment)

    def skip(self, bound: bytes, reverse: bool) -> bytes:
        """The far edge of the gap that a cursor from `bound` would start in, or else `bound`."""
        if not self.edges:
            return bound
        index = bisect_left(self.edges, bound) if reverse else bisect_right(self.edges, bound)
        return self.edges[index - reverse] if index % 2 else bound
