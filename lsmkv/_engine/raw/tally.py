"""Counters that the read path and the merge loop raise as they work. The ledger copies them."""

import sys


class Tally:
    """Each stack has one for the reads that it serves, and each merge has one of its own."""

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
