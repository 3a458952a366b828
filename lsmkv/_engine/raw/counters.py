"""Counters that the read path and the merge loop raise as they work. The ledger copies them."""

import sys

# Primes, so that a program which reads in a cycle has each of its reads sampled in turn.
GETS_PER_SAMPLE = 251
SCANS_PER_SAMPLE = 13

_LONGEST_PROBE = 2_000_000  # nanoseconds; a longer one has waited for something else


class ReadClock:
    """Times a sample of the reads, for `read_cost="measured"`.

    `nanoseconds` estimates the sum, over all reads, of what one more file would add to each.
    """

    def __init__(self) -> None:
        self.nanoseconds = 0
        self.step_due = sys.maxsize  # the figure at which a read-aware policy wants to be asked
        self.gets_left = GETS_PER_SAMPLE
        self.scans_left = SCANS_PER_SAMPLE

    def times_get(self) -> bool:
        self.gets_left = (self.gets_left if self.gets_left else GETS_PER_SAMPLE) - 1
        return self.gets_left == 0

    def times_scan(self) -> bool:
        self.scans_left = (self.scans_left if self.scans_left else SCANS_PER_SAMPLE) - 1
        return self.scans_left == 0

    def add(self, nanoseconds: int, files: int, reads: int) -> bool:
        """Count a sample that stands for so many reads. Returns whether a step is now due."""
        self.nanoseconds += min(max(nanoseconds, 0) // max(files, 1), _LONGEST_PROBE) * reads
        if self.nanoseconds < self.step_due:
            return False
        self.step_due = sys.maxsize
        return True


class Counters:
    """Counts the work of reads or of a merge. Each stack has one, and so has each merge."""

    def __init__(self) -> None:
        self.reads = 0
        self.probes = 0
        self.hits = 0
        self.hit_probes = 0
        self.block_reads = 0
        self.read_calls = 0
        self.extra_probes = 0
        self.merged_bytes = 0
        self.dropped_bytes = 0
        # The count of reads at which a read-aware policy wants to be asked.
        self.step_due = sys.maxsize
        self.clock: ReadClock | None = None
