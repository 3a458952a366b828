"""Merging cursors, for a scan or into a new table."""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import compare
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.table.table_writer import TableWriter

# Taking the GIL back can cost 5 ms, so a merge does so only this often, to notice Ctrl-C.
_SLICE_BYTES = 128 << 20


class Pair(Cursor):
    """The records of two cursors. Where both have a key, the newer one's record wins."""

    newer: Cursor
    older: Cursor
    counters: Counters
    direction: int
    newer_left: bool
    older_left: bool
    order: int  # which is current: negative for the newer, positive for the older, zero for both

    def advance(self) -> bool:
        if self.order <= 0:
            self.newer_left = self.newer.advance()
        if self.order >= 0:
            self.older_left = self.older.advance()
        if self.newer_left and self.older_left:
            self.order = self.direction * compare(
                self.newer.key,
                self.newer.key_at,
                self.newer.key_size,
                self.older.key,
                self.older.key_at,
                self.older.key_size,
            )
        elif self.newer_left or self.older_left:
            self.order = -1 if self.newer_left else 1
        else:
            return False
        if self.order == 0:
            self.counters.dropped_bytes += self.older.length()
        if self.order <= 0:
            self.show(self.newer)
        else:
            self.show(self.older)
        return True


def join(newer: Cursor, older: Cursor, reverse: bool, counters: Counters) -> Cursor:
    """Merge two cursors that go in the same direction into one."""
    pair = Pair.__new__(Pair)
    pair.newer = newer
    pair.older = older
    pair.counters = counters
    pair.direction = -1 if reverse else 1
    pair.order = 0
    return pair


def join_all(
    cursors: list[Cursor], lengths: list[int], reverse: bool, counters: Counters
) -> Cursor:
    """Join cursors, given newest first, in a tree of pairs.

    Each pair splits its bytes about evenly. In a stack whose files grow with age, most records then
    pass one or two comparisons, and however deep the stack, the tree is shallow.
    """
    return (
        _join_range(cursors, lengths, 0, len(cursors), reverse, counters) if cursors else Cursor()
    )


def _join_range(
    cursors: list[Cursor],
    lengths: list[int],
    start: int,
    stop: int,
    reverse: bool,
    counters: Counters,
) -> Cursor:
    if stop - start == 1:
        return cursors[start]
    split, last = start + 1, stop - 1
    surplus = lengths[start] - lengths[last]  # of the newer side, while both grow inwards
    while split < last:
        if surplus < 0 or (surplus == 0 and split - start < stop - last):
            surplus += lengths[split]
            split += 1
        else:
            last -= 1
            surplus -= lengths[last]
    newer = _join_range(cursors, lengths, start, split, reverse, counters)
    return join(
        newer, _join_range(cursors, lengths, split, stop, reverse, counters), reverse, counters
    )


class Unhidden(Pair):
    """The records of the older cursor whose keys the newer one lacks."""

    def advance(self) -> bool:
        while Pair.advance(self) and self.older_left:
            if self.order > 0:
                return True
        return False


def unhidden(older: Cursor, newer: Cursor, counters: Counters) -> Cursor:
    pair = Unhidden.__new__(Unhidden)
    pair.newer, pair.older, pair.counters = newer, older, counters
    pair.direction = 1
    pair.order = 0
    return pair


class Merge:
    """Copies a cursor into a table.

    The cursor's inputs count `merged_bytes` in `counters`. The pairs and this loop count what they
    drop, and the output counts its own length, so the three figures check one another.
    """

    def __init__(
        self,
        source: Cursor,
        output: TableWriter,
        counters: Counters,
        drop_tombstones: bool,
    ) -> None:
        self.source = source
        self.output = output
        self.counters = counters
        self.drop_tombstones = drop_tombstones
        self.cancelled = False

    def run_slice(self) -> bool:
        """Do some of the work, without the GIL. Returns whether the table is complete."""
        with cython.nogil:
            complete = self._run_until(self.counters.merged_bytes + _SLICE_BYTES)
        return complete

    def _run_until(self, goal: int) -> bool:
        while self.counters.merged_bytes < goal and not self.cancelled:
            if not self.source.advance():
                self.output.finish()
                return True
            if self.drop_tombstones and self.source.value_size == TOMBSTONE:
                self.counters.dropped_bytes += self.source.length()
            else:
                self.output.add(self.source)
        return False
