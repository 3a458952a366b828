"""Cassandra's debug.log and system.log. A family is a table, which only the paths name."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from lsmkv.lab.simulation.engine_logs.families import UNKNOWN, Reader
from lsmkv.lab.simulation.engine_logs.lines import Recent

# Java formats numbers by the server's locale: 6,777 or 6.777 bytes, and 1.478KiB or 1,478KiB.
_SIZE = r"\d{1,19}(?:[.,' \u2019\u202f]\d{1,3}){0,5}(?: ?(?:bytes|[KMGT]i?B|B))?"
_SCALED = re.compile(r"(\d+(?:[.,]\d+)?) ?([KMGT])i?B")
_FLUSH = re.compile(rf"Completed flushing ([^\n]{{1,4096}}-Data\.db) \(({_SIZE})(?:\)|(?<=[sB])$)")
_FLUSHED_TO = re.compile(rf"\] \((\d{{1,9}}) sstables, ({_SIZE})\)")
_READER_PATH = re.compile(r"path='([^']+)'")
_COMPACTING = re.compile(r"Compacting \(([\w-]+)\) \[(.{1,4096}?-Data\.db)")
_COMPACTED = re.compile(r"Compacted (?:\(([\w-]+)\) )?(\d{1,9}) sstables to \[")
_RESULT = re.compile(rf"\](?: to level=(\d+))?\. +({_SIZE}) to ({_SIZE})(?: |(?<=B)$)")
_TRUNCATED = re.compile(r"Truncate of (\S+) is complete")
_NEEDS_A_SIZE = re.compile(r"Completed flushing(?!; nothing)|Compacted ")
_OLD_FILE_NAME = re.compile(r"(\w+)-([\w.]+)-(?:tmp-)?[a-z]{2}-\d+(?:-Data\.db)?")
_TABLE_FOLDER = re.compile(r"(?<![^/])([^/]+)/+([^/.][^/]*?)(?:-([0-9a-f]{32}))?(?:/(\.[^/]+))?$")


class _SSTable(NamedTuple):
    family: str
    table_id: str | None
    file_name: str


@dataclass
class _Count:
    """A table's live SSTables. Each is a sorted run unless the table is leveled or sharded."""

    table_id: str | None = None
    live: int = 0
    since: int = 0
    """The flush from which the count runs. None is known before the table was last emptied."""
    older: int = 0
    """SSTables that a compaction read and the log never saw written."""
    are_runs: bool = True


class Cassandra(Reader):
    engine = "Cassandra"
    signature = re.compile(
        r"(?:Completed flushing |Compacted \S{0,40} ?\d+ sstables to \[|Flushed to \[\w+Reader"
        r"|Cassandra version: \d|Enqueuing flush of |org\.apache\.cassandra\."
        r"|,\d{3} +\w{1,99}\.java(?::\d+ - | \(line \d))"
    )
    markers = ("Completed flushing", "Flushed to [", " sstables to ", "Compacting (", "Truncate of")
    depth_source = "counted from the SSTables that the log mentions"

    def __init__(self) -> None:
        super().__init__()
        self._counts: defaultdict[str, _Count] = defaultdict(_Count)
        self._completed: Recent[_SSTable, int | None] = Recent()
        """Each SSTable's flush, until its size on disk is known."""
        self._compacting: Recent[str, _SSTable] = Recent()

    def read(self, line: str) -> bool:
        if found := _FLUSH.search(line):
            if table := _sstable(found[1]):
                family, size = self.families[table.family], _bytes(found[2])
                # From 2.2, this line gives the size of the data before compression.
                is_raw = bool(size) and not _OLD_FILE_NAME.fullmatch(table.file_name)
                self._completed[table] = len(family.lengths) if is_raw else None
                family.uncompressed_flushes += is_raw
                self._flush(table, size)
            return bool(table)
        if found := _COMPACTED.search(line):
            return self._compacted(found, line)
        if found := _COMPACTING.search(line):
            if table := _sstable(found[2]):
                self._compacting[found[1]] = table
        elif found := _TRUNCATED.search(line):
            self._recount(found[1])
        elif "Flushed to [" in line:
            return "Flushed to []" in line or self._flushed_to(line)
        else:
            return not _NEEDS_A_SIZE.search(line)
        return True

    def finish(self) -> None:
        for name, count in self._counts.items():
            self._recount(name)
            if not count.are_runs:
                depths = self.families[name].depths
                for flush in range(len(depths)):
                    depths[flush] = UNKNOWN

    def _flush(self, table: _SSTable, size: int) -> None:
        family, count = self.families[table.family], self._count(table)
        # Version 2.1 gives 0 for a small SSTable, as it asks before the last buffer is written.
        if size or "tmp-" in table.file_name:
            count.live += 1
            family.left_out["unsized_flushes"] += not size
        if size:
            family.add_flush(size, count.live)

    def _flushed_to(self, line: str) -> bool:
        """This line has the size on disk, which replaces those of `Completed flushing`."""
        tables = list(filter(None, map(_sstable, _READER_PATH.findall(line))))
        if not tables or not (found := _FLUSHED_TO.search(line)):
            return False
        family, size = self.families[tables[0].family], _bytes(found[2])
        unseen = [table for table in tables if table not in self._completed]
        if len(unseen) == len(tables):
            self._flush(tables[0], size)
        flushes = [flush for table in tables if (flush := self._completed.get(table)) is not None]
        uncompressed = sum(family.lengths[flush] for flush in flushes)
        for flush in flushes:
            family.lengths[flush] = max(size * family.lengths[flush] // uncompressed, 1)
        family.uncompressed_flushes -= len(flushes)
        self._completed.update(dict.fromkeys(tables))
        if unseen and len(tables) > 1:
            self._count(tables[0]).are_runs = False
        return True

    def _compacted(self, found: re.Match[str], line: str) -> bool:
        if not (result := _RESULT.search(line, found.end())):
            return False
        outputs = list(filter(str.strip, line[found.end() : result.start()].split(",")))
        table = self._compacting.pop(found[1], None)
        if not (table := _sstable(outputs[0]) if outputs else table):
            return False
        family, count = self.families[table.family], self._count(table)
        family.compactions += 1
        inputs, before, after = int(found[2]), _bytes(result[2]), _bytes(result[3])
        family.compaction_bytes += after
        # The log does not tell a flush from a merged SSTable, but the size of the inputs does.
        took_flushes = before <= 3 * sum(family.lengths[-inputs:])
        family.add_drop(before, after, inputs - 1 if took_flushes else 0)
        count.live -= inputs
        count.older = max(count.older, -count.live)
        count.live += len(outputs)
        count.are_runs &= len(outputs) <= 1 and result[1] in (None, "0")
        return True

    def _count(self, table: _SSTable) -> _Count:
        count = self._counts[table.family]
        if count.table_id != table.table_id:  # The table was dropped and made again.
            self._recount(table.family)
            count.table_id = table.table_id
        return count

    def _recount(self, name: str) -> None:
        """Add the older SSTables to the depths so far, and count on from an empty table."""
        family, count = self.families[name], self._counts[name]
        for flush in range(count.since, len(family.depths)):
            family.depths[flush] += count.older
        family.has_older_tables |= count.older > 0
        count.live, count.older, count.since = 0, 0, len(family.depths)


def _sstable(path: str) -> _SSTable | None:
    folder, _, file_name = path.strip().replace("\\", "/").rpartition("/")
    family, table_id = _table_in(folder)
    if old := _OLD_FILE_NAME.fullmatch(file_name):
        family = f"{old[1]}.{old[2]}"
    return _SSTable(family, table_id, file_name) if family else None


@lru_cache(1024)
def _table_in(folder: str) -> tuple[str | None, str | None]:
    """The name and id that a folder gives: `keyspace/table-id`, and then `/.index` for an index."""
    found = _TABLE_FOLDER.search(folder)
    return (f"{found[1]}.{found[2]}{found[4] or ''}", found[3]) if found else (None, None)


def _bytes(size: str) -> int:
    if scaled := _SCALED.fullmatch(size):
        amount = round(float(scaled[1].replace(",", ".")) * 1024 ** " KMGT".index(scaled[2]))
    else:
        amount = int("".join(filter(str.isdecimal, size)))
    return min(amount, 10**15)
