"""The history of steps, and of the reads that each step's stack served.

The ledger's journal has two kinds of entry. `["step", {field: value}]` is written just before the
step's manifest: a reader ignores numbers past the manifest's, and a retried step's later entry
wins. `["reads", number, counts]` adds to a step's counts of reads, in the order of READ_COUNTS.

The sketches' journal has `[number, threshold, sample]` for each flush; flush.py has the layout.
"""

import weakref
from typing import Any, NamedTuple

from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.journal import append_entries, read_entries
from lsmkv._engine.disk.system import RLock
from lsmkv._engine.read.stack import Stack

LEDGER_NAME = "ledger.lsmkv"
SKETCHES_NAME = "sketches.lsmkv"
READ_COUNTS = ("reads", "probes", "hits", "hit_probes", "block_reads", "read_calls", "extra_probes")


class Step(NamedTuple):
    """One entry of a store's ledger. Sizes are lengths: the bytes of keys and values alone."""

    number: int
    """Counts from 1 over the life of the store."""
    kind: str
    """"flush" or "reads" if the policy chose; else "compact", "delete_range" or "clear"."""
    policy: str
    length: int
    """Of the new file, before any merging."""
    read_weight: float
    """What the policy was shown: the reads since the step before, times `read_cost`."""
    start: int
    stop: int
    """The merge took `files[start:stop]` of the stack with the new file on top."""
    sizes: tuple[int, ...]
    """The stack after the step, oldest first."""
    depth: int
    merged_bytes: int
    """What the merge loop consumed."""
    dropped_bytes: int
    """The part of that which it left out: overwritten versions and spent tombstones."""
    file_bytes: int
    """What the step wrote to table files."""
    seconds: float
    merge_read_calls: int
    """The merge's own pread calls."""
    reads: int = 0
    """Gets and scans that reached this stack's files."""
    probes: int = 0
    """The files that they consulted."""
    hits: int = 0
    """The gets among those reads that found a value or a tombstone."""
    hit_probes: int = 0
    block_reads: int = 0
    """Data blocks that the reads entered, after filters and key ranges."""
    read_calls: int = 0
    """The pread calls that the reads made."""
    extra_probes: int = 0
    """Probes beyond `probes`, of the separate inputs of merges that were still running."""
    staged_bytes: int = 0
    """The table file that held the flush until a long merge took it in. Not in `file_bytes`."""
    read_cost: float | None = None
    """What the store took one probe to be worth. None in steps from release 0.1.0."""


_FIELD_TYPES: dict[str, Any] = {
    **Step.__annotations__,
    "read_weight": int | float,
    "read_cost": int | float | None,
    "sizes": list,
}


class _Account:
    """How much of a stack's tally is in the journal, and how much a policy has been shown."""

    def __init__(self, stack: Stack) -> None:
        self.number = stack.manifest.step
        self.tally = stack.tally
        self.stack = weakref.ref(stack)  # a snapshot or a scan can keep an old stack serving
        self.recorded = [0] * len(READ_COUNTS)

    def unrecorded(self) -> list[int]:
        counts = (getattr(self.tally, name) for name in READ_COUNTS)
        return [count - recorded for count, recorded in zip(counts, self.recorded, strict=True)]


class Ledger:
    def __init__(self, directory: Directory, stack: Stack) -> None:
        self._directory = directory
        self._lock = RLock()
        self._accounts: list[_Account] = []
        self._settled_reads = 0
        self.watch(stack)

    def watch(self, stack: Stack) -> None:
        if stack.manifest.step:  # before the first step, a read reaches no file
            with self._lock:
                self._accounts.append(_Account(stack))

    def total_reads(self) -> int:
        """Since the store was opened."""
        with self._lock:
            return self._settled_reads + sum(account.tally.reads for account in self._accounts)

    def record(self, step: Step | None = None, sketch: tuple[int, bytes] | None = None) -> None:
        """Append the reads counted since the last call, and `step`."""
        with self._lock:
            ended = [account for account in self._accounts if account.stack() is None]
            changes = [(account, account.unrecorded()) for account in self._accounts]
            entries: list[Any] = [["reads", a.number, new] for a, new in changes if any(new)]
            if step is not None:
                fields = step._asdict().items()
                entries.append(["step", {k: v for k, v in fields if k not in READ_COUNTS}])
            if not entries or append_entries(self._directory, LEDGER_NAME, entries):
                for account, new in changes:
                    account.recorded = [a + b for a, b in zip(account.recorded, new, strict=True)]
            for account in ended:
                self._settled_reads += account.tally.reads
                self._accounts.remove(account)
        if step is not None and sketch is not None:
            append_entries(self._directory, SKETCHES_NAME, [[step.number, *sketch]])

    def steps(self, last: int) -> list[Step]:
        """The steps up to number `last` that the journal still has, with their reads so far."""
        with self._lock:
            entries = list(read_entries(self._directory, LEDGER_NAME))
            entries += [["reads", a.number, a.unrecorded()] for a in self._accounts]
        steps: dict[int, Step] = {}
        for entry in entries:
            match entry:
                case ["step", dict(fields)] if step := _parse_step(fields):
                    steps[step.number] = step
                case ["reads", int(number), list(counts)] if number in steps:
                    steps[number] = _add_reads(steps[number], counts)
        return [step for number, step in sorted(steps.items()) if number <= last]

    def sketches(self) -> dict[int, tuple[int, bytes]]:
        """Each flush's threshold and sample, by step number."""
        found = {}
        for entry in read_entries(self._directory, SKETCHES_NAME):
            match entry:
                case [int(number), int(threshold), bytes(sample)] if len(sample) % 12 == 0:
                    found[number] = (threshold, sample)
        return found

    def after_fork(self) -> None:
        self._lock = RLock()


def _parse_step(fields: dict[str, Any]) -> Step | None:
    known = {name: fields.get(name, Step._field_defaults.get(name)) for name in Step._fields}
    if not all(isinstance(value, _FIELD_TYPES[name]) for name, value in known.items()):
        return None
    sizes: Any = known["sizes"]
    if not all(isinstance(size, int) for size in sizes):
        return None
    return Step._make({**known, "sizes": tuple(sizes)}.values())


def _add_reads(step: Step, counts: list[Any]) -> Step:
    named = zip(READ_COUNTS, counts, strict=False)
    sums: dict[str, Any] = {name: getattr(step, name) + n for name, n in named if type(n) is int}
    return step._replace(**sums)
