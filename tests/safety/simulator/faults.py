"""Faults that come and go. Each seed has kinds, a rate and a length of burst of its own."""

from collections import Counter
from typing import NamedTuple

# The operations that can meet each fault.
FAULTS = {
    "ENOSPC": ("create", "write", "mkdir", "sync", "rename"),
    "EMFILE": ("open", "create", "map"),
    "EIO": ("open", "create", "read", "write", "map", "sync", "rename", "remove", "truncate"),
    "ENOMEM": ("map",),
    "short": ("write",),
    "nothing written": ("write",),
    "no thread": ("start thread",),
    "policy error": ("choose",),
}
FILES = ("manifest", "table", "log", "reserve", "ledger")


class Burst(NamedTuple):
    fault: str
    operations: tuple
    file: str  # the start of the names that it hits
    ends: float


class Faults:
    def __init__(self, rng, clock):
        self.counts = Counter()
        self.enabled = True
        self._rng = rng
        self._clock = clock
        self._kinds = rng.sample(sorted(FAULTS), rng.choice([1, 2, 3, 4, len(FAULTS)]))
        self._rate = rng.choice([0.003, 0.01, 0.03])
        self._longest = rng.choice([0, 0.001, 0.01])
        self._bursts = []

    def draw(self, operation, name=""):
        """The fault that this operation meets, or None."""
        if not self.enabled:
            return None
        now = self._clock()
        self._bursts = [burst for burst in self._bursts if now <= burst.ends]
        rare = operation in ("start thread", "choose")  # beside the file operations
        if self._rng.random() < self._rate * (10 if rare else 1):
            self._begin_burst(operation, name, now)
        for burst in self._bursts:
            if operation in burst.operations and name.startswith(burst.file):
                self.counts[burst.fault] += 1
                return burst.fault
        return None

    def _begin_burst(self, operation, name, now):
        rng = self._rng
        fault = rng.choice(self._kinds)
        if operation in FAULTS[fault]:
            operations = rng.choice([FAULTS[fault], (operation,)])
            file = rng.choice(["", *(file for file in FILES if name.startswith(file))])
            self._bursts.append(Burst(fault, operations, file, now + rng.random() * self._longest))
