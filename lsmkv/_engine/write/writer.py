"""The write path: the log, then the memtable, and a step when the memtable is full."""

from __future__ import annotations

from contextlib import suppress

import cython

from lsmkv._engine.disk.files import MANIFEST_NAME, Directory, MissingFileError, numbered_name
from lsmkv._engine.options import Options
from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.steps.coordinator import Gate, Phase
from lsmkv._engine.steps.space import no_room
from lsmkv._engine.steps.worker import Worker
from lsmkv._engine.write.group_commit import Records
from lsmkv._engine.write.pacing import Pacer
from lsmkv._errors import ClosedError, Error, StorageError

if not cython.compiled:
    from lsmkv._engine.disk.log import LogWriter
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.read.memtable import Memtable
    from lsmkv._engine.read.reader import Reader
    from lsmkv._engine.read.view import ViewHolder
    from lsmkv._engine.steps.coordinator import Coordinator, WriteLock
    from lsmkv._engine.write.batch import charge_of
    from lsmkv._engine.write.group_commit import GroupCommit, Request

_LARGE_LOG = 1 << 20

_OPEN, _CLOSED = Phase.OPEN, Phase.CLOSED
_READY, _WRITING, _BLOCKED = Gate.READY, Gate.WRITING, Gate.BLOCKED


class Writer:
    def __init__(
        self,
        directory: Directory,
        holder: ViewHolder,
        coordinator: Coordinator,
        worker: Worker | None,
        options: Options,
    ) -> None:
        """A read-only store has no worker, and its coordinator refuses every write."""
        self._directory = directory
        self._holder = holder
        self._coordinator = coordinator
        self._worker = worker
        self._options = options
        self._pacer = Pacer(options)
        self._group = GroupCommit() if options.sync else None
        self._limit = options.memtable_bytes
        self._log: LogWriter | None = None
        self._logged = 0  # the last memtable for which a log was begun
        self._link = (0, 0)
        self._next_check = 0  # until the memtable has this many bytes, a write skips `_admit`
        self._refuses_puts = False  # the disk has room only for what frees space

    @property
    def lock(self) -> WriteLock:
        return self._coordinator.write_lock  # type: ignore[no-any-return]

    def check_writable(self) -> None:
        self._holder.current()
        self._coordinator.check_writable()

    def write(self, key: bytes, value: bytes | None, batch: Records | None) -> None:
        """Commit `batch`, or else the one record."""
        charge = charge_of(key, value)
        if batch is not None:
            charge = 0
            for key, value in batch.items():
                charge += charge_of(key, value)
        if cython.compiled and batch is None and self._needs_no_lock(charge):
            self._commit(self._holder.current().active, key, value, None, charge)
        elif self._group is None or self._coordinator.write_lock._is_owned():
            # What the holder of the lock has read must stay current, so no other write joins it.
            self._write(key, value, batch, charge, None)
        else:
            self._group.write(Request(batch or {key: value}, charge), self._lead)

    def seal(self) -> None:
        """Queue the active memtable for a step. The caller holds the lock, or has ended writes."""
        self._next_check = 0
        self._holder.seal(self._holder.current().active)
        self.drop_log()

    def seal_if_used(self) -> None:
        if self._holder.current().active.number == self._logged:
            self.seal()

    def has_failed(self) -> bool:
        """Whether the last write raised, and left its log unfit for more."""
        return self._coordinator.gate is _BLOCKED and self._logged > 0

    def drop_log(self) -> None:
        """The file closes with its last reference, so a write that is under way keeps it."""
        log = self._log
        if log is not None:
            self._link, self._log = (log.number, log.end), None

    def sync(self) -> None:
        """Make every earlier write durable. The caller holds the lock."""
        coordinator = self._coordinator
        self.check_writable()
        if coordinator.gate is _BLOCKED:
            return self._replace_logs()
        try:
            coordinator.gate = _WRITING
            log = self._log
            self.sync_logs(False)
            if log is not None:
                log.sync()
            self._directory.check_in_place(MANIFEST_NAME if log is None else log.name)
            coordinator.gate = _READY
        except BaseException:
            coordinator.gate = _BLOCKED
            raise

    def sync_logs(self, active_too: bool) -> None:
        """Sync the logs by name, and the names. A log that is gone is in a table."""
        view = self._holder.current()
        for number in range(view.stack.manifest.first_log, view.active.number + active_too):
            with suppress(MissingFileError):
                self._directory.open(numbered_name("log", number)).sync()
        self._directory.sync()

    def _needs_no_lock(self, charge: int) -> bool:
        """Whether a write would only copy memory, which compiled code does without a thread switch.

        The lock is a quarter of the cost of such a write.
        """
        coordinator = self._coordinator
        memtable = self._holder.current().active
        log = self._log
        return (
            cython.cast(WriteLock, coordinator.write_lock).users == 0
            and coordinator.phase is _OPEN
            and coordinator.gate is _READY
            and memtable.written + charge < min(self._next_check, self._limit)
            and not self._refuses_puts
            and log is not None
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
        coordinator = self._coordinator
        while True:
            with coordinator.write_lock:
                if leader is not None and leader.done:
                    return
                if self._is_admitted(charge) or self._admit(charge, _adds_data(value, batch)):
                    memtable = self._holder.current().active
                    if leader is None or self._group is None:
                        self._commit(memtable, key, value, batch, charge)
                    else:
                        self._commit_group(memtable, self._group, leader)
                    if memtable.written < self._limit:
                        return
                    with suppress(ClosedError):  # the write stands, and `close` has flushed it
                        self.seal()
                    break
            self._pacer.wait(self._steps())
        self._steps().start()

    def _steps(self) -> Worker:
        assert self._worker is not None, "only a store that can write gets this far"
        return self._worker

    def _is_admitted(self, charge: int) -> bool:
        return (
            self._holder.current().active.written + charge < self._next_check
            and self._coordinator.phase is _OPEN
            and self._coordinator.gate is _READY
            and not self._refuses_puts
        )

    def _admit(self, charge: int, adds_data: bool) -> bool:
        """Make the log ready for a write, or return False if the writer must wait first."""
        self.check_writable()
        worker = self._steps()
        if self._coordinator.gate is _BLOCKED:
            self._replace_logs()
        if self._pacer.has_enough_writes(self._holder.current().active):
            self.seal()
            worker.start()
        if not self._pacer.may_write(worker):
            return False
        checked = self._holder.current().active.written + charge < self._next_check
        if not (checked and not adds_data) and not self._has_room(charge) and adds_data:
            raise no_room(self._directory.path)
        memtable = self._holder.current().active
        if self._log is None or self._log.number != memtable.number:
            self._create_log(memtable.number)
        if not checked:
            stride = self._pacer.stride(memtable, self._refuses_puts)
            self._next_check = memtable.written + charge + stride
        return True

    def _has_room(self, charge: int) -> bool:
        """On a disk that is nearly full, first take back what space can be had."""
        worker = self._steps()
        self._refuses_puts = not worker.space.has_room(charge)
        if self._refuses_puts:
            with suppress(StorageError):  # a delete may still fit
                self.make_room()
            self._refuses_puts = not worker.space.has_room(charge)
        return not self._refuses_puts

    def make_room(self) -> None:
        """Flush, and rewrite the tables that hold dead records. The caller holds the lock."""
        self.seal_if_used()
        self._steps().reclaim()

    def _replace_logs(self) -> None:
        self.seal_if_used()
        self._steps().wait_for_sealed()
        self._coordinator.gate = _READY

    def _create_log(self, number: int) -> None:
        coordinator = self._coordinator
        options = self._options
        self.drop_log()
        large = self._link[1] >= _LARGE_LOG and self._steps().space.has_room(_LARGE_LOG)
        try:
            coordinator.gate = _WRITING
            if coordinator.phase is not _OPEN:
                raise coordinator.closed_error()
            self._logged = number
            file = self._directory.create(numbered_name("log", number))
            log = LogWriter(file, number, self._link, options.mapped, options.sync, large)
            if options.sync:
                self._directory.sync()
            self._log = log
            coordinator.gate = _READY
        except BaseException:
            coordinator.gate = _BLOCKED
            raise

    def _commit_group(self, memtable: Memtable, queue: GroupCommit, leader: Request) -> None:
        group = queue.gather(leader)
        records: Records = {}
        charge = 0
        for request in group:
            records.update(request.records)
            charge += request.charge
        self._commit(memtable, b"", None, records, charge)
        queue.finish(group)

    def _commit(
        self,
        memtable: Memtable,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
    ) -> None:
        """`close` sets the phase and then reads the gate, so one of the two sees the other."""
        coordinator = self._coordinator
        try:
            coordinator.gate = _WRITING
            log = self._log
            if coordinator.phase is not _OPEN:
                raise coordinator.closed_error()
            if log is None or log.number != memtable.number:
                raise Error("a signal handler or finalizer ended the memtable of this write")
            if batch is None:
                log.add(key, value)
            else:
                for key, value in batch.items():
                    log.add(key, value)
            log.commit()
            if log.syncing:
                self._directory.check_in_place(log.name)
            memtable.written += charge
            if batch is None:
                memtable.put(key, value)
            else:
                memtable.update(batch)
            if coordinator.phase is _CLOSED:  # by a handler, so another writer may have come since
                raise coordinator.closed_error()
            coordinator.gate = _READY
        except BaseException:
            # The log may end in debris, disagree with the memtable, or have lost pages to a
            # failed fsync.
            coordinator.gate = _BLOCKED
            raise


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
