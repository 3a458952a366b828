"""Reading a table past the ranges of keys that `delete_range` has deleted from it."""

from __future__ import annotations

from bisect import bisect_right

import cython

if not cython.compiled:
    from lsmkv._engine.raw.arguments import END
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import address, compare, to_bytes
    from lsmkv._engine.raw.records import Cursor
    from lsmkv._engine.table.table import Table


def is_deleted(edges: list[bytes] | None, key: bytes) -> bool:
    """Whether `key` is in one of the ranges whose starts and stops are `edges`, in order."""
    return edges is not None and bisect_right(edges, key) % 2 == 1


class OutsideRanges(Cursor):
    """The records of a table's cursor, less those in deleted ranges.

    Given the table, it seeks past each range, as a scan wants. Without it, it reads the records and
    counts them as dropped, which is what the model charges a merge.
    """

    def __init__(
        self,
        source: Cursor,
        edges: list[bytes],
        reverse: bool,
        counters: Counters,
        table: Table | None,
    ) -> None:
        self.source = source
        self.edges = [b"", *edges, END]
        self.reverse = reverse
        self.counters = counters
        self.table = table
        self.inside = False
        self._head_for(self.edges[-1 if reverse else 0])  # which the first record has passed

    def advance(self) -> bool:
        while self.source.advance():
            self.show(self.source)
            order = compare(self.key, self.key_at, self.key_size, self.edge, 0, self.edge_size)
            if (order < 0) == self.reverse:
                with cython.gil:
                    self._cross_edge()
            if not self.inside:
                return True
            self.counters.dropped_bytes += self.length()
        return False

    def _cross_edge(self) -> None:
        """Find out whether the current record is in a range, and where that next changes."""
        index = bisect_right(self.edges, to_bytes(self.key, self.key_at, self.key_size))
        self.inside = index % 2 == 0
        edge = self.edges[index - 1 if self.reverse else index]
        self._head_for(edge)
        if self.inside and self.table is not None:
            self.source = self.table.cursor(edge, self.reverse, self.counters)

    def _head_for(self, edge: bytes) -> None:
        self.edge, self.edge_size = address(edge), len(edge)
