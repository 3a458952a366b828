"""One table in the making: the merge that writes it, and a way to stop that from another thread."""

import time
from collections.abc import Sequence

from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.read.stack import open_table, table_file
from lsmkv._engine.table.decompressor import Decompressor
from lsmkv._engine.table.merge import Merge, join_all, unhidden
from lsmkv._engine.table.table import Table
from lsmkv._engine.table.table_writer import TableWriter
from lsmkv._engine.table_build.compressor import COMPACTION_NUMBERS, Compressor
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._engine.table_build.recompressor import Recompressor
from lsmkv._errors import ClosedError

# A smaller table is first synced when it is installed.
_MAX_UNSYNCED = 2 << 20

KeyRange = tuple[bytes, bytes | None]


class TableJob:
    def __init__(
        self,
        directory: Directory,
        options: Options,
        number: int,
        counters: Counters,
        converts_to: str | None = None,
    ) -> None:
        """`converts_to` is a compression to give every value, in a merge of all the tables."""
        self.number = number
        self.name = numbered_name("table", number)
        self.counters = counters
        self.seconds = 0.0
        self.cancelled = False
        self._converts_to = converts_to
        self._directory = directory
        self._options = options
        self._merge: Merge | None = None
        self._input_length = 0

    def write(
        self,
        run: Sequence[Table | MemtableInput],
        oldest: bool,
        erased: KeyRange | None = None,
        hidden_by: Sequence[Table] = (),
    ) -> Table:
        """Merge `run`, oldest first, less the keys in `erased` or in any of `hidden_by`.

        `oldest` says that the run includes the oldest file, so that nothing is left for a tombstone
        to hide. It leaves a whole table, or else no file.
        """
        began = time.perf_counter()
        try:
            entry = self._write(run, oldest, erased, hidden_by)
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
        self.cancelled = True
        if merge := self._merge:
            merge.cancelled = True

    def _write(
        self,
        run: Sequence[Table | MemtableInput],
        oldest: bool,
        erased: KeyRange | None,
        hidden_by: Sequence[Table],
    ) -> TableEntry:
        counters = self.counters
        cursors = [
            part if isinstance(part, MemtableInput) else part.merge_input(counters) for part in run
        ]
        lengths = [
            part.total_length if isinstance(part, MemtableInput) else part.length for part in run
        ]
        self._input_length = sum(lengths)
        source = join_all(cursors[::-1], lengths[::-1], False, counters)
        for table in hidden_by:
            source = unhidden(source, table.merge_input(Counters()), counters)
        stored = Decompressor(run, self._directory.path)
        dictionaries = stored.dictionaries or None
        if self._converts_to == "zstd":
            source = recompressor = Recompressor(
                source, stored, Compressor(COMPACTION_NUMBERS), counters
            )
            dictionaries = recompressor.dictionaries
        elif self._converts_to == "none" and dictionaries:
            source, dictionaries = Recompressor(source, stored, None, counters), None
        with self._directory.create(self.name) as file:
            output = TableWriter(file, self._options.bloom_bits, dictionaries)
            self._merge = Merge(source, output, counters, oldest, erased)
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
