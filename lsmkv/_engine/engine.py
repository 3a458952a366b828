"""The two engines, read-only and writable. Each puts its parts together, and takes them apart."""

import sys
import time
import warnings
import weakref
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial

import compaction
from lsmkv._engine import events, opening, recovery
from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.background.interface import BackgroundWork
from lsmkv._engine.disk.files import Directory, MissingFileError
from lsmkv._engine.disk.full_disk import no_room
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
from lsmkv._engine.state import Phase, StoreState, WalState
from lsmkv._engine.table_build.table_job import KeyRange
from lsmkv._engine.write.writer import Writer
from lsmkv._errors import ClosedError, Error, StorageError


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
            with self.writer.lock:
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

    def can_erase(self, erased: KeyRange) -> bool:
        """Whether there is room to merge everything else into one file."""
        return self._background.full_merge_fits(erased)

    def erase(self, erased: KeyRange | None) -> None:
        """Remove a range of keys, or with None all keys. The caller holds the write lock."""
        background = self._background
        task = background.erasure_task(self.holder.current().active.number, erased)
        try:
            self.writer.committer.seal_and_block(partial(background.queue, task))
            background.finish_erasure(task)
        except BaseException:
            background.withdraw(task)  # the keys that are still there will stay
            raise

    def free_deleted(self) -> None:
        """After many deletes, give their space back if it is needed. The caller holds the lock."""
        if self._background.is_nearly_full():
            with suppress(StorageError):  # the keys are gone all the same
                self.writer.make_room()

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
