"""Changing which tables make up the store: sync them, write the manifest, and show the new stack.

Syncs are most of the cost of a small flush, so several in a row may share one commit. Each is shown
at once, and its log stays on the disk until that commit.
"""

import weakref
from contextlib import suppress
from functools import partial

from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, write_manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.recovery import garbage
from lsmkv._engine.steps.coordinator import poll, without_frames
from lsmkv._engine.steps.ledger import Ledger
from lsmkv._engine.steps.long_merge import LongMerge, ModelFile, model_files, model_probes
from lsmkv._engine.steps.new_table import MOST_UNSYNCED, NewTable, Part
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
        self.sizes = self.stack.sizes  # as the model has them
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

    def parts(self) -> list[Part]:
        return _parts_of(self.stack)

    def files(self) -> list[ModelFile]:
        return model_files(self.stack.manifest.tables, self.long_merge)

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
        manifest: Manifest,
        parts: list[Part],
        begun: LongMerge | None = None,
        erases: bool = False,
        in_reserve: bool = False,
    ) -> None:
        """Make `parts` the stack, durably. `erases` says that it has lost keys that were live."""
        manifest = self._write(manifest, parts, in_reserve)
        self.long_merge = begun or self.long_merge
        self._show_committed(manifest, parts, erases)

    def commit_flush(self, manifest: Manifest, parts: list[Part], memtable: Memtable) -> None:
        """As `commit`, but leave the syncs to the next flush if that is waiting already."""
        unsynced = sum([part.entry.file_bytes for part in self._unsynced(parts)])
        is_last = self._holder.current().sealed[0] is memtable
        if is_last or len(self._deferred) >= _MOST_DEFERRED or unsynced > MOST_UNSYNCED:
            self.commit(manifest, parts)
        else:
            self._deferred.append((memtable, self.stack))
            self._show(self._naming(manifest, parts), parts)

    def commit_deferred(self) -> None:
        """For when the flush that was to commit them has failed."""
        if self._deferred:
            self.amend(self.stack.manifest)

    def amend(self, manifest: Manifest) -> None:
        """Commit a change that leaves the tables as they are."""
        stack = self.stack
        stack.manifest = self._write(manifest, self.parts())
        self._holder.publish(stack)
        self._collect_garbage()

    def end_long_merge(self, merge: LongMerge) -> None:
        """Commit it. If it or the commit has failed, its inputs stay as files of their own."""
        made, merge.result = merge.result, None
        if made is not None:
            manifest, parts = self.stack.manifest, self.parts()
            place = merge.place(manifest.tables)
            parts[place.start : place.stop] = [made]
            try:
                manifest = self._write(manifest, parts)
            except BaseException as error:
                merge.error, made = without_frames(error), None
        self.long_merge = None
        if made is None:
            self._show(self.stack.manifest, self.parts())
        else:
            self._show_committed(manifest, parts)
        self._ledger.settle(merge.step, merge.output, None if made is None else made.entry)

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

    def _unsynced(self, parts: list[Part]) -> list[Part]:
        return [part for part in parts if part.entry not in self._committed.tables]

    def _naming(self, manifest: Manifest, parts: list[Part]) -> Manifest:
        tables = tuple([part.entry for part in parts])
        return manifest._replace(tables=tables, next_table=self._next_table)

    def _write(self, manifest: Manifest, parts: list[Part], in_reserve: bool = False) -> Manifest:
        """If it fails, the deferred flushes are undone, as a failed fsync may have lost pages."""
        manifest = self._naming(manifest, parts)
        names = [numbered_name("table", part.entry.number) for part in self._unsynced(parts)]
        try:
            write_manifest(self._directory, manifest, names, in_reserve)
        except BaseException:
            if self._deferred:
                parts = _parts_of(self._deferred[0][1])
                restored = tuple([memtable for memtable, _ in reversed(self._deferred)])
                self._show(self._committed, parts, False, restored)
            raise
        finally:
            self._deferred = []
        self._committed = manifest
        return manifest

    def _show(
        self,
        manifest: Manifest,
        parts: list[Part],
        erases: bool = False,
        restored: tuple[Memtable, ...] = (),
    ) -> None:
        files = model_files(manifest.tables, self.long_merge)
        stack = Stack(manifest, [part.table for part in parts], model_probes(files))
        stack.tally.clock = self.stack.tally.clock
        self._ledger.watch(stack)
        self._holder.publish(stack, erases, restored)
        self.sizes = [file.length for file in files]

    def _show_committed(self, manifest: Manifest, parts: list[Part], erases: bool = False) -> None:
        old = self.stack
        self._show(manifest, parts, erases)
        replaced = [table for table in old.tables if table not in self.stack.tables]
        if sum([table.file.size for table in replaced]) >= _SLOW_TO_FREE:
            self._replaced = (weakref.ref(old), replaced)
        self._collect_garbage()

    def _collect_garbage(self) -> None:
        """Only after a commit that succeeded, as a failed one may have left either manifest."""
        unfinished = [] if self.long_merge is None else [self.long_merge.output.number]
        with suppress(StorageError):
            self._directory.discard(garbage(self._directory, self._committed, unfinished))


def _parts_of(stack: Stack) -> list[Part]:
    return list(map(Part, stack.manifest.tables, stack.tables))
