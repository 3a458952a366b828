"""What a log says of each column family or table, in the same terms for every engine."""

import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

UNKNOWN = 0  # As a depth. After a flush there is always at least one sorted run.

_SLIGHT_DROP = 0.01  # Merged tables are a little smaller even with distinct keys.
_SIZE_TOLERANCE = 1.1  # A log may round its sizes, or count a table's side files in only some.
_MAX_UNSIZED_FLUSH = 64 << 10  # Cassandra's write buffer


class Drop(NamedTuple):
    """A compaction whose input and output are both known."""

    flushed: int
    """How many flushes came before it."""
    flushes: int
    """How many of its inputs were flushes, if the others made up one sorted run. Otherwise 0."""
    before: int
    after: int


@dataclass
class Shrinkage:
    """The totals that went into and came out of the compactions for which a log gives both."""

    before: int = 0
    after: int = 0

    def add(self, before: int, after: int) -> None:
        self.before += before
        self.after += after

    @property
    def share(self) -> float | None:
        """Negative if the output grew."""
        return 1 - self.after / self.before if self.before else None


@dataclass
class Family:
    """The three arrays have one entry per flush."""

    lengths: "array[int]" = field(default_factory=lambda: array("q"))
    depths: "array[int]" = field(default_factory=lambda: array("q"))
    """The number of sorted runs just after the flush, or UNKNOWN."""
    compacted_before: "array[float]" = field(default_factory=lambda: array("d"))
    """What `compaction_bytes` was at the flush."""
    compaction_bytes: int = 0
    compactions: int = 0
    bytes: Shrinkage = field(default_factory=Shrinkage)
    records: Shrinkage = field(default_factory=Shrinkage)
    drops: list[Drop] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    """Totals that count neither as flushes nor as compactions, such as `moved_bytes`."""
    tables: int = 0
    """How many tables the log saw being written."""
    has_older_tables: bool = False
    uncompressed_flushes: int = 0
    """How many flushes have only their size before compression."""
    flush_share: float | None = 1
    """What is left of a flush without the versions that it overwrites itself. None if unknown."""
    _first_summary: tuple[int, int, int] | None = None
    """Its files in level 0 and below that, and the bytes that the log had added by then."""

    @property
    def drops_records(self) -> bool:
        return (self.bytes.share or 0) > _SLIGHT_DROP

    @property
    def older_bytes(self) -> float:
        """The data from before the log. Its tables are taken to be as large as the log's own."""
        if not (self.has_older_tables and self._first_summary):
            return 0
        in_level_0, deeper, added = self._first_summary
        flush, outputs = sum(self.lengths) / len(self.lengths), self.tables - len(self.lengths)
        table = self.compaction_bytes / outputs if outputs else flush
        return max(in_level_0 * flush + deeper * table - added, 0)

    def add_flush(self, length: int, depth: int = UNKNOWN) -> None:
        self.tables += 1
        self.lengths.append(length)
        self.depths.append(depth)
        self.compacted_before.append(self.compaction_bytes)

    def add_drop(self, before: int, after: int, flushes: int) -> None:
        self.bytes.add(before, after)
        self.drops.append(Drop(len(self.lengths), min(flushes, len(self.lengths)), before, after))

    def note_levels(self, counts: Sequence[int]) -> None:
        self.has_older_tables |= sum(counts) > self.tables
        if not self._first_summary:
            added = sum(self.lengths) - self.bytes.before + self.bytes.after
            self._first_summary = sum(counts[:1]), sum(counts[1:]), added

    def note_older_inputs(self) -> None:
        """A compaction that read more than the log had written took in older data.

        Call it at the end of the log, as a later line may correct a flush's size.
        """
        flushed = [0, *itertools.accumulate(self.lengths)]
        unseen = self.left_out["unsized_flushes"] * _MAX_UNSIZED_FLUSH
        for drop in self.drops:
            written = flushed[min(drop.flushed, len(self.lengths))] + unseen
            self.has_older_tables |= drop.before > _SIZE_TOLERANCE * written
            unseen += max(drop.after - drop.before, 0)

    def compacted_by(self, steps: int) -> int:
        """What compactions wrote until the flush that follows the first `steps`."""
        ended = steps >= len(self.lengths)
        return self.compaction_bytes if ended else int(self.compacted_before[steps])


class Reader:
    """One engine's log format. It is given each line that holds one of its markers."""

    engine: ClassVar[str]
    signature: ClassVar[re.Pattern[str]]
    """Text that only this engine's logs have."""
    markers: ClassVar[tuple[str, ...]]
    depth_source: ClassVar[str]

    def __init__(self) -> None:
        self.families: defaultdict[str, Family] = defaultdict(Family)

    def read(self, line: str) -> bool:
        """False means that the line is cut or damaged before the part that is needed."""
        raise NotImplementedError

    def finish(self) -> None:
        """Settle what the end of the log leaves open."""


def file_counts(text: str) -> list[int]:
    """The numbers in a level summary such as `4 0 1` or `4, 0, 1`."""
    return [int(count) for count in re.findall(r"\d{1,9}", text)]


def sorted_runs(counts: Sequence[int]) -> int:
    """Each file of level 0 is a run, and so is each other level that is not empty."""
    return sum(counts[:1]) + sum(map(bool, counts[1:]))
