"""The write path: the log, then the memtable, and a step when the memtable is full."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cython

from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.system import RLock
from lsmkv._engine.options import Options
from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._errors import ClosedError, Error

if not cython.compiled:
    from lsmkv._engine.disk.log import LogWriter
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.read.memtable import Memtable
    from lsmkv._engine.read.reader import Reader
    from lsmkv._engine.read.view import ViewHolder

_LEAST_CHARGE = 8  # even an empty record fills the log
_MAX_BATCH = 1 << 30

# How often in one memtable a writer asks the worker whether to pause.
_CHECKS = 32
_CHECKS_WHILE_SLOWED = 1024


def _charge(key: bytes, value: bytes | None) -> int:
    return max(len(key) + (0 if value is None else len(value)), _LEAST_CHARGE)


class CountedLock:
    """An RLock that knows whether anyone holds or wants it. Only compiled is it proof to Ctrl-C."""

    def __init__(self) -> None:
        self.lock: Any = RLock()
        self.users = 0

    def __enter__(self) -> None:
        self.users += 1
        try:
            self.lock.acquire()
        except BaseException:
            self.users -= 1
            raise

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.lock.release()
        self.users -= 1

    def _is_owned(self) -> bool:
        """Whether this thread holds it."""
        return bool(self.lock._is_owned())


class Writer:
    def __init__(
        self, directory: Directory, holder: ViewHolder, worker: Any, options: Options
    ) -> None:
        """`worker` is a Worker. It may be None if `refuse` follows."""
        lock: Any = CountedLock() if cython.compiled else RLock()
        self.lock = lock
        self.refusal: Callable[[], Error] | None = None
        self._directory = directory
        self._holder = holder
        self._worker = worker
        if worker is not None:
            worker.holds_write_lock = lock._is_owned
        self._options = options
        self._limit = options.memtable_bytes
        self._log: Any = None  # a LogWriter, from the first write on
        self._committing = False
        # Until the memtable has this many bytes, a write skips `_admit`.
        self._next_check = 0

    def write(
        self, key: bytes, value: bytes | None, batch: dict[bytes, bytes | None] | None
    ) -> None:
        """Commit `batch`, or else the one record."""
        if cython.compiled and batch is None and self._needs_no_lock(_charge(key, value)):
            self._commit(self._holder.current().active, key, value, None)
            return
        pauses = 0
        while True:
            with self.lock:
                memtable = self._holder.current().active
                unchecked = memtable.written >= self._next_check or memtable.barrier
                if not unchecked or self._admit(pauses):
                    memtable = self._holder.current().active
                    self._commit(memtable, key, value, batch)
                    if memtable.written < self._limit:
                        return
                    self.seal()
                    break
            pauses = self._worker.wait_for_room()
        self._worker.start()

    def seal(self) -> None:
        """Queue the active memtable for a step. The caller holds the lock."""
        self._next_check = 0
        self._holder.seal(self._holder.current().active)
        if self._log is not None:
            self._log.close()

    def check_writable(self) -> None:
        self._holder.current()
        if self.refusal is not None:
            raise self.refusal()
        self.check_not_committing()

    def check_not_committing(self) -> None:
        if self._committing and self.lock._is_owned():
            raise Error("a signal handler or finalizer used the store in the middle of a write")

    def refuse(self, refusal: Callable[[], Error]) -> None:
        """Make every later write raise. The caller holds the lock."""
        self.refusal = refusal
        self._next_check = 0
        if self._log is not None:
            self._log.close()

    def after_fork(self) -> None:
        self.lock = type(self.lock)()
        self._committing = False

    def _needs_no_lock(self, charge: int) -> bool:
        """Whether a write would only copy memory, which compiled code does without a thread switch.

        The lock is a quarter of the cost of such a write.
        """
        memtable = self._holder.current().active
        return (
            cython.cast(CountedLock, self.lock).users == 0
            and memtable.written + charge < min(self._next_check, self._limit)
            and not (memtable.epoch or memtable.barrier)
            and self._log.takes_without_io(charge)
        )

    def _admit(self, pauses: int) -> bool:
        """Make the log ready for a write, or return False if it has not paused for long enough."""
        self.check_writable()
        if self._holder.current().active.barrier:
            self.seal()
        due = self._worker.pauses_due()
        if pauses < due:
            return False
        memtable = self._holder.current().active
        if self._log is None or self._log.number != memtable.number:
            memtable.barrier = True  # until the log's first commit
            self._log = self._create_log(memtable.number)
        stride = self._limit // (_CHECKS_WHILE_SLOWED if due else _CHECKS)
        self._next_check = memtable.written + stride + 1
        return True

    def _create_log(self, number: int) -> LogWriter:
        link = (0, 0)
        if self._log is not None:
            link = (self._log.number, self._log.end)
        file = self._directory.create(numbered_name("log", number))
        log = LogWriter(file, number, link, self._options.mapped, self._options.sync)
        if self._options.sync:
            self._directory.sync()
        return log

    def _commit(
        self,
        memtable: Memtable,
        key: bytes,
        value: bytes | None,
        batch: dict[bytes, bytes | None] | None,
    ) -> None:
        # If this fails, the log may end in debris, disagree with the memtable, or have lost pages
        # to a failed fsync. The barrier then makes a table replace it before any other write.
        memtable.barrier = True
        try:
            self._committing = True
            if batch is None:
                self._log.add(key, value)
                self._log.commit()
                memtable.written += _charge(key, value)
                memtable.put(key, value)
            else:
                charge = 0
                for key, value in batch.items():
                    self._log.add(key, value)
                    charge += _charge(key, value)
                self._log.commit()
                memtable.written += charge
                memtable.update(batch)
            memtable.barrier = False
        finally:
            self._committing = False


class ReaderWriter(Reader):
    """The methods of a store that must be compiled to be quick."""

    _writer: Writer

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key`."""
        self._writer.write(checked_key(key), checked_value(value), None)

    def delete(self, key: BytesLike) -> None:
        """Remove `key`, whether or not it is there."""
        self._writer.write(checked_key(key), None, None)


class Changes:
    """The methods of a batch that must be compiled to be quick."""

    def __init__(self) -> None:
        self._changes: dict[bytes, bytes | None] | None = {}
        self._length = 0

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key` when the batch commits."""
        self._add(checked_key(key), checked_value(value))

    def delete(self, key: BytesLike) -> None:
        """Remove `key` when the batch commits."""
        self._add(checked_key(key), None)

    def _add(self, key: bytes, value: bytes | None) -> None:
        if self._changes is None:
            raise ClosedError("the batch has ended")
        length = self._length + _charge(key, value)
        if length > _MAX_BATCH:
            raise ValueError("the batch would be over the limit of 1 GiB")
        self._length = length
        self._changes[key] = value
