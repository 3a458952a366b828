"""Changing which tables make up the store: sync them, write the manifest, and show the new stack.

Syncs are most of the cost of a small flush, so several in a row may share one commit. Each is shown
at once, and its log stays on the disk until that commit.
"""

import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, TableEntry, write_manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.recovery import garbage
from lsmkv._engine.steps.coordinator import poll, without_frames
from lsmkv._engine.steps.ledger import Ledger
from lsmkv._engine.steps.long_merge import LongMerge
from lsmkv._engine.steps.new_table import MOST_UNSYNCED, NewTable
from lsmkv._engine.table.table import Table
from lsmkv._errors import StorageError

_MOST_DEFERRED = 15  # flushes whose commit is put off

# Deleted tables of this many bytes get a thread to free them. A snapshot may outlast its wait.
_SLOW_TO_FREE = 64 << 20
_GRACE_SECONDS = 0.25


class Commits:
    """Only the worker calls it, except for `cancel`. Any thread may read its public fields."""

    def __init__(
        self, directory: Directory, holder: ViewHolder, ledger: Ledger, options: Options
    ) -> None:
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._options = options
        self.long_merge: LongMerge | None = None
        self.output: NewTable | None = None  # the table that the worker began last
        self.cancelled = False  # the worker's present job
        self.freeing: list[None] = []  # an item for each thread that is freeing tables
        self._committed = self.stack.manifest  # the one on disk
        self._deferred: list[tuple[Memtable, Stack]] = []  # each with the stack before its flush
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

    def new_table(self, tally: Tally) -> NewTable:
        self._next_table += 1
        return NewTable(self._directory, self._options, self._next_table - 1, tally)

    def next_output(self, tally: Tally) -> NewTable:
        """A new table for the worker itself to write."""
        self.output = self.new_table(tally)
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
        begun: LongMerge | None = None,
        erases: bool = False,
        in_reserve: bool = False,
    ) -> None:
        """Make `stack` the store's, durably. `erases` says that it has lost keys that were live."""
        self._write(stack.manifest, in_reserve)
        self.long_merge = begun or self.long_merge
        self._show_committed(stack, erases)

    def commit_flush(self, stack: Stack, memtable: Memtable) -> None:
        """As `commit`, but leave the syncs to the next flush if that is waiting already."""
        unsynced = sum([entry.file_bytes for entry in self._unsynced(stack.manifest)])
        is_last = self._holder.current().sealed[0] is memtable
        if is_last or len(self._deferred) >= _MOST_DEFERRED or unsynced > MOST_UNSYNCED:
            self.commit(stack)
        else:
            self._deferred.append((memtable, self.stack))
            self._show(stack)

    def commit_deferred(self) -> None:
        """For when the flush that was to commit them has failed."""
        if self._deferred:
            self.amend(self.stack.manifest)

    def amend(self, manifest: Manifest) -> None:
        """Commit a change that leaves the tables as they are."""
        self.commit(self.stack_of(manifest, self.stack.tables, self.long_merge))

    def end_long_merge(self, merge: LongMerge) -> None:
        """Commit it. If it or the commit has failed, its inputs stay as files of their own."""
        made, merge.result = merge.result, None
        if made is not None:
            tables, place = list(self.stack.tables), merge.place(self.stack.manifest.tables)
            tables[place.start : place.stop] = [made]
            merged = self.stack_of(self.stack.manifest, tables, None)
            try:
                self._write(merged.manifest)
            except BaseException as error:
                merge.error, made = without_frames(error), None
        self.long_merge = None
        if made is None:
            self._show(self.stack_of(self.stack.manifest, self.stack.tables, None))
        else:
            self._show_committed(merged)
        self._ledger.settle(merge.output, None if made is None else made.entry)

    def forget_deferred(self) -> None:
        """Let go of old tables when the store closes. The logs have the deferred flushes."""
        self._deferred = []

    def free_replaced(self) -> None:
        """Have a thread close the large tables that the last commit deleted.

        Whoever lets go of such a file last has to free it, which can take half a second. So the
        thread first waits for the puts and gets that began on the old stack.
        """
        if self._replaced is not None:
            self.freeing.append(None)
            work, self._replaced = partial(self._free, *self._replaced), None
            system.start_thread(work)

    def _free(self, stack: "weakref.ref[Stack]", tables: list[Table]) -> None:
        poll(lambda: stack() is None, _GRACE_SECONDS)
        tables.clear()
        self.freeing.pop()

    def _unsynced(self, manifest: Manifest) -> list[TableEntry]:
        return [entry for entry in manifest.tables if entry not in self._committed.tables]

    def _write(self, manifest: Manifest, in_reserve: bool = False) -> None:
        """If it fails, the deferred flushes are undone, as a failed fsync may have lost pages."""
        names = [numbered_name("table", entry.number) for entry in self._unsynced(manifest)]
        try:
            write_manifest(self._directory, manifest, names, in_reserve)
        except BaseException:
            if self._deferred:
                stack = self.stack_of(self._committed, self._deferred[0][1].tables, self.long_merge)
                restored = tuple([memtable for memtable, _ in reversed(self._deferred)])
                self._show(stack, False, restored)
            raise
        finally:
            self._deferred = []
        self._committed = manifest

    def _show(
        self, stack: Stack, erases: bool = False, restored: tuple[Memtable, ...] = ()
    ) -> None:
        stack.tally.clock = self.stack.tally.clock
        self._ledger.watch(stack)
        self._holder.publish(stack, erases, restored)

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
