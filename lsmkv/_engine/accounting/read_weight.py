"""The weight of the reads since the last step, in the model's unit of merged bytes."""

import math
import sys
from typing import NamedTuple

from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.raw.counters import Counters, ReadClock

# The time per merged byte is a least-squares fit, so that large merges decide it and the fixed cost
# of a step does not. It starts from one typical merge, and forgets old ones slowly.
_FIRST_BYTES = 1 << 20
_FIRST_SECONDS = 0.0015
_MEMORY = 0.98


class Reading(NamedTuple):
    """The weight of the reads since the last step, and the totals from which the next counts."""

    weight: float
    read_cost: float  # the mean weight of a read
    total_reads: int
    total_nanoseconds: int


class ReadWeight:
    """Weighs reads for the policy.

    Each read weighs `read_cost`. If that is "measured", it weighs the bytes that could be merged in
    the time of one probe.
    """

    def __init__(self, ledger: Ledger, read_cost: float | str, unshown_reads: int) -> None:
        self.clock = ReadClock() if read_cost == "measured" else None
        self._ledger = ledger
        self._read_cost = 0 if isinstance(read_cost, str) else read_cost
        self._shown = Reading(0, 0, -unshown_reads, 0)
        self._fit = (_FIRST_BYTES * _FIRST_SECONDS, float(_FIRST_BYTES**2))

    def read(self) -> Reading:
        total = self._ledger.total_reads()
        reads = total - self._shown.total_reads
        if self.clock is None:
            return Reading(reads * self._read_cost, self._read_cost, total, 0)
        nanoseconds = self.clock.nanoseconds
        weight = (nanoseconds - self._shown.total_nanoseconds) / self.nanoseconds_per_byte()
        return Reading(weight, weight / max(reads, 1), total, nanoseconds)

    def mark_shown(self, reading: Reading) -> None:
        """Count from `reading` on, now that the step which showed it to the policy is installed."""
        self._shown = reading

    def unshown_reads(self) -> int:
        return self._ledger.total_reads() - self._shown.total_reads

    def note_merge(self, merged_bytes: int, seconds: float) -> None:
        """Add a merge to the estimate of the time per merged byte."""
        products, squares = self._fit
        if merged_bytes:
            self._fit = (
                _MEMORY * products + merged_bytes * seconds,
                _MEMORY * squares + merged_bytes**2,
            )

    def reaches(self, weight: float) -> bool:
        return weight < math.inf and self.read().weight >= weight

    def arm(self, counters: Counters, weight: float) -> None:
        """Make the read that brings the weight to `weight` wake the worker."""
        if self.clock is not None:
            due = self._shown.total_nanoseconds + weight * self.nanoseconds_per_byte()
            self.clock.step_due = math.ceil(min(due + 1, sys.maxsize))
        elif weight < math.inf and self._read_cost:
            left = weight / self._read_cost - self.unshown_reads()
            counters.step_due = math.ceil(min(counters.reads + left, sys.maxsize))
        else:
            counters.step_due = sys.maxsize

    def nanoseconds_per_byte(self) -> float:
        """What merging has cost lately."""
        products, squares = self._fit
        return 1e9 * products / squares
