"""Tombstone runs: ranges in which scans have found only deleted keys, and which later scans skip.

Without them, taking the first key of a queue would pass every key that the queue has ever held.
A store may hold many thousands of queues, so the runs are kept in pages, and a change copies only
one page and the list of pages.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right

import cython

if not cython.compiled:
    from lsmkv._engine.memtable.entries import Entries
    from lsmkv._engine.raw.primitives import to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, share_gil

_PAGE_EDGES = 256  # a page is split when it has twice as many
_MAX_PAGES = 1024  # so there is room for at least 130,000 runs

# When many puts land in runs between two scans, the runs are filling up. Beyond this many, and one
# more for each run that there was room for, a put ends its run and does not split it.
_MIN_SPLITS = 512


class TombstoneRuns:
    """The runs at one sequence number of the active memtable.

    A page has each of its runs' start and stop, in order, so a key with an odd number of edges up
    to it is not live. `starts` has each page's first edge. Neither list changes, so threads that
    race to replace the runs only lose what one of them has learnt.
    """

    def __init__(self, pages: list[list[bytes]], starts: list[bytes], sequence: int) -> None:
        self.pages = pages
        self.starts = starts
        self.sequence = sequence

    def at(self, sequence: int, entries: Entries) -> TombstoneRuns:
        """The runs at another sequence number, less each key that was put in between."""
        if sequence == self.sequence:
            return self
        if sequence < self.sequence:
            return TombstoneRuns([], [], sequence)
        runs = TombstoneRuns(self.pages, self.starts, sequence)
        splits_left = _MIN_SPLITS + len(self.pages) * _PAGE_EDGES
        number = self.sequence
        while number < sequence and runs.pages:
            entry = entries.items[number]
            number += 1
            share_gil(number)
            if entry.value_size != TOMBSTONE:
                key = to_bytes(entry.key, 0, entry.key_size)
                if runs.skip(key, False) is not key:
                    runs = runs._without(key, splits_left > 0)
                    splits_left -= 1
        return runs

    def renumbered(self, sequence: int) -> TombstoneRuns:
        """The same runs, for another memtable whose store has the same keys at `sequence`."""
        return TombstoneRuns(self.pages, self.starts, sequence)

    def adding(self, start: bytes, stop: bytes) -> TombstoneRuns:
        """With one more run, which absorbs those that it touches."""
        first = max(bisect_right(self.starts, start) - 1, 0)
        end = max(bisect_right(self.starts, stop), first + 1)
        edges = [edge for page in self.pages[first:end] for edge in page]
        before = bisect_left(edges, start)
        after = bisect_right(edges, stop)
        edges[before:after] = ([] if before % 2 else [start]) + ([] if after % 2 else [stop])
        return self._replacing(first, end, edges)

    def skip(self, bound: bytes, reverse: bool) -> bytes:
        """The far edge of the run that a cursor from `bound` would start in, or else `bound`."""
        if not self.pages:
            return bound
        search = bisect_left if reverse else bisect_right
        edges = self.pages[max(search(self.starts, bound) - 1, 0)]
        index = search(edges, bound)
        return edges[index - reverse] if index % 2 else bound

    def _without(self, key: bytes, split: bool) -> TombstoneRuns:
        """Split the run that holds `key` around it, or else forget that run."""
        place = bisect_right(self.starts, key) - 1
        edges = self.pages[place].copy()
        index = bisect_right(edges, key)
        parts = [(edges[index - 1], key), (key + b"\0", edges[index])] if split else []
        edges[index - 1 : index + 1] = [e for part in parts if part[0] < part[1] for e in part]
        return self._replacing(place, place + 1, edges)

    def _replacing(self, first: int, end: int, edges: list[bytes]) -> TombstoneRuns:
        """With `edges` in place of `pages[first:end]`."""
        new = [edges] if edges else []
        if len(edges) >= 2 * _PAGE_EDGES:
            new = [edges[:_PAGE_EDGES], edges[_PAGE_EDGES:]]
        pages, starts = self.pages.copy(), self.starts.copy()
        pages[first:end] = new
        starts[first:end] = [page[0] for page in new]
        if len(pages) > _MAX_PAGES:  # forget one page, far from the keys that are in use
            far = (first + len(pages) // 2) % len(pages)
            del pages[far], starts[far]
        return TombstoneRuns(pages, starts, self.sequence)
