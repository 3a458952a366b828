"""The write path: the log, then the memtable, and a step when the memtable is full."""

from __future__ import annotations

import errno
from contextlib import suppress
from typing import Any

import cython

from lsmkv._engine.background.disk_space import no_room, with_remedy
from lsmkv._engine.background.scheduler import Scheduler, Task
from lsmkv._engine.disk.files import MANIFEST_NAME, Directory, File, MissingFileError, numbered_name
from lsmkv._engine.disk.manifest import keep_reserve
from lsmkv._engine.options import Options
from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.state import Phase, WalState
from lsmkv._engine.write.group_commit import Records
from lsmkv._engine.write.throttle import Throttle
from lsmkv._errors import ClosedError, StorageError

if not cython.compiled:
    from lsmkv._engine.disk.wal import WalWriter
    from lsmkv._engine.memtable.memtable import Memtable
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.raw.records import share_gil
    from lsmkv._engine.read.read_state import ReadStateHolder
    from lsmkv._engine.read.reader import Reader
    from lsmkv._engine.state import StoreState, WriteLock
    from lsmkv._engine.write.batch import charge_of
    from lsmkv._engine.write.group_commit import GroupCommit, Request

_STRIDE_ON_A_FULL_DISK = 64 << 10

_OPEN, _CLOSED = Phase.OPEN, Phase.CLOSED
_READY, _WRITING, _BLOCKED = WalState.READY, WalState.WRITING, WalState.BLOCKED


class Writer:
    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        state: StoreState,
        worker: Scheduler | None,
        options: Options,
    ) -> None:
        """A read-only store has no worker, and its coordinator refuses every write."""
        self._directory = directory
        self._holder = holder
        self._state = state
        self._worker = worker
        self._options = options
        self._throttle: Any = None if worker is None else Throttle(worker, options)
        self._group = GroupCommit() if options.sync else None
        self._limit = options.memtable_bytes
        self._log: WalWriter | None = None
        self._logged = 0  # the last memtable for which a log was begun
        self._link = (0, 0)
        self._failed_sync = 0  # the last log whose fsync failed
        self._next_check = 0  # until the memtable has this many bytes, a write skips `_admit`
        self._refuses_puts = False  # the disk has room only for what frees space

    @property
    def lock(self) -> WriteLock:
        self._state.check_not_in_background()
        return self._state.write_lock  # type: ignore[no-any-return]

    def check_writable(self) -> None:
        self._holder.current()
        self._state.check_writable()

    def write(self, key: bytes, value: bytes | None, batch: Records | None) -> None:
        """Commit `batch`, or else the one record."""
        charge = charge_of(key, value)
        if batch is not None:
            charge = 0
            for count, (key, value) in enumerate(batch.items(), 1):
                charge += charge_of(key, value)
                share_gil(count)
        if cython.compiled and batch is None and self._needs_no_lock(charge):
            self._commit(self._holder.current().active, key, value, None, charge)
            return
        self._state.check_not_in_background()
        if self._group is None or self._state.write_lock._is_owned():
            # What the holder of the lock has read must stay current, so no other write joins it.
            self._write(key, value, batch, charge, None)
        else:
            self._group.write(Request(batch or {key: value}, charge), self._lead)

    def seal(self) -> None:
        """Queue the active memtable for a step. The caller holds the lock.

        No finalizer or handler may write meanwhile, or its new log would be the one to be dropped.
        """
        state = self._state
        try:
            before, state.wal_state = state.wal_state, _WRITING
            self._switch_memtable()
            state.wal_state = before
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def seal_for_close(self) -> None:
        """As `seal_if_used`, with no lock. The caller has ended all writes."""
        if self._holder.current().active.number == self._logged:
            self._switch_memtable()

    def _switch_memtable(self) -> None:
        self._next_check = 0
        self._holder.seal(self._holder.current().active)
        self.drop_log()

    def seal_for_erasure(self, task: Task) -> None:
        """Submit a task that erases keys. The caller holds the lock.

        It is in no log, so later writes wait for it, even those of a signal handler.
        """
        state = self._state
        try:
            state.wal_state = _WRITING
            self._switch_memtable()
            self._steps().submit(task)
            state.wal_state = _BLOCKED
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def seal_if_used(self) -> None:
        if self._holder.current().active.number == self._logged:
            self.seal()

    def has_failed(self) -> bool:
        """Whether the last write raised, and left its log unfit for more."""
        return self._state.wal_state is _BLOCKED and self._logged > 0

    def drop_log(self) -> None:
        """The file closes with its last reference, so a write that is under way keeps it."""
        log = self._log
        if log is not None:
            self._link, self._log = (log.number, log.end), None

    def sync(self) -> None:
        """Make every earlier write durable. The caller holds the lock."""
        state = self._state
        self.check_writable()
        try:
            before, state.wal_state = state.wal_state, _WRITING
            if before is _READY:
                log = self._log
                self.sync_logs()
                if log is not None:
                    log.mark_synced()
                self._directory.check_in_place(MANIFEST_NAME if log is None else log.name)
            state.wal_state = before
        except BaseException:
            state.wal_state = _BLOCKED
            raise
        self.replace_failed_logs()

    def sync_logs(self) -> None:
        """Sync the logs that are in no table yet, and their names. It takes no lock."""
        read_state = self._holder.current()
        log = self._log
        for number in range(read_state.stack.manifest.first_log, read_state.active.number + 1):
            with suppress(MissingFileError):  # it was never begun, or is in a table by now
                is_open = log is not None and log.number == number
                name = numbered_name("log", number)
                self._sync_log(log.file if is_open and log else self._directory.open(name), number)
        self._directory.sync()

    def _sync_log(self, file: File, number: int) -> None:
        """A failed fsync may have dropped pages, and a second one would succeed all the same."""
        if number == self._failed_sync:
            raise StorageError(errno.EIO, "An earlier sync of this log failed", file.path)
        try:
            file.sync()
        except StorageError:
            self._failed_sync = number
            raise

    def _needs_no_lock(self, charge: int) -> bool:
        """Whether a write would only copy memory, which compiled code does without a thread switch.

        The lock is a quarter of the cost of such a write.
        """
        state = self._state
        memtable = self._holder.current().active
        log = self._log
        return (
            cython.cast(WriteLock, state.write_lock).users == 0
            and state.phase is _OPEN
            and state.wal_state is _READY
            and memtable.written + charge < min(self._next_check, self._limit)
            and not self._refuses_puts
            and log is not None
            and log.number == memtable.number
            and log.takes_without_io(charge)
        )

    def _lead(self, request: Request) -> None:
        self._write(b"", None, request.records, request.charge, request)

    def _write(
        self,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
        leader: Request | None,
    ) -> None:
        while True:
            with self._state.write_lock:
                if leader is not None and leader.done:
                    return
                try:
                    written = self._try_write(key, value, batch, charge, leader)
                except StorageError as error:
                    with_remedy(error)
                    raise
                if written:
                    if (
                        self._holder.read_state is None
                        or self._holder.read_state.active.written < self._limit
                    ):
                        return
                    with suppress(ClosedError):  # the write stands, and `close` has flushed it
                        self.seal()
                    break
            self._throttle.wait()
        self._steps().start_steps()

    def _try_write(
        self,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
        leader: Request | None,
    ) -> bool:
        """Commit a write and those that wait with it, or return False if it must pause first."""
        queue = self._group
        group = None
        if leader is not None and queue is not None:
            group = [leader] if self._refuses_puts else queue.gather(leader)
            charge = sum([request.charge for request in group])
        if not self._is_admitted(charge) and not self._admit(charge, _adds_data(value, batch)):
            return False
        if group is None or queue is None:
            return self._commit(self._holder.current().active, key, value, batch, charge)
        if self._refuses_puts and len(group) > 1:  # only the leader's write is known to be allowed
            return False
        records: Records = {}
        for request in group:
            records.update(request.records)
        if not self._commit(self._holder.current().active, b"", None, records, charge):
            return False
        queue.finish(group)
        return True

    def _steps(self) -> Scheduler:
        assert self._worker is not None, "only a store that can write gets this far"
        return self._worker

    def _is_admitted(self, charge: int) -> bool:
        return (
            self._holder.current().active.written + charge < self._next_check
            and self._state.phase is _OPEN
            and self._state.wal_state is _READY
            and not self._refuses_puts
        )

    def _admit(self, charge: int, adds_data: bool) -> bool:
        """Make the log ready for a write, or return False if the writer must wait first."""
        self.check_writable()
        worker = self._steps()
        self.replace_failed_logs()
        if self._throttle.has_enough_writes(self._holder.current().active):
            self.seal()
            worker.start()
        if not self._throttle.may_write():
            return False
        # On a full disk, a delete within the last check's stride does not look for room again.
        checked = self._holder.current().active.written + charge < self._next_check
        room = 0 if checked and not adds_data else self._find_room(charge)
        if self._refuses_puts and adds_data:
            raise no_room(self._directory.path, "more data. Deleting keys may free some")
        memtable = self._holder.current().active
        if self._log is None or self._log.number != memtable.number:
            self._create_log(memtable, min(self._link[1], room))
        if not checked:
            room = _STRIDE_ON_A_FULL_DISK if self._refuses_puts else room - charge
            stride = min(self._throttle.stride(memtable, charge), room)
            self._next_check = memtable.written + charge + stride + 1
        return True

    def _find_room(self, charge: int) -> int:
        """How many bytes of puts fit. If too few do, first take back what space can be had."""
        space = self._steps().steps.space
        room: int = space.room()
        if room < charge:
            self._refuses_puts = True
            with suppress(StorageError):  # a delete may still fit
                self.make_room()
            room = space.room()
        self._refuses_puts = room < charge
        return room

    def make_room(self) -> None:
        """Flush, and rewrite the tables that hold dead records. The caller holds the lock."""
        worker = self._steps()
        self.seal_if_used()
        worker.wait_for_steps()
        worker.call(worker.steps.make_room)
        worker.wait_for_merge()

    def replace_failed_logs(self) -> None:
        """If the logs cannot be continued, wait until tables have replaced them.

        The caller holds the lock. A finalizer on this thread may begin a log meanwhile, and fail.
        """
        state = self._state
        while state.wal_state is _BLOCKED:
            self.seal_if_used()
            self._steps().wait_for_flushes()
            read_state = self._holder.current()
            if read_state.active.number != self._logged and not read_state.sealed:
                state.wal_state = _READY

    def _create_log(self, memtable: Memtable, expected: int) -> None:
        """Begin the memtable's log, unless a finalizer or handler on this thread has come first."""
        state = self._state
        options = self._options
        number = memtable.number
        try:
            before, state.wal_state = state.wal_state, _WRITING
            if state.phase is not _OPEN:
                raise state.closed_error()
            is_current = self._holder.current().active is memtable and self._logged < number
            if before is not _READY or not is_current:
                state.wal_state = before
                return
            self.drop_log()
            keep_reserve(self._directory)  # so that whatever is written can be cleared
            self._logged = number
            file = self._directory.create(numbered_name("log", number))
            log = WalWriter(file, number, self._link, options.mapped, options.sync, expected)
            if options.sync:
                self._directory.sync()
            self._log = log
            state.wal_state = _READY
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def _commit(
        self,
        memtable: Memtable,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
    ) -> bool:
        """Append a write to the log, then apply it to the memtable.

        Returns False, with nothing done, if a finalizer or signal handler on this thread has ended
        the log since the write was admitted. `close` sets the phase and then reads the gate, so it
        either waits for this write or is seen by it.
        """
        state = self._state
        try:
            before, state.wal_state = state.wal_state, _WRITING
            log = self._log
            if state.phase is not _OPEN:
                raise state.closed_error()
            if before is not _READY or log is None or log.number != memtable.number:
                state.wal_state = before
                self._next_check = 0
                return False
            if batch is None:
                log.add(key, value)
            else:
                for count, (key, value) in enumerate(batch.items(), 1):
                    log.add(key, value)
                    share_gil(count)
            log.commit()
            if log.syncing:
                self._directory.check_in_place(log.name)
            memtable.written += charge
            if batch is None:
                memtable.put(key, value)
            else:
                memtable.update(batch)
            if state.phase is _CLOSED:  # by a handler, so another writer may have come since
                raise state.closed_error()
            state.wal_state = _READY
        except BaseException:
            # The log may end in debris, disagree with the memtable, or have lost pages to a
            # failed fsync.
            state.wal_state = _BLOCKED
            raise
        return True


def _adds_data(value: bytes | None, batch: Records | None) -> bool:
    if batch is None:
        return value is not None
    return list(batch.values()).count(None) < len(batch)


class ReaderWriter(Reader):
    """The methods of a store that must be compiled to be quick."""

    _writer: Writer

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key`."""
        self._writer.write(checked_key(key), checked_value(value), None)

    def delete(self, key: BytesLike) -> None:
        """Remove `key`, whether or not it is there."""
        self._writer.write(checked_key(key), None, None)
