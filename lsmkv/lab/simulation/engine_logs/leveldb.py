"""LevelDB's LOG. It has one family, and one compaction at a time."""

import math
import re

from lsmkv.lab.simulation.engine_logs.families import Reader, file_counts, sorted_runs
from lsmkv.lab.simulation.engine_logs.lines import Recent

_FLUSH = re.compile(r"Level-0 table #(\d{1,18}): (?:started|(\d{1,15}) b(?:ytes ?(.*))?)")
_OUTPUT = re.compile(r"Generated table #(\d{1,18})(?:@\d+)?: \d+ keys, (\d{1,15}) ")
_COMPACTED = re.compile(r"Compacted (\d{1,9})@(\d+) \+ (\d{1,9})@\d+ files => (\d{1,15}) ")
_MOVED = re.compile(r"Moved #\d+ to level-(\d+) (\d{1,15}) ")
_LEVELS = re.compile(r"files\[([\d ]+)\]")
_DELETED = re.compile(r"Delete type=2 #(\d{1,18})")
_FIRST_TABLES = 10  # A new database numbers its first table 5, and each opening adds two.


class LevelDB(Reader):
    engine = "LevelDB"
    signature = re.compile(
        r" (?:Level-0 table #\d|Recovering log #\d|Delete type=\d #|Compacting \d+@\d \+"
        r"|Generated table #\d|Reusing MANIFEST |Creating DB .{1,999} since it was missing)"
    )
    markers = (
        "Level-0 table #",
        "Generated table #",
        "Compacted ",
        "compacted to:",
        "Moved #",
        "Delete type=2 ",
        "Recovering log #",
    )
    depth_source = "worked out from its level summaries"

    def __init__(self) -> None:
        super().__init__()
        self._family = self.families["default"]
        self._sizes: Recent[str, int] = Recent(200_000)  # Of the live tables, by number.
        self._unfinished_bytes = 0
        self._levels: list[int] = []
        self._first_table = self._flushes_placed = 0
        self._taken_from_level_0 = 0
        # The last compaction, whose inputs are named only as they are deleted.
        self._inputs_to_come = self._input_flushes = self._input_bytes = self._output_bytes = 0

    def read(self, line: str) -> bool:
        if found := _DELETED.search(line):
            self._deleted(found[1])
            return True
        if found := _OUTPUT.search(line):
            self._inputs_to_come = 0
            self._sizes[found[1]] = int(found[2])
            self._unfinished_bytes += int(found[2])
            self._family.tables += 1
        elif found := _FLUSH.search(line):
            self._inputs_to_come = 0
            if int(found[2] or 0) and "OK".startswith((found[3] or "").strip()[:2]):
                if not self._family.lengths:
                    self._first_table = int(found[1])
                self._sizes[found[1]] = int(found[2])
                self._family.add_flush(int(found[2]))
        elif found := _COMPACTED.search(line):
            self._inputs_to_come = int(found[1]) + int(found[3])
            self._input_bytes, self._output_bytes = 0, int(found[4])
            self._input_flushes = self._taken_from_level_0 = int(found[1]) if found[2] == "0" else 0
            self._family.compactions += 1
            self._family.compaction_bytes += self._output_bytes
            self._unfinished_bytes = 0
        elif found := _MOVED.search(line):
            self._family.left_out["moved_bytes"] += int(found[2])
            self._taken_from_level_0 = int(found[1] == "1")
            self._summary(line)
        elif "Recovering log #" in line:
            self._end_session()
        else:
            return self._summary(line)
        return True

    def _end_session(self) -> None:
        self._family.left_out["unfinished_bytes"] += self._unfinished_bytes
        self._unfinished_bytes = self._inputs_to_come = 0

    def finish(self) -> None:
        self._end_session()
        family = self._family
        # Keys in ascending order need no compaction, so there may be no summary to count tables in.
        family.has_older_tables |= not self._levels and self._first_table > _FIRST_TABLES
        # A flush keeps every version. The first compaction of an empty database merges about four
        # and nothing else, and one flush has about half of that overlap.
        first = next((drop for drop in family.drops if drop.flushes), None)
        if first and first.after < 0.98 * first.before and not family.has_older_tables:
            family.flush_share = math.sqrt(max(first.after / first.before, 0.01))
        else:
            family.flush_share = None

    def _deleted(self, number: str) -> None:
        size = self._sizes.pop(number, None)
        if self._inputs_to_come and size is None:
            self._family.has_older_tables = True
            self._inputs_to_come = 0
        elif self._inputs_to_come and size:
            self._input_bytes += size
            self._inputs_to_come -= 1
            if not self._inputs_to_come:
                self._family.add_drop(self._input_bytes, self._output_bytes, self._input_flushes)

    def _summary(self, line: str) -> bool:
        """Give a depth to each flush since the last summary.

        A flush that overlaps nothing skips level 0, and the log does not say so. Counting back
        from what level 0 held before this compaction shows how many did land there.
        """
        found = _LEVELS.search(line)
        if not found or not (levels := file_counts(found[1])):
            return False
        depths = self._family.depths
        held = levels[0] + self._taken_from_level_0
        least, *deeper = self._levels or [0, *levels[1:]]
        for flush in range(self._flushes_placed, len(depths)):
            in_level_0 = max(held - (len(depths) - 1 - flush), min(least, held))
            depths[flush] = max(1, sorted_runs([in_level_0, *deeper]))
        self._family.note_levels(levels)
        self._levels, self._flushes_placed, self._taken_from_level_0 = levels, len(depths), 0
        return True
