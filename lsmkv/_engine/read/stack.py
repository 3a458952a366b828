"""The open tables that a manifest names."""

import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from lsmkv._engine.disk.files import Directory, File, MissingFileError, numbered_name
from lsmkv._engine.disk.manifest import Manifest, TableEntry
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.table.decompressor import Decompressor
from lsmkv._engine.table.table import Table
from lsmkv._errors import CorruptionError


class Stack:
    """The tables after one step, oldest first, and the count of the reads that they have served.

    `merging` is the place of a running merge's inputs, which the model counts as one file.
    """

    def __init__(
        self, manifest: Manifest, tables: Sequence[Table], merging: range = range(0)
    ) -> None:
        self.manifest = manifest
        self.tables = tuple(tables)
        self.counters = Counters()
        folder = os.path.dirname(tables[0].file.path) if tables else ""
        self.decompressor = Decompressor(tables, folder)
        self.merging = merging
        self.file_bytes = sum([table.file.size for table in tables])
        # For each table that a deleted range covers, the edges of those ranges.
        self.deleted_edges: dict[Table, list[bytes]] = {}
        for table in tables if manifest.deleted_ranges else ():
            if edges := manifest.deleted_edges(table.entry.number):
                self.deleted_edges[table] = edges
        # The table with which each of the model's files begins, and where the last one ends.
        self._edges = [at for at in range(len(tables) + 1) if at not in merging[1:]]
        lengths = [table.length for table in tables]
        self.model_sizes = [sum(lengths[start:stop]) for start, stop in pairwise(self._edges)]
        # For each n, the model's depth of the n newest tables. None if that is n.
        self.model_probes: tuple[int, ...] | None = None
        if len(merging) > 1:
            older = [bisect_right(self._edges, len(tables) - n) for n in range(len(tables) + 1)]
            self.model_probes = tuple([len(self._edges) - count for count in older])

    def places(self, start: int, stop: int) -> range:
        """The tables that make up the model's `files[start:stop]`."""
        return range(self._edges[start], self._edges[min(stop, len(self.model_sizes))])


def table_file(directory: Directory, entry: TableEntry) -> File:
    """Open the file of a manifest's table. Raises CorruptionError if it is missing."""
    name = numbered_name("table", entry.number)
    try:
        return directory.open(name)
    except MissingFileError:
        raise CorruptionError(f"{os.path.join(directory.path, name)} is missing") from None


def open_table(file: File, entry: TableEntry, mapped: bool) -> Table:
    """Read a table's index. Raises CorruptionError unless it is what `entry` describes."""
    size = file.size()
    if size != entry.file_bytes or size == 0:
        raise CorruptionError(f"{file.path} has {size} bytes and should have {entry.file_bytes}")
    table = Table(file, size, mapped)
    if table.file.mapped:
        file.close()  # the mapping has a descriptor of its own
    if (table.length, table.records) != (entry.length, entry.records):
        raise CorruptionError(f"{file.path} is not the table that the manifest describes")
    table.entry = entry
    return table
