"""Holds writers to a rate that the merges can keep up with, by many short pauses and no stop.

The rate is a share of the speed of merging, so a writer that is slower than that never pauses.
"""

import sys
import time

from lsmkv._engine.background.scheduler import Health, Scheduler
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.write.batch import MIN_CHARGE

# Writers are paced, and then stop, when this many sealed memtables wait for their flush.
_PACED_FROM = 2
_MAX_MEMTABLES = 4

# A busy disk makes a merge slower than the recent ones, whose speed is all that is known.
_BACKLOG_MARGIN = 1.5

_UNPACED = 1e-12  # seconds per byte

# While a long merge leaves the stack deeper than the model's, one byte may be written for this many
# merged. More would cost reads fewer extra probes, and make writers less steady.
_MERGED_DURING_LONG_MERGE = 7

# A writer checks after about this long at its allowed rate, within these bounds on the bytes.
_STRIDE_SECONDS = 0.002
_MIN_STRIDE = 16 << 10
_MAX_STRIDE = 512 << 10

_MIN_PAUSE = 0.0005
_LONGEST_PAUSE = 0.02

# A write takes memory besides its bytes, so tiny ones must end a memtable early.
_BYTES_PER_WRITE = 70
_MIN_WRITE_LIMIT = 250_000


class Throttle:
    """Only the holder of the write lock calls it, except for `wait`."""

    def __init__(self, worker: Scheduler, options: Options) -> None:
        self._worker = worker
        self._memtable_bytes = options.memtable_bytes
        most = max(options.memtable_bytes // _BYTES_PER_WRITE, _MIN_WRITE_LIMIT)
        self._most_writes = most if options.background else sys.maxsize
        self._paces = options.background
        self._due = 0.0  # the time from which the next stride may be written

    def has_enough_writes(self, memtable: Memtable) -> bool:
        return memtable.count() >= self._most_writes

    def may_write(self) -> bool:
        return (
            self._worker.health is Health.WORKING
            and self._has_a_memtable()
            and self._due < time.monotonic() + _MIN_PAUSE
        )

    def stride(self, memtable: Memtable, charge: int) -> int:
        """Admit a write, and return how many more bytes may follow it before the next check."""
        seconds_per_byte = self._seconds_per_byte(memtable) if self._paces else _UNPACED
        stride = min(max(int(_STRIDE_SECONDS / seconds_per_byte), _MIN_STRIDE), _MAX_STRIDE)
        stride = min(
            stride,
            max(self._memtable_bytes - memtable.written - charge, 0),
            (self._most_writes - memtable.count()) * MIN_CHARGE - 1,
        )
        cost = min((charge + stride) * seconds_per_byte, _LONGEST_PAUSE)
        self._due = max(self._due, time.monotonic() - _STRIDE_SECONDS) + cost
        return stride

    def wait(self) -> None:
        worker = self._worker
        if worker.health is not Health.WORKING:  # find out whether it lasts before taking writes
            worker.wait_for_flushes()
        if (early := self._due - time.monotonic()) > 0:
            worker.state.pause(early)
        worker.wait(self._has_a_memtable)

    def _has_a_memtable(self) -> bool:
        return len(self._worker.holder.current().sealed) < _MAX_MEMTABLES

    def _seconds_per_byte(self, active: Memtable) -> float:
        """How long a writer is to take for each byte that it writes now.

        The memtables' free room is spread over the time until a flush gives them more. A job that
        has already taken long is expected to take half as long again.
        """
        steps = self._worker.steps
        read_state = self._worker.holder.current()
        merging = steps.reads.nanoseconds_per_byte() / 1e9
        least = _MERGED_DURING_LONG_MERGE * merging if steps.versions.long_merge else _UNPACED
        if len(read_state.sealed) < _PACED_FROM:
            return least
        backlog = _BACKLOG_MARGIN * steps.backlog() + len(read_state.sealed) * self._memtable_bytes
        seconds = backlog * merging + self._worker.seconds_in_job() / 2
        filled = max(active.written / self._memtable_bytes, active.count() / self._most_writes)
        room = max(_MAX_MEMTABLES - len(read_state.sealed) - filled, 0.01) * self._memtable_bytes
        return max(seconds / room, least)
