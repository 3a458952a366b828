"""What a log says of each column family or table, in the same terms for every engine."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

UNKNOWN = 0  # As a depth. After a flush there is always at least one sorted run.


@dataclass
class Shrinkage:
    """The totals that went into and came out of the compactions for which a log gives both."""

    compactions: int = 0
    before: int = 0
    after: int = 0

    def add(self, before: int, after: int) -> None:
        self.compactions += 1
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
    left_out: Counter[str] = field(default_factory=Counter)
    """Totals that count neither as flushes nor as compactions, such as `moved_bytes`."""
    tables: int = 0
    """How many tables the log saw being written."""
    has_older_tables: bool = False
    flushes_are_uncompressed: bool = False

    def add_flush(self, length: int, depth: int = UNKNOWN) -> None:
        self.tables += 1
        self.lengths.append(length)
        self.depths.append(depth)
        self.compacted_before.append(self.compaction_bytes)

    def note_table_count(self, count: int) -> None:
        self.has_older_tables |= count > self.tables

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
        self.ingestions = 0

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
