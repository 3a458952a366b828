"""The open tables that a manifest names."""

import os
from collections.abc import Sequence

from lsmkv._engine.disk.files import Directory, File, MissingFileError, numbered_name
from lsmkv._engine.disk.manifest import Manifest, TableEntry
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.table.decompressor import decompressor_for
from lsmkv._engine.table.table import Table
from lsmkv._errors import CorruptionError


class Stack:
    """The files after one step, oldest first, and the count of the reads that they have served."""

    def __init__(
        self,
        manifest: Manifest,
        tables: Sequence[Table],
        model_probes: tuple[int, ...] | None = None,
    ) -> None:
        """While merges run, `model_probes[n]` is the model's depth of the n newest tables."""
        self.model_probes = model_probes
        self.manifest = manifest
        self.tables = tuple(tables)
        self.tally = Tally()
        folder = os.path.dirname(tables[0].file.path) if tables else ""
        self.decompressor = decompressor_for(tables, folder)

    @property
    def sizes(self) -> list[int]:
        return [entry.length for entry in self.manifest.tables]


def table_file(directory: Directory, entry: TableEntry) -> File:
    name = numbered_name("table", entry.number)
    try:
        return directory.open(name)
    except MissingFileError:
        raise CorruptionError(f"{os.path.join(directory.path, name)} is missing") from None


def open_table(file: File, entry: TableEntry, mapped: bool) -> Table:
    size = file.size()
    if size != entry.file_bytes or size == 0:
        raise CorruptionError(f"{file.path} has {size} bytes and should have {entry.file_bytes}")
    table = Table(file, size, mapped)
    if (table.length, table.records) != (entry.length, entry.records):
        raise CorruptionError(f"{file.path} is not the table that the manifest describes")
    return table
