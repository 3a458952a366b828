"""The open tables that a manifest names."""

import os
from collections.abc import Sequence

from lsmkv._engine.files import Directory, MissingFileError, numbered_name
from lsmkv._engine.manifest import Manifest, TableEntry
from lsmkv._engine.table import Table
from lsmkv._engine.tally import Tally
from lsmkv._errors import CorruptionError


class Stack:
    """The files after one step, oldest first, and the count of the reads that they have served."""

    def __init__(self, manifest: Manifest, tables: Sequence[Table]) -> None:
        self.manifest = manifest
        self.tables = tuple(tables)
        self.tally = Tally()

    @property
    def sizes(self) -> list[int]:
        return [entry.length for entry in self.manifest.tables]


def open_table(directory: Directory, entry: TableEntry, mapped: bool) -> Table:
    name = numbered_name("table", entry.number)
    try:
        file = directory.open(name)
    except MissingFileError:
        raise CorruptionError(f"{os.path.join(directory.path, name)} is missing") from None
    size = file.size()
    if size != entry.file_bytes or size == 0:
        raise CorruptionError(f"{file.path} has {size} bytes and should have {entry.file_bytes}")
    table = Table(file, size, mapped)
    if (table.length, table.records) != (entry.length, entry.records):
        raise CorruptionError(f"{file.path} is not the table that the manifest describes")
    return table
