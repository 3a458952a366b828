"""One table in the making: the merge that writes it, and a way to stop that from another thread."""

import time
from collections.abc import Sequence

from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, TableEntry
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.raw.records import Cursor
from lsmkv._engine.read.stack import open_table, table_file
from lsmkv._engine.table.decompressor import Decompressor
from lsmkv._engine.table.deleted_ranges import OutsideRanges
from lsmkv._engine.table.merge import Merge, join_all, unhidden
from lsmkv._engine.table.table import Table
from lsmkv._engine.table.table_writer import TableWriter
from lsmkv._engine.table_build.compressor import COMPACTION_NUMBERS, Compressor
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._engine.table_build.recompressor import Recompressor
from lsmkv._errors import ClosedError

# A smaller table is first synced when it is installed.
_MAX_UNSYNCED = 2 << 20

Input = Table | MemtableInput


class TableJob:
    """Merges tables and a memtable into one new table.

    One thread calls `write`, once. Any other may ask how far it is, or cancel it.
    """

    def __init__(
        self,
        directory: Directory,
        options: Options,
        number: int,
        counters: Counters,
        manifest: Manifest,
        recompresses: bool = False,
    ) -> None:
        """Prepare the table `number`, which leaves out the ranges that `manifest` has deleted.

        If it `recompresses`, every value gets the manifest's compression. That is only for a merge
        of all the tables.
        """
        self.number = number
        self.name = numbered_name("table", number)
        self.counters = counters
        self.seconds = 0.0
        self.cancelled = False
        self._directory = directory
        self._options = options
        self._manifest = manifest
        self._recompresses = recompresses
        self._merge: Merge | None = None
        self._input_length = 0

    def write(self, run: Sequence[Input], oldest: bool, hidden_by: Sequence[Table] = ()) -> Table:
        """Merge `run`, oldest first, less the keys that are in any of `hidden_by`.

        `oldest` says that the run includes the oldest file, so that nothing is left for a tombstone
        to hide. It leaves a whole table, or else no file.
        """
        began = time.perf_counter()
        try:
            entry = self._write(run, oldest, hidden_by)
            return open_table(table_file(self._directory, entry), entry, self._options.mapped)
        except BaseException:
            self._directory.discard([self.name])
            raise
        finally:
            self.seconds = time.perf_counter() - began

    def written(self) -> int:
        """The bytes of its file so far, while it is being written."""
        merge = self._merge
        return merge.output.written if merge else 0

    def bytes_left(self) -> int:
        """How much of its input is still to be merged."""
        return max(self._input_length - self.counters.merged_bytes, 0) if self._merge else 0

    def cancel(self) -> None:
        """Make `write` give up soon, with ClosedError."""
        self.cancelled = True
        if merge := self._merge:
            merge.cancelled = True

    def _write(self, run: Sequence[Input], oldest: bool, hidden_by: Sequence[Table]) -> TableEntry:
        source, dictionaries = self._compressed(self._joined(run, hidden_by), run)
        with self._directory.create(self.name) as file:
            output = TableWriter(file, self._options.bloom_bits, dictionaries)
            self._merge = Merge(source, output, self.counters, oldest)
            try:
                while not self.cancelled and not self._merge.run_slice():
                    pass
            finally:
                self._merge = None
                if file.system.direct_writes:
                    file.count_written(output.written)
            if self.cancelled:
                raise ClosedError("a merge was cancelled")
            if output.written > _MAX_UNSYNCED:  # it is the merge's time, and not the worker's
                file.sync()
        return TableEntry(self.number, output.written, output.length, output.records)

    def _joined(self, run: Sequence[Input], hidden_by: Sequence[Table]) -> Cursor:
        """One cursor over the records to keep."""
        cursors = [self._cursor(part) for part in reversed(run)]
        lengths = [p.length if isinstance(p, Table) else p.total_length for p in reversed(run)]
        self._input_length = sum(lengths)
        source = join_all(cursors, lengths, False, self.counters)
        for table in hidden_by:
            source = unhidden(source, table.merge_input(Counters()), self.counters)
        return source

    def _cursor(self, part: Input) -> Cursor:
        if isinstance(part, MemtableInput):
            return part
        cursor = part.merge_input(self.counters)
        edges = self._manifest.deleted_edges(part.entry.number)
        return OutsideRanges(cursor, edges, False, self.counters, None) if edges else cursor

    def _compressed(
        self, source: Cursor, run: Sequence[Input]
    ) -> tuple[Cursor, dict[int, bytes] | None]:
        """The records as they are to be stored, and the dictionaries that they may name."""
        stored = Decompressor(run, self._directory.path)
        if not self._recompresses:
            return source, stored.dictionaries or None
        if self._manifest.compression == "zstd":
            source = Recompressor(source, stored, Compressor(COMPACTION_NUMBERS), self.counters)
            return source, source.dictionaries
        if stored.dictionaries:
            return Recompressor(source, stored, None, self.counters), None
        return source, None
