"""The ledger: the history of steps, and of the reads that each step's stack served.

The ledger's file has two kinds of entry. `["step", {field: value}]` is written just before the
step's manifest: a reader ignores numbers past the manifest's, and a retried step's later entry
wins. `["reads", number, counts]` adds to a step's counts of reads, in the order of READ_COUNTS. A
step whose merge is still running is held in memory, with all later ones, so the file has the
model's steps in order and with their true sizes.

The sketches' file has `[number, threshold, sample]` for each flush. The sample's layout is in
table_build/sketch.py.
"""

import weakref
from typing import Any, NamedTuple

from compaction._fields import document_fields
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.ledger_file import append_entries, read_entries
from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.table_build.table_job import TableJob

LEDGER_NAME = "ledger.lsmkv"
SKETCHES_NAME = "sketches.lsmkv"
READ_COUNTS = ("reads", "probes", "hits", "hit_probes", "block_reads", "read_calls", "extra_probes")


@document_fields
class Step(NamedTuple):
    """One flush or compaction, as `Store.ledger` lists it.

    A length counts the bytes of keys and values alone, as they are stored. The stack is the list of
    the store's files, oldest first. The counts of reads are of those that met this step's stack.

    number: Counts from 1 over the life of the store.
    kind: "flush" or "reads" if the policy chose the merge, where an ingest is a "flush"; "compact",
        "delete_range" or "clear" for those calls. The store itself takes a "space" step to drop
        dead records, a "no_room" step where the policy's merge would not fit on the disk, and a
        "max_files" step where it would leave too many files. The merge of an "abandoned" step did
        not finish.
    policy: The spec of the policy that the store had.
    length: The length of the new file, before any merging.
    read_weight: What the policy was shown: the reads since the step before, times `read_cost`.
    start: The merge took `files[start:stop]` of the stack with the new file on top.
    stop: The end of that slice.
    sizes: The length of each file after the step, oldest first.
    depth: The number of files after the step. A long merge's inputs count as one.
    merged_bytes: The length that the merge loop consumed.
    dropped_bytes: The part of `merged_bytes` that it left out, such as overwritten records and
        spent tombstones. For "compact" it includes what compression saves, and can be negative.
    file_bytes: The bytes that the step wrote to table files.
    seconds: How long the step took, with its long merge if it began one.
    merge_read_calls: The merge's own pread calls.
    reads: The gets and scans that reached this stack's files.
    probes: The files that those reads consulted, summed over the reads.
    hits: The gets among those reads that found a value or a tombstone.
    hit_probes: The part of `probes` that those gets made.
    block_reads: The data blocks that the reads entered, after filters and key ranges.
    read_calls: The pread calls that the reads made.
    extra_probes: Probes beyond `probes`, of the separate inputs of a long merge.
    staged_bytes: The size of the table that held the new file until a long merge, or the merge of
        an ingest, took it in. It is not in `file_bytes`.
    read_cost: What the store took one probe to be worth, in merged bytes. None in steps from
        release 0.1.0.
    read_cost_measured: Whether `read_cost` is the mean measured price of the reads that the policy
        was shown.
    tables: The most tables that a read met on this stack: `depth`, with a long merge's inputs
        apart. None in steps from releases before 0.3.0.
    """

    number: int
    kind: str
    policy: str
    length: int
    read_weight: float
    start: int
    stop: int
    sizes: tuple[int, ...]
    depth: int
    merged_bytes: int
    dropped_bytes: int
    file_bytes: int
    seconds: float
    merge_read_calls: int
    reads: int = 0
    probes: int = 0
    hits: int = 0
    hit_probes: int = 0
    block_reads: int = 0
    read_calls: int = 0
    extra_probes: int = 0
    staged_bytes: int = 0
    read_cost: float | None = None
    read_cost_measured: bool = False
    tables: int | None = None


_FIELD_TYPES: dict[str, Any] = {
    **Step.__annotations__,
    "read_weight": int | float,
    "read_cost": int | float | None,
    "sizes": list,
}


class _Account(NamedTuple):
    """How much of a stack's counters is in the ledger's file."""

    number: int
    counters: Counters
    stack: "weakref.ref[Stack]"  # a snapshot or a scan can keep an old stack serving
    recorded: tuple[int, ...] = (0,) * len(READ_COUNTS)

    def counts(self) -> tuple[int, ...]:
        return tuple([getattr(self.counters, name) for name in READ_COUNTS])

    def entry(self, counts: tuple[int, ...]) -> list[Any]:
        return ["reads", self.number, [a - b for a, b in zip(counts, self.recorded, strict=True)]]


class _Books(NamedTuple):
    last: int  # the last step that is in the ledger's file
    accounts: tuple[_Account, ...] = ()
    settled_reads: int = 0  # of the accounts that have been closed


class Ledger:
    """Records steps and their reads in the ledger's files, and reads them back.

    Only the worker changes it. It replaces the books whole, so any thread may read them.
    """

    def __init__(self, directory: Directory, stack: Stack) -> None:
        self._directory = directory
        self._books = _Books(stack.manifest.step)
        self._held: list[tuple[Step, int]] = []  # each with the long merge's place in its sizes
        self.watch(stack)

    def watch(self, stack: Stack) -> None:
        """Begin to count the reads of a stack that is about to be shown."""
        if stack.manifest.step:  # before the first step, a read reaches no file
            account = _Account(stack.manifest.step, stack.counters, weakref.ref(stack))
            self._books = self._books._replace(accounts=(*self._books.accounts, account))

    def total_reads(self) -> int:
        """How many reads have reached a table since the store was opened."""
        books = self._books
        return books.settled_reads + sum([account.counters.reads for account in books.accounts])

    def record(self, step: Step, sketch: tuple[int, bytes], merging: range) -> None:
        """Append a step and its sketch. While tables are `merging`, the step waits for `settle`."""
        # A step whose install has failed is taken again under its number.
        self._held = [held for held in self._held if held[0].number < step.number and merging]
        if merging:
            self._held.append((step, merging.start))
        else:
            self._append([step])
        append_entries(self._directory, SKETCHES_NAME, [[step.number, *sketch]])

    def settle(self, job: TableJob, entry: TableEntry | None) -> None:
        """Add what the long merge did to the step that began it. With no `entry`, it failed."""
        held, self._held = self._held, []
        steps = [step for step, _ in held]
        first = steps[0]._replace(seconds=steps[0].seconds + job.seconds)
        if entry is None:
            return self._append([first._replace(kind="abandoned"), *steps[1:]])
        steps[0] = first._replace(
            merged_bytes=first.merged_bytes + job.counters.merged_bytes,
            dropped_bytes=first.dropped_bytes + job.counters.dropped_bytes,
            file_bytes=first.file_bytes + entry.file_bytes,
            merge_read_calls=first.merge_read_calls + job.counters.read_calls,
        )
        for at, (step, place) in enumerate(held):
            sizes = (*step.sizes[:place], entry.length, *step.sizes[place + 1 :])
            steps[at] = steps[at]._replace(sizes=sizes)
        self._append(steps)

    def record_reads(self) -> None:
        """Append the reads that were counted since the last entry."""
        self._append([])

    def _append(self, steps: list[Step]) -> None:
        """Append `steps`, and after them the reads that were counted since the last call."""
        books = self._books
        last = steps[-1].number if steps else books.last
        entries: list[Any] = [
            ["step", {k: v for k, v in step._asdict().items() if k not in READ_COUNTS}]
            for step in steps
        ]
        kept = []
        settled_reads = books.settled_reads
        for account in books.accounts:
            if account.number <= last:
                ended = account.stack() is None
                counts = account.counts()
                entries += [account.entry(counts)] if counts != account.recorded else []
                account = account._replace(recorded=counts)
                if ended:
                    settled_reads += account.counters.reads
                    continue
            kept.append(account)
        if entries:
            append_entries(self._directory, LEDGER_NAME, entries)
        self._books = _Books(last, tuple(kept), settled_reads)

    def steps(self, last: int) -> list[Step]:
        """The steps up to number `last` that the file still has, with their reads so far."""
        books = self._books
        entries = []
        later = False  # than the books, whose accounts still have the reads that follow such a step
        for entry in read_entries(self._directory, LEDGER_NAME):
            match entry:
                case ["step", {"number": int(number)}]:
                    later = number > books.last
            entries += [] if later else [entry]
        entries += [account.entry(account.counts()) for account in books.accounts]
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


def _parse_step(fields: dict[str, Any]) -> Step | None:
    """The step that an entry describes, or None if a field has the wrong type."""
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
