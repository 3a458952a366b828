"""The write throttle holds writers to a rate that the merges can keep up with.

Many short pauses take the place of a write stall. The rate is a share of the speed of merging, so a
writer that is slower than that never pauses.
"""

import sys
import time

from lsmkv._engine import events
from lsmkv._engine.background.interface import BackgroundWork
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.state import StoreState
from lsmkv._engine.write.batch import MIN_CHARGE

# Writers are slowed, and then stall, when this many sealed memtables wait for their flush.
_SLOWED_FROM = 2
_MAX_MEMTABLES = 4

# A busy disk makes a merge slower than the recent ones, whose speed is all that is known.
_BACKLOG_MARGIN = 1.5

_FULL_SPEED = 1e-12  # seconds per byte

# While a long merge leaves the stack deeper than the model's, one byte may be written for this many
# merged. More would cost reads fewer extra probes, and make writers less steady.
_MERGED_DURING_LONG_MERGE = 7

# A budget lasts about this long at the allowed rate, within these bounds on its bytes.
_BUDGET_SECONDS = 0.002
_MIN_BUDGET = 16 << 10
_MAX_BUDGET = 512 << 10

_MIN_PAUSE = 0.0005
_MAX_PAUSE = 0.02
_PAUSED_PER_RECORD = 1.0  # the log gets one record for so many seconds of pauses

# A write takes memory besides its bytes, so tiny ones must end a memtable early.
_BYTES_PER_WRITE = 70
_MIN_WRITE_LIMIT = 250_000


class Throttle:
    """Only the holder of the write lock calls it, except for `wait`."""

    def __init__(
        self,
        holder: ReadStateHolder,
        state: StoreState,
        background: BackgroundWork,
        options: Options,
    ) -> None:
        self._holder = holder
        self._state = state
        self._background = background
        self._memtable_bytes = options.memtable_bytes
        limit = max(options.memtable_bytes // _BYTES_PER_WRITE, _MIN_WRITE_LIMIT)
        self._write_limit = limit if options.background else sys.maxsize
        self._slows = options.background
        self._due = 0.0  # the time from which the next budget may be written
        self._unlogged_pauses = 0.0

    def has_enough_writes(self, memtable: Memtable) -> bool:
        """Whether the memtable is full by its count of writes, whatever its bytes."""
        return memtable.count() >= self._write_limit

    def may_write(self) -> bool:
        """Whether a write may go ahead now. If not, its thread calls `wait`."""
        return (
            self._background.pending_error() is None
            and self._has_a_memtable()
            and self._due < time.monotonic() + _MIN_PAUSE
        )

    def grant(self, memtable: Memtable, charge: int) -> int:
        """Admit a write, and return how many more bytes may follow it before the next check."""
        seconds_per_byte = self._seconds_per_byte(memtable) if self._slows else _FULL_SPEED
        budget = min(max(int(_BUDGET_SECONDS / seconds_per_byte), _MIN_BUDGET), _MAX_BUDGET)
        budget = min(
            budget,
            max(self._memtable_bytes - memtable.written - charge, 0),
            (self._write_limit - memtable.count()) * MIN_CHARGE - 1,
        )
        cost = min((charge + budget) * seconds_per_byte, _MAX_PAUSE)
        self._due = max(self._due, time.monotonic() - _BUDGET_SECONDS) + cost
        return budget

    def wait(self) -> None:
        """Wait until a write may go ahead. It raises a background error that lasts."""
        if self._background.pending_error() is not None:
            self._background.wait_for_flushes()
        if (early := self._due - time.monotonic()) > 0:
            self._state.pause(early)
            self._log_pause(early)
        if not self._has_a_memtable():
            began = time.monotonic()
            self._background.wait(self._has_a_memtable)
            events.info(
                self._state.path,
                f"a write stalled for {time.monotonic() - began:.3f} s, because "
                f"{_MAX_MEMTABLES} memtables were waiting for their flush",
            )

    def _log_pause(self, seconds: float) -> None:
        paused = self._unlogged_pauses + seconds
        self._unlogged_pauses = 0 if paused >= _PAUSED_PER_RECORD else paused
        if paused >= _PAUSED_PER_RECORD:
            message = f"writes were slowed by {paused:.1f} s in all, for the merges to keep up"
            events.info(self._state.path, message)

    def _has_a_memtable(self) -> bool:
        return len(self._holder.current().sealed) < _MAX_MEMTABLES

    def _seconds_per_byte(self, active: Memtable) -> float:
        """How long a writer is to take for each byte that it writes now.

        The memtables' free room is spread over the time until a flush gives them more. A job that
        has already taken long is expected to take half as long again.
        """
        load = self._background.load()
        sealed = len(self._holder.current().sealed)
        least = _FULL_SPEED
        if load.has_long_merge:
            least = _MERGED_DURING_LONG_MERGE * load.seconds_per_byte
        if sealed < _SLOWED_FROM:
            return least
        backlog = _BACKLOG_MARGIN * load.backlog + sealed * self._memtable_bytes
        seconds = backlog * load.seconds_per_byte + load.seconds_in_job / 2
        filled = max(active.written / self._memtable_bytes, active.count() / self._write_limit)
        room = max(_MAX_MEMTABLES - sealed - filled, 0.01) * self._memtable_bytes
        return max(seconds / room, least)
