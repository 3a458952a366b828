"""Changing which tables make up the store: sync them, write the manifest, and show the new stack.

The store only moves forward: a stack is shown once it is durable, and is never taken back.
"""

import weakref
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, write_manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.recovery import garbage
from lsmkv._engine.state import StoreState, poll, without_frames
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.table_job import TableJob
from lsmkv._errors import Error, StorageError

# Deleted tables of this many bytes get a thread to free them. A snapshot may outlast its wait.
_SLOW_TO_FREE = 64 << 20
_GRACE_SECONDS = 0.25


class VersionSet:
    """Only the worker calls it, except for `cancel`. Any thread may read its public fields."""

    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        state: StoreState,
        ledger: Ledger,
        options: Options,
    ) -> None:
        self._directory = directory
        self._holder = holder
        self._state = state
        self._ledger = ledger
        self._options = options
        self.long_merge: LongMerge | None = None
        self.output: TableJob | None = None  # the table that the worker began last
        self.cancelled = False  # the worker's present job
        self.freeing: list[None] = []  # an item for each thread that is freeing tables
        self._committed = self.stack.manifest  # the one on disk
        self._replaced: tuple[weakref.ref[Stack], list[Table]] | None = None
        self._next_table = self.stack.manifest.next_table  # a failed step's numbers are spent

    @property
    def stack(self) -> Stack:
        return self._holder.current().stack

    @property
    def first_log(self) -> int:
        """The memtables before this one are in durable tables."""
        return self._committed.first_log

    @property
    def sizes(self) -> list[int]:
        """Of the files that the policy is shown."""
        return self.stack.model_sizes

    def stack_of(
        self, manifest: Manifest, tables: Sequence[Table], merge: LongMerge | None
    ) -> Stack:
        """A stack to commit, whose manifest names `tables`, among them the inputs of `merge`."""
        entries = tuple([table.entry for table in tables])
        manifest = manifest._replace(tables=entries, next_table=self._next_table)
        return Stack(manifest, tables, merge.place(entries) if merge else range(0))

    def new_job(self, counters: Counters) -> TableJob:
        self._next_table += 1
        return TableJob(self._directory, self._options, self._next_table - 1, counters)

    def next_output(self, counters: Counters) -> TableJob:
        """A new table for the worker itself to write."""
        self.output = self.new_job(counters)
        if self.cancelled:
            self.output.cancel()
        return self.output

    def cancel(self) -> None:
        """Make the worker's present job give up, with ClosedError."""
        self.cancelled = True
        if output := self.output:
            output.cancel()

    def commit(
        self,
        stack: Stack,
        retired: Collection[Memtable] = (),
        begun: LongMerge | None = None,
        erases: bool = False,
        in_reserve: bool = False,
    ) -> None:
        """Make `stack` the store's, durably.

        `retired` are the memtables that are now in its tables, or were cleared. `erases` says that
        it has lost keys that were live.
        """
        self._write(stack.manifest, retired, in_reserve)
        self.long_merge = begun or self.long_merge
        self._show_committed(stack, erases)

    def amend(self, manifest: Manifest, retired: Collection[Memtable] = ()) -> None:
        """Commit a change that leaves the tables as they are, unless the disk has it already."""
        if manifest._replace(next_table=self._committed.next_table) != self._committed:
            self.commit(self.stack_of(manifest, self.stack.tables, self.long_merge), retired)

    def adopt_settings(self, manifest: Manifest) -> None:
        """Use another policy or compression, which the next commit will store."""
        self._show(self.stack_of(manifest, self.stack.tables, self.long_merge))

    def end_long_merge(self, merge: LongMerge) -> None:
        """Commit it. If it or the commit has failed, its inputs stay as files of their own."""
        made, merge.result = merge.result, None
        if made is not None:
            tables, place = list(self.stack.tables), merge.place(self.stack.manifest.tables)
            tables[place.start : place.stop] = [made]
            merged = self.stack_of(self.stack.manifest, tables, None)
            try:
                self._write(merged.manifest, ())
            except BaseException as error:
                merge.error, made = without_frames(error), None
        self.long_merge = None
        if made is None:
            self._show(self.stack_of(self.stack.manifest, self.stack.tables, None))
        else:
            self._show_committed(merged)
        self._ledger.settle(merge.output, None if made is None else made.entry)

    def free_replaced(self) -> None:
        """Have a thread close the large tables that the last commit deleted.

        Whoever lets go of such a file last has to free it, which can take half a second. So the
        thread first waits for the puts and gets that began on the old stack.
        """
        if self._replaced is not None:
            self.freeing.append(None)
            work, self._replaced = partial(self._free, *self._replaced), None
            self._state.start_thread(work)

    def _free(self, stack: "weakref.ref[Stack]", tables: list[Table]) -> None:
        poll(lambda: stack() is None, _GRACE_SECONDS)
        tables.clear()
        self.freeing.pop()

    def _write(
        self, manifest: Manifest, retired: Collection[Memtable], in_reserve: bool = False
    ) -> None:
        """The one place that retires logs. It refuses to drop a memtable that is not `retired`."""
        read_state = self._holder.current()
        for memtable in (read_state.active, *read_state.sealed):
            if memtable.number < manifest.first_log and memtable not in retired:
                raise Error(
                    f"{self._directory.path}: a step would have deleted log {memtable.number}, "
                    "whose writes are in no table. Nothing is lost, but this is a bug in lsmkv"
                )
        new = [entry for entry in manifest.tables if entry not in self._committed.tables]
        names = [numbered_name("table", entry.number) for entry in new]
        write_manifest(self._directory, manifest, names, in_reserve)
        self._committed = manifest

    def _show(self, stack: Stack, erases: bool = False) -> None:
        stack.counters.clock = self.stack.counters.clock
        self._ledger.watch(stack)
        self._holder.publish(stack, erases)

    def _show_committed(self, stack: Stack, erases: bool = False) -> None:
        """Only now is garbage deleted, as a commit that failed may have left either manifest."""
        old = self.stack
        self._show(stack, erases)
        replaced = [table for table in old.tables if table not in stack.tables]
        if sum([table.file.size for table in replaced]) >= _SLOW_TO_FREE:
            self._replaced = (weakref.ref(old), replaced)
        unfinished = [] if self.long_merge is None else [self.long_merge.output.number]
        with suppress(StorageError):
            self._directory.discard(garbage(self._directory, self._committed, unfinished))
