"""Slows writers that are ahead of the flushes or merges, by many short pauses and no stop."""

import sys

from lsmkv._engine.options import Options
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.steps.worker import Worker
from lsmkv._engine.write.batch import LEAST_CHARGE

# Memtables that are not yet in tables, counting the filled part of the active one.
_SLOW_AHEAD = 2
_STOP_AHEAD = 4

# Each further long merge that is running or waiting slows writers by this factor.
_FREE_MERGES = 2
_SLOWING_PER_MERGE = 1.5

_SECONDS_PER_BYTE = 2e-9  # about what a flush takes
_LEAST_PAUSE = 0.0001
_LONGEST_PAUSE = 0.01

# How often per memtable a writer looks up.
_CHECKS = 32
_CHECKS_WHILE_SLOWED = 256
_STRIDE_ON_A_FULL_DISK = 64 << 10

# A write takes memory besides its bytes, so tiny ones must end a memtable early.
_BYTES_PER_WRITE = 70
_LEAST_MOST_WRITES = 250_000


class Pacer:
    """Only the holder of the write lock calls it, except for `wait`."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._stride = 0  # bytes allowed by the last check, and not yet paid for
        self._owed = 0.0  # seconds
        self._slowed = False
        most = max(options.memtable_bytes // _BYTES_PER_WRITE, _LEAST_MOST_WRITES)
        self._most_writes = most if options.background else sys.maxsize

    def has_enough_writes(self, memtable: Memtable) -> bool:
        return memtable.count() >= self._most_writes

    def may_write(self, worker: Worker) -> bool:
        ahead = self._ahead(worker)
        if ahead >= _STOP_AHEAD or not worker.is_healthy():
            return False
        pressure = max(ahead - _SLOW_AHEAD, 0) / (_STOP_AHEAD - ahead)
        merges = worker.long_merges() - _FREE_MERGES
        slowing = pressure**2 + _SLOWING_PER_MERGE ** max(merges, 0) - 1
        self._slowed = slowing > 0
        self._owed += min(self._stride * slowing * _SECONDS_PER_BYTE, _LONGEST_PAUSE)
        self._stride = 0
        return self._owed < _LEAST_PAUSE

    def stride(self, memtable: Memtable, disk_is_full: bool) -> int:
        """How many bytes may be written before the next check."""
        stride = self._options.memtable_bytes // (_CHECKS_WHILE_SLOWED if self._slowed else _CHECKS)
        stride = min(stride, (self._most_writes - memtable.count()) * LEAST_CHARGE - 1)
        self._stride = min(stride, _STRIDE_ON_A_FULL_DISK) if disk_is_full else stride
        return self._stride + 1

    def wait(self, worker: Worker) -> None:
        if not worker.is_healthy():  # find out whether it lasts before taking more writes
            worker.wait_for_sealed()
        owed, self._owed = self._owed, 0.0
        if owed:
            worker.coordinator.pause(owed)
        worker.wait(lambda: self._ahead(worker) < _STOP_AHEAD)

    def _ahead(self, worker: Worker) -> float:
        view = worker.holder.current()
        return len(view.sealed) + min(view.active.written / self._options.memtable_bytes, 0.999)
