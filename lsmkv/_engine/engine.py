"""Puts the engine's parts together when a store opens, and takes them apart when it closes."""

import gc
import sys
import warnings
import weakref
from contextlib import suppress
from functools import partial

import compaction
from lsmkv._engine import policies, recovery
from lsmkv._engine.accounting.ledger import SKETCHES_NAME, Ledger
from lsmkv._engine.background.compactor import Compactor
from lsmkv._engine.background.disk_space import no_room, with_remedy
from lsmkv._engine.background.picker import Plan
from lsmkv._engine.background.scheduler import Health, Scheduler, Task
from lsmkv._engine.disk.files import Directory, MissingFileError
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.disk.manifest import Manifest, keep_reserve, write_manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
from lsmkv._engine.state import Phase, StoreState, WalState
from lsmkv._engine.table_build.table_job import KeyRange
from lsmkv._engine.write.writer import Writer
from lsmkv._errors import ClosedError, Error, LockedError, StorageError

_DROPPED_STORE_SECONDS = 2


class Engine:
    """A store that only reads. It takes no lock and changes nothing on disk."""

    def __init__(self, directory: Directory, options: Options) -> None:
        self.directory = directory
        self.options = options
        self._recovery = recovery.Recovery(options.mapped)
        read_state = self._recovery.read_beside_writer(directory)
        self.holder = ReadStateHolder(read_state, f"the store {directory.path}")
        self.ledger = Ledger(directory, read_state.stack)
        self._state = StoreState(directory.path, Phase.READ_ONLY)
        self.writer = Writer(directory, self.holder, self._state, None, options)

    def refresh(self) -> None:
        """It opens the path again, as another store may have been moved there."""
        with self.writer.lock:  # or a slower refresh could replace a newer view
            self.holder.current()
            try:
                directory = Directory(self.directory.path, self.directory.system)
            except MissingFileError:
                raise recovery.no_store(self.directory.path) from None
            read_state = self._recovery.read_beside_writer(directory)
            self.holder.swap(self.holder.current(), read_state)
            if directory.identity != self.directory.identity:
                self.directory.close()
                self.directory = directory
            self.ledger = Ledger(self.directory, read_state.stack)

    def sync(self) -> None:
        """It has no writes."""

    def on_many_reads(self) -> None:
        """Called by the read that makes a read-aware policy's step due."""

    def close(self, flush: bool) -> None:
        self.holder.close()
        self._recovery = recovery.Recovery(self.options.mapped)  # lets go of the files
        self.directory.close()


class WritableEngine(Engine):
    def __init__(
        self, directory: Directory, options: Options, policy: compaction.Policy | None, create: bool
    ) -> None:
        self.directory = directory
        self.options = options
        self._recovery = recovery.Recovery(options.mapped)  # for a forked child
        if not recovery.has_store(directory) and not create:
            raise recovery.no_store(directory.path)
        directory.keep_permissions()
        lock = _wait_for_lock(directory, options.timeout)
        try:
            self._open(lock, policy)
        except BaseException:
            lock.withdraw()
            raise

    def _open(self, lock: WriterLock, policy: compaction.Policy | None) -> None:
        directory, options = self.directory, self.options
        if not recovery.has_store(directory):
            policy = policy or compaction.policy(policies.DEFAULT_SPEC)
            directory.sync_path()
            write_manifest(directory, Manifest(policy.spec))
        stack, memtables, debris = recovery.Recovery(options.mapped).read(directory)
        policy = policy or policies.stored_policy(stack.manifest, directory.path)
        directory.sync()  # the last writer may have died before its manifest was durable
        directory.discard(recovery.garbage(directory, stack.manifest))
        lock.empty_file()
        with suppress(StorageError):  # a full disk may still be read
            _make_reserve(directory)
        for part in debris:
            recovery.set_aside(directory, part)

        active = Memtable(memtables[-1].number + 1 if memtables else stack.manifest.first_log)
        read_state = ReadState(active, tuple(reversed(memtables)), stack)
        self.holder = ReadStateHolder(read_state, f"the store {directory.path}")
        self.ledger = Ledger(directory, stack)
        wal_state = WalState.BLOCKED if memtables else WalState.READY
        self._state = StoreState(directory.path, Phase.OPEN, wal_state)
        self._steps = Compactor(directory, self.holder, self._state, self.ledger, policy, options)
        self._worker = Scheduler(directory, lock, self.holder, self._state, self._steps)
        self.writer = Writer(directory, self.holder, self._state, self._worker, options)
        self._closed_durably = False
        self._entry = (weakref.ref(self.writer), weakref.ref(self._worker))
        _unclosed[directory.identity] = self._entry
        if memtables:
            try:
                self._worker.start_steps()
            except BaseException:
                self._worker.stop()
                raise

    def refresh(self) -> None:
        """A writer is always up to date, but a forked child only reads, like any other process."""
        self.holder.current()
        if self._state.phase is Phase.FORKED:
            super().refresh()

    def on_many_reads(self) -> None:
        if self._state.phase is Phase.OPEN:
            self._worker.start_steps()

    def sync(self) -> None:
        state = self._state
        if state.phase is Phase.OPEN and not state.cannot_wait():
            with self.writer.lock:
                self.writer.sync()
        elif state.phase in (Phase.OPEN, Phase.CLOSING):  # as when a handler closes a Shelf
            with suppress(ClosedError):
                self.writer.sync_logs()

    def flush(self) -> None:
        with self.writer.lock:
            self.writer.check_writable()
            self.writer.seal_if_used()
        self._worker.wait_for_steps()

    def compact(self) -> None:
        """Where the one file cannot fit, free what can be freed."""
        self._worker.wait_for_merge()  # or its step would wait for that, and hold up the flushes
        space = self._steps.space
        if not space.all_fits():
            with self.writer.lock:
                self.flush()
                before = sum(self._steps.versions.sizes)
                self.writer.make_room()
            if not space.all_fits():
                if sum(self._steps.versions.sizes) >= before:
                    raise no_room(self.directory.path, "a copy of the live data")
                problem = "has no room on its disk for one file, so only some files were rewritten"
                return warnings.warn(f"{self.directory.path} {problem}", RuntimeWarning, 3)
        with self.writer.lock:
            self.writer.check_writable()
            number = self.holder.current().active.number
            task = Task(partial(self._steps.merge_all, Plan("compact"), number), number)
            self.writer.seal()
            self._worker.submit(task)
        try:
            merge = self._worker.result_of(task)
        except Error:  # after a signal's exception, it may go on
            self._worker.withdraw(task)
            raise
        self._worker.wait_for_end_of(merge)
        if merge is not None and merge.error is not None and not merge.output.cancelled:
            raise with_remedy(merge.take_error())  # a clear cancels it, and makes it needless

    def can_erase(self, erased: KeyRange) -> bool:
        """Whether there is room to merge everything else into one file."""
        return self._steps.space.all_fits(erased)

    def erase(self, erased: KeyRange | None) -> None:
        """Merge all but a range of keys, or keep nothing. The caller holds the write lock."""
        number = self.holder.current().active.number
        if erased is None:  # what comes before a clear need not be flushed, and may not fit
            task = Task(partial(self._steps.clear, number))
        else:
            plan = Plan("delete_range", erased=erased)
            task = Task(partial(self._steps.merge_all, plan, number), number)
        try:
            self.writer.seal_for_erasure(task)
            if erased is None:
                self._steps.cancel_all()
            self._worker.result_of(task)
        except BaseException:
            self._worker.withdraw(task)  # the keys that are still there will stay
            raise
        self._worker.forget_failure()
        self._worker.wait_for_end_of(None)

    def free_deleted(self) -> None:
        """After many deletes, give their space back if it is needed. The caller holds the lock."""
        if self._steps.space.is_nearly_full():
            with suppress(StorageError):  # the keys are gone all the same
                self.writer.make_room()

    def set_policy(self, policy: compaction.Policy) -> None:
        self._worker.call(partial(self._steps.set_policy, policy))
        self._worker.forget_failure()
        self._worker.start_steps()

    def close(self, flush: bool) -> None:
        """Without `flush`, give up the steps under way. The logs keep what is not in tables.

        Any number of calls may overlap, from threads or signal handlers, and each does all of it.
        """
        state = self._state
        if state.phase is Phase.FORKED or sys.is_finalizing():  # the other threads are gone
            self.holder.close()
            return self.directory.close()
        try:
            state.begin_closing()
            if flush and state.phase is Phase.CLOSING:
                self._flush_for_close()
                self._closed_durably = True
        except ClosedError:  # another call has finished first, and may have failed
            if not self._closed_durably:
                raise
        finally:
            self._worker.stop()
            self.writer.drop_log()
            if _unclosed.get(self.directory.identity) is self._entry:
                _unclosed.pop(self.directory.identity, None)
            self.holder.close()

    def _flush_for_close(self) -> None:
        state = self._state
        # The logs have the data, so a failure that the caller has seen is not raised again.
        known = self._worker.health is Health.REPORTED or self.writer.has_failed()
        if state.cannot_wait() or not state.wait_for_write():
            return self.writer.sync_logs()
        self.writer.seal_for_close()
        try:
            self._worker.wait_for_steps()
        except Error:
            if not known:
                raise
            self.writer.sync_logs()
        else:
            with suppress(StorageError):
                self._worker.call(self._steps.save_reads)


# By folder: the stores that this process has opened for writing, and has not closed.
_unclosed: dict[recovery.Identity, tuple["weakref.ref[Writer]", "weakref.ref[Scheduler]"]] = {}


def _make_reserve(directory: Directory) -> None:
    """An older release has left none. On a full disk, the sketches give up their space for it."""
    try:
        keep_reserve(directory)
    except StorageError:
        directory.discard(generations(SKETCHES_NAME))
        keep_reserve(directory)


def _wait_for_lock(directory: Directory, timeout: float) -> WriterLock:
    if directory.identity in _unclosed:
        with suppress(LockedError):
            return WriterLock(directory)
        if _stop_dropped_store(directory):  # its thread may still be closing its files
            timeout = max(timeout, _DROPPED_STORE_SECONDS)
    return WriterLock(directory, timeout=timeout)


def _stop_dropped_store(directory: Directory) -> bool:
    """A store that was dropped without `close` keeps the lock while its thread is at work."""
    entry = _unclosed.get(directory.identity)
    if entry is None:
        return False
    writer, worker = entry
    if writer() is not None:
        gc.collect()  # the store may be garbage in a cycle
    if writer() is not None:
        return False
    if (running := worker()) is not None and running.state.phase is Phase.OPEN:
        running.stop()
    _unclosed.pop(directory.identity, None)
    return True
