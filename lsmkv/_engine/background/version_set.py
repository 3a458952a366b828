"""Which tables make up the store: the manifest on disk, and the stack that reads are shown.

The store only moves forward. A stack is shown once it is durable, and is never taken back.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress

from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.background.freeing import TableFreer
from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import DeletedRange, Manifest, write_manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.recovery import garbage
from lsmkv._engine.table.table import Table
from lsmkv._errors import Error, StorageError


class VersionSet:
    """Installs each next stack, and deletes the files that it leaves. Only the worker calls it."""

    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        ledger: Ledger,
        in_flight: InFlight,
        freer: TableFreer,
    ) -> None:
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._in_flight = in_flight
        self._freer = freer
        self._on_disk = self.stack.manifest
        self._next_table = self._on_disk.next_table

    @property
    def stack(self) -> Stack:
        return self._holder.current().stack

    def new_table_number(self) -> int:
        """A number that no table has had. Those of a failed step are not used again."""
        self._next_table += 1
        return self._next_table - 1

    def next_stack(
        self, manifest: Manifest, tables: Sequence[Table], merge: LongMerge | None
    ) -> Stack:
        """A stack to install, whose manifest names `tables`, among them the inputs of `merge`."""
        entries = tuple([table.entry for table in tables])
        # A range is needed until every table that it covers has been merged.
        oldest = min([entry.number for entry in entries], default=self._next_table)
        ranges = tuple([each for each in manifest.deleted_ranges if oldest < each.below])
        manifest = manifest._replace(
            tables=entries, next_table=self._next_table, deleted_ranges=ranges
        )
        return Stack(manifest, tables, merge.place(entries) if merge else range(0))

    def with_range(self, manifest: Manifest, start: bytes, stop: bytes | None) -> Manifest:
        """Delete a range from every table begun so far, the output of a long merge among them."""
        new = DeletedRange(start, stop, self._next_table)
        kept = [each for each in manifest.deleted_ranges if not new.contains(each)]
        return manifest._replace(deleted_ranges=(*kept, new))

    def install(
        self,
        stack: Stack,
        retired: Collection[Memtable] = (),
        unlogged: bool = False,
        in_reserve: bool = False,
    ) -> None:
        """Make `stack` durable, show it, and delete what it does not need.

        `retired` are the memtables that are now in its tables, or were cleared. An `unlogged` stack
        changes keys by itself. If this raises, the store shows what it showed before.
        """
        self._check_nothing_is_lost(stack.manifest, retired)
        new = [entry for entry in stack.manifest.tables if entry not in self._on_disk.tables]
        names = [numbered_name("table", entry.number) for entry in new]
        write_manifest(self._directory, stack.manifest, names, in_reserve)
        self._on_disk = stack.manifest
        self._freer.hold(self.stack, stack)
        self._show(stack, unlogged)
        self._delete_garbage()

    def amend(self, manifest: Manifest, retired: Collection[Memtable] = ()) -> None:
        """Install a change that leaves the tables as they are, unless the disk has it already."""
        if manifest._replace(next_table=self._on_disk.next_table) != self._on_disk:
            merge = self._in_flight.long_merge
            self.install(self.next_stack(manifest, self.stack.tables, merge), retired)

    def adopt_settings(self, manifest: Manifest) -> None:
        """Use another policy or compression, which the next install will store."""
        self._show(self.next_stack(manifest, self.stack.tables, None))

    def install_long_merge(self, merge: LongMerge, output: Table) -> None:
        """Put the output of a long merge in the place of its inputs."""
        tables, place = list(self.stack.tables), merge.place(self.stack.manifest.tables)
        tables[place.start : place.stop] = [output]
        self.install(self.next_stack(self.stack.manifest, tables, None))

    def keep_inputs_apart(self) -> None:
        """Show the inputs of a failed long merge as separate files, as the manifest has them."""
        self._show(self.next_stack(self.stack.manifest, self.stack.tables, None))

    def _check_nothing_is_lost(self, manifest: Manifest, retired: Collection[Memtable]) -> None:
        """Refuse a manifest that passes a memtable which is neither flushed nor cleared."""
        read_state = self._holder.current()
        for memtable in (read_state.active, *read_state.sealed):
            if memtable.number < manifest.first_log and memtable not in retired:
                raise Error(
                    f"{self._directory.path}: a step would have deleted log {memtable.number}, "
                    "whose writes are in no table. Nothing is lost, but this is a bug in lsmkv"
                )

    def _show(self, stack: Stack, unlogged: bool = False) -> None:
        stack.counters.clock = self.stack.counters.clock
        self._ledger.watch(stack)
        self._holder.publish(stack, unlogged)

    def _delete_garbage(self) -> None:
        """Delete unneeded tables and WALs. After a failed install, either manifest may be on disk,
        so only one that has succeeded may call this.
        """
        merge = self._in_flight.long_merge
        unfinished = [] if merge is None else [merge.job.number]
        with suppress(StorageError):  # they are still garbage at the next install
            self._directory.discard(garbage(self._directory, self._on_disk, unfinished))
