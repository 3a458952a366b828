"""The two engines, read-only and writable. Each puts its parts together, and takes them apart."""

import sys
import time
import warnings
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Any

import compaction
from lsmkv._engine import events, opening, recovery
from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.background.interface import BackgroundWork, KeyRange, Task
from lsmkv._engine.disk.files import INGEST_NAME, Directory, MissingFileError
from lsmkv._engine.disk.full_disk import no_room, with_remedy
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.disk.manifest import keep_reserve
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
from lsmkv._engine.state import Phase, StoreState, WalState
from lsmkv._engine.table_build.ingest import write_ingested
from lsmkv._engine.write.group_commit import Records
from lsmkv._engine.write.writer import Writer
from lsmkv._errors import ClosedError, Error, StorageError

# A range of more keys than this takes longer to give tombstones than a small flush takes.
_MAX_TOMBSTONES = 10_000


class Engine(ABC):
    """What both engines have: a folder, a read state, a ledger, and a way to follow a writer."""

    writer: Writer

    def __init__(
        self,
        directory: Directory,
        options: Options,
        read_state: ReadState,
        state: StoreState,
        follower: recovery.Recovery,
    ) -> None:
        self.directory = directory
        self.options = options
        self.holder = ReadStateHolder(read_state, f"the store {directory.path}")
        self.ledger = Ledger(directory, read_state.stack)
        self._state = state
        self._follower = follower

    def refresh(self) -> None:
        """Move a store that only reads to the present. A writer is always up to date.

        It opens the path again, as another store may have been moved there.
        """
        self.holder.current()
        if self._state.phase not in (Phase.READ_ONLY, Phase.FORKED):
            return
        with self.writer.lock:  # or a slower refresh could replace a newer read state
            try:
                directory = Directory(self.directory.path, self.directory.system)
            except MissingFileError:
                raise recovery.no_store(self.directory.path) from None
            read_state = self._follower.read_beside_writer(directory)
            self.holder.swap(self.holder.current(), read_state)
            if directory.identity != self.directory.identity:
                self.directory.close()
                self.directory = directory
            self.ledger = Ledger(self.directory, read_state.stack)

    @abstractmethod
    def sync(self) -> None:
        """Make every earlier write durable."""

    @abstractmethod
    def on_many_reads(self) -> None:
        """Start the step that a read has just earned for a read-aware policy."""

    @abstractmethod
    def background_error(self) -> str | None:
        """What has stopped the flushes, or None."""

    @abstractmethod
    def close(self, flush: bool) -> None:
        """End all use of the store. With `flush`, first move the memtables into tables."""

    def _let_go_of_files(self) -> None:
        self.holder.close()
        self._follower = recovery.Recovery(self.options.mapped)
        self.directory.close()

    def _log_opening(self, how: str, began: float) -> None:
        manifest = self.holder.current().stack.manifest
        events.info(
            self.directory.path,
            f"opened {how} in {time.monotonic() - began:.3f} s, with policy {manifest.policy}; "
            f"the tables hold {[entry.length for entry in manifest.tables]} bytes",
        )
        events.wait_for_delivery()


class ReadOnlyEngine(Engine):
    """Reads a store, beside its writer if it has one. It takes no lock and changes no file."""

    def __init__(self, directory: Directory, options: Options) -> None:
        began = time.monotonic()
        follower = recovery.Recovery(options.mapped)
        read_state = follower.read_beside_writer(directory)
        state = StoreState(directory.path, Phase.READ_ONLY)
        super().__init__(directory, options, read_state, state, follower)
        self.writer = Writer(directory, self.holder, state, None, options)
        self._log_opening("read-only", began)

    def sync(self) -> None:
        """Do nothing: a read-only store has no writes to make durable."""

    def on_many_reads(self) -> None:
        """Do nothing: a read-only store takes no steps."""

    def background_error(self) -> None:
        """None: a read-only store has no background work."""

    def close(self, flush: bool) -> None:
        self._let_go_of_files()


class WritableEngine(Engine):
    """Holds the folder's lock, takes writes, and runs flushes and compactions."""

    def __init__(
        self, directory: Directory, options: Options, policy: compaction.Policy | None, create: bool
    ) -> None:
        began = time.monotonic()
        if not recovery.has_store(directory) and not create:
            raise recovery.no_store(directory.path)
        directory.keep_permissions()
        lock = opening.lock_folder(directory, options.timeout)
        try:
            read_state, policy = opening.recover(directory, lock, options, policy)
            wal_state = WalState.BLOCKED if read_state.sealed else WalState.READY
            state = StoreState(directory.path, Phase.OPEN, wal_state)
            follower = recovery.Recovery(options.mapped)  # for a forked child
            super().__init__(directory, options, read_state, state, follower)
            del read_state  # it would keep the tables that the first step deletes
            self._start(lock, policy, began)
        except BaseException:
            lock.withdraw()
            raise

    def _start(self, lock: WriterLock, policy: compaction.Policy, began: float) -> None:
        directory, holder, state, options = self.directory, self.holder, self._state, self.options
        self._background = BackgroundWork(
            directory, lock, holder, state, self.ledger, policy, options
        )
        self.writer = Writer(directory, holder, state, self._background, options)
        self._closed_durably = False
        self._unclosed = opening.Unclosed(weakref.ref(self.writer), self._background.weak_stop())
        opening.unclosed[directory.identity] = self._unclosed
        try:
            self._log_opening("for writing", began)
            if holder.current().sealed:
                self._background.take_due_steps()
        except BaseException:
            self._background.stop()
            raise

    def on_many_reads(self) -> None:
        if self._state.phase is Phase.OPEN:
            self._background.take_due_steps()

    def background_error(self) -> str | None:
        return self._background.pending_error()

    def sync(self) -> None:
        state = self._state
        if state.phase is Phase.OPEN and not state.cannot_wait():
            with state.write_lock:
                self.writer.sync()
        elif state.phase in (Phase.OPEN, Phase.CLOSING):  # as when a handler closes a Shelf
            with suppress(ClosedError):
                self.writer.committer.sync_files()

    def flush(self) -> None:
        """Seal the memtable, and wait for every step that is due and for the long merge."""
        with self.writer.lock:
            self.writer.check_writable()
            self.writer.seal_if_used()
        self._background.wait_until_idle()

    def compact(self) -> None:
        """Merge everything into one table. Where that cannot fit, free what can be freed."""
        background = self._background
        background.wait_for_long_merge()  # or its step would wait for that, and hold up the flushes
        if not background.full_merge_fits() and not self._make_room_for_full_merge():
            problem = "has no room on its disk for one file, so only some files were rewritten"
            return warnings.warn(f"{self.directory.path} {problem}", RuntimeWarning, 3)
        with self.writer.lock:
            self.writer.check_writable()
            task = background.compaction_task(self.holder.current().active.number)
            self.writer.committer.seal()
            background.queue(task)
        background.finish_compaction(task)

    def _make_room_for_full_merge(self) -> bool:
        """Rewrite single tables, and return whether all now fit. It raises if nothing shrank."""
        with self.writer.lock:
            self.flush()
            before = sum(self.holder.current().stack.model_sizes)
            self.writer.make_room()
        fits = self._background.full_merge_fits()
        if not fits and sum(self.holder.current().stack.model_sizes) >= before:
            raise no_room(self.directory.path, "a copy of the live data")
        return fits

    def clear(self) -> None:
        """Remove every key, without a flush."""
        with self.writer.lock:  # or `modify` could read a doomed value and write it back later
            self.writer.check_writable()
            self._change_unlogged(self._background.clear_task, self._background.finish_clear)

    def delete_range(self, keys: KeyRange, scan: Iterator[bytes]) -> None:
        """Remove a range of keys. The caller holds the write lock, and has begun a scan of them.

        A few keys get a tombstone each. For more, the manifest notes the range, after a flush.
        """
        background = self._background
        tombstones = _few_tombstones(scan, self.options.memtable_bytes)
        if tombstones is None:
            self._change_unlogged(partial(background.delete_range_task, keys), background.finish)
        elif tombstones:
            self.writer.write(b"", None, tombstones)
        else:  # a put that raised may be in a WAL, and would come back after a crash
            return self.writer.unblock_wal()
        with suppress(StorageError, ClosedError):  # the keys are gone all the same
            if background.is_tight():
                self.writer.make_room()
            elif tombstones is None:
                background.reclaim_space()

    def ingest(self, pairs: Iterator[Any]) -> int:
        """Write sorted pairs as one new table, and return how many there were."""
        directory, background = self.directory, self._background
        with self.writer.lock, self.writer.reservation:
            self.writer.check_writable()
            try:
                keep_reserve(directory)  # so that whatever is written can be cleared
                ingested = write_ingested(directory, self.options, self.holder, pairs)
                if not ingested.is_empty():
                    self.writer.check_writable()
                    if background.room_for_puts() < 0:
                        raise no_room(directory.path, "more data. Deleting keys may free some")
                    self.writer.seal_if_used()
                    self._change_unlogged(
                        partial(background.ingest_task, ingested), background.finish
                    )
            except StorageError as error:
                with_remedy(error)
                raise
            finally:
                directory.discard([INGEST_NAME])
        return ingested.entry.records

    def _change_unlogged(
        self, task_for: Callable[[int], Task], finish: Callable[[Task], None]
    ) -> None:
        """Have the worker change keys with no WAL entry, between two memtables.

        `task_for` gets the number of the first of those. The caller holds the write lock.
        """
        task = task_for(self.holder.current().active.number)
        try:
            self.writer.committer.seal_and_block(partial(self._background.queue, task))
            finish(task)
        except BaseException:
            self._background.withdraw(task)  # so that it does not take effect later
            raise

    def set_policy(self, policy: compaction.Policy) -> None:
        self._background.set_policy(policy)

    def close(self, flush: bool) -> None:
        """Without `flush`, it gives up the steps under way. The WALs keep what is not in tables.

        Any number of calls may overlap, from threads or signal handlers, and each does all of it.
        """
        state = self._state
        if state.phase is Phase.FORKED or sys.is_finalizing():  # the other threads are gone
            return self._let_go_of_files()
        try:
            state.begin_closing()
            if flush and state.phase is Phase.CLOSING:
                self._make_durable()
                self._closed_durably = True
                events.info(self.directory.path, "closed")
        except ClosedError:  # another call has finished first, and may have failed
            if not self._closed_durably:
                raise
        finally:
            self._background.stop()
            self.writer.committer.drop_wal()
            if opening.unclosed.get(self.directory.identity) is self._unclosed:
                opening.unclosed.pop(self.directory.identity, None)
            self.holder.close()

    def _make_durable(self) -> None:
        """Flush the memtables of a closing store, or where that cannot be done, sync the WALs."""
        state, committer = self._state, self.writer.committer
        already_raised = self._background.has_raised_its_error() or committer.has_failed()
        if state.cannot_wait() or not state.wait_for_write():
            return committer.sync_files()
        committer.seal_for_close()
        try:
            self._background.wait_until_idle()
        except Error:
            if not already_raised:
                raise
            committer.sync_files()
        else:
            with suppress(StorageError):  # only a count of reads is lost
                self._background.save_reads()


def _few_tombstones(keys: Any, room: int) -> Records | None:
    """A tombstone for each key, or None if they are many or take over `room` bytes."""
    tombstones: Records = {}
    with closing(keys):  # or the scan would keep files that a merge deletes
        for key in keys:
            tombstones[key] = None
            room -= len(key)
            if room < 0 or len(tombstones) > _MAX_TOMBSTONES:
                return None
    return tombstones
