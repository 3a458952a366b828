"""RocksDB's LOG: its EVENT_LOG_v1 lines, and the plain lines that say the same in part.

Events are searched and not parsed, as some versions cut their JSON and none escapes its strings.
"""

import re
from dataclasses import dataclass, field

from lsmkv.lab.simulation.engine_logs.families import (
    UNKNOWN,
    Family,
    Reader,
    file_counts,
    sorted_runs,
)
from lsmkv.lab.simulation.engine_logs.lines import Recent

_EVENT = re.compile(r'(?:"cf_name": ?"(.{0,999}?)", ?)?(?:"job": ?(-?\d+), ?)?"event": ?"(\w+)"')
_LSM_STATE = re.compile(r'"lsm_state": ?\[([\d, ]+)\]')
_INPUTS = re.compile(r'"files_L(\d+)": ?\[(\d[\d, ]*)\]')
_FAILED = re.compile(r'"status": ?"(?!OK"|O?K?$)')
_PLAIN = re.compile(
    r"\] (?:\[JOB (?P<job>\d+)\] (?:"
    r"Level-0 flush table #(?P<flushed>\d+): (?:started|(?P<length>\d{1,15}) bytes (?P<ok>OK)?)"
    r"|Generated table #(?P<output>\d+): \d+ keys, (?P<size>\d{1,15}) "
    r"|Compacting \d)"
    r"|Moved #\d+ files to level-\d+ (?P<moved>\d{1,15}) "
    r"|(?P<summary>Level summary|compacted to): )"
)
_SOURCE_LINE = re.compile(r"\.cc:\d+\] \[")
_LEVELS = re.compile(r"files\[([\d ]+)\]")
_STOPPED = re.compile(r" write-amplify\([^)]*\) (?!OK)\w\w")


@dataclass
class _Compaction:
    family: str | None = None
    started: bool = False
    input_bytes: int | None = None
    flushes: int = 0
    written: int = 0


@dataclass
class _OtherJob:
    """A flush or a recovery, unless it turns out to be a compaction that began before the log."""

    family: str | None = None
    flushes: list[tuple[str, int]] = field(default_factory=list)


class RocksDB(Reader):
    engine = "RocksDB"
    signature = re.compile(
        r" (?:RocksDB version: \d|EVENT_LOG_v1 \{|\[JOB \d+\] |\[[\w/]{0,99}\.cc:\d+\] |DB SUMMARY)"
        r"|^EVENT_LOG_v1 \{"
    )
    markers = (
        "EVENT_LOG_v1",
        "] Level-0 flush table #",
        "] Generated table #",
        "] Compacting ",
        "] Moved #",
        "] Level summary: ",
        "] compacted to: ",
        "Recovering from manifest",
    )
    depth_source = "from its level summaries"

    def __init__(self) -> None:
        super().__init__()
        self._runs: dict[str, int] = {}
        self._retracted: set[str] = set()
        self._ingestions = 0
        self._start_session()

    def _start_session(self) -> None:
        """Job numbers start again at each opening, but not when the log merely rolls over."""
        self._compactions: Recent[str, _Compaction] = Recent()
        self._others: Recent[str, _OtherJob] = Recent(1000)
        self._told_once: Recent[tuple[str, int], str] = Recent(1000)
        self._awaiting_summary: set[str] = set()
        self._stopped: set[str] = set()

    def read(self, line: str) -> bool:
        if (start := line.find("EVENT_LOG_v1")) >= 0:
            found = _EVENT.search(line, start, start + 1200)
            return self._event(found[3], found[2] or "", found[1], line) if found else False
        if found := _PLAIN.search(line):
            return self._plain(found, line)
        if "Recovering from manifest" in line:
            self._start_session()
            return True
        return False

    def finish(self) -> None:
        for family in self.families.values():  # The event does not name its family.
            family.left_out["ingestions"] = self._ingestions
        for name in self._retracted:
            family = self.families[name]
            for flush in reversed(range(len(family.lengths))):
                if not family.lengths[flush]:
                    del family.lengths[flush], family.depths[flush], family.compacted_before[flush]

    def _event(self, event: str, job: str, name: str | None, line: str) -> bool:
        match event:
            case "table_file_creation":
                number, size = _number("file_number", line), _number("file_size", line)
                if number is None or size is None:
                    return False
                if job in self._compactions or not _FAILED.search(line):
                    self._table("event", job, name or self._family_of(job), number, size)
            case "recovery_started":
                self._start_session()
            case "flush_started":
                self._compactions.pop(job, None)
            case "flush_finished":
                state, other = _LSM_STATE.search(line), self._others.pop(job, None)
                if state and other and other.flushes:
                    self._levels(other.flushes[-1][0], state[1], other.flushes[-1][1])
                return bool(state)
            case "compaction_started":
                self._others.pop(job, None)
                earlier = self._compactions.get(job, _Compaction())
                size = _number("input_data_size", line)
                inputs = dict(_INPUTS.findall(line))
                flushes = len(file_counts(inputs.get("0", ""))) if len(inputs) <= 2 else 0
                self._compactions[job] = _Compaction(earlier.family, True, size, flushes)
            case "compaction_finished":
                self._compaction_finished(job, line)
            case "blob_file_creation":
                size = _number("total_blob_bytes", line)
                self.families[name or self._family_of(job)].left_out["blob_bytes"] += size or 0
                return size is not None
            case "ingest_finished":
                self._ingestions += 1
        return True

    def _plain(self, found: re.Match[str], line: str) -> bool:
        source = _SOURCE_LINE.search(line, 0, found.start())
        start = source.end() if source else line.rfind("[", 0, found.start()) + 1
        name, job = line[start : found.start()], found["job"]
        if found["flushed"]:
            self._compactions.pop(job, None)
            self._others.setdefault(job, _OtherJob()).family = name
            if found["ok"]:
                self._table("plain", job, name, int(found["flushed"][:18]), int(found["length"]))
        elif found["output"]:
            self._compaction(job).family = name
            self._table("plain", job, name, int(found["output"][:18]), int(found["size"]))
        elif job:
            self._others.pop(job, None)
            self._compactions[job] = _Compaction(name, started=True)
        else:
            self.families[name].left_out["moved_bytes"] += int(found["moved"] or 0)
            if _STOPPED.search(line):
                self._stopped.add(name)
            if not (levels := _LEVELS.search(line, found.end())):
                return bool(found["moved"])
            # After an atomic flush, only this summary counts the new table: lsm_state does not.
            flush = None
            if found["summary"] == "Level summary" and name in self._awaiting_summary:
                self._awaiting_summary.remove(name)
                flush = len(self.families[name].lengths) - 1
            self._levels(name, levels[1], flush)
        return True

    def _family_of(self, job: str) -> str:
        known = self._compactions.get(job) or self._others.get(job)
        return "default" if known is None or known.family is None else known.family

    def _table(self, teller: str, job: str, name: str, number: int, size: int) -> None:
        """Most tables are told of twice, by an event and a plain line. Either one will do."""
        if not size or self._told_once.pop((job, number), teller) != teller:
            return
        self._told_once[job, number] = teller
        family = self.families[name]
        if compaction := self._compactions.get(job):
            compaction.family = name
            compaction.written += size
            family.compaction_bytes += size
            family.tables += 1
            return
        if name in self._runs:
            self._runs[name] += 1
        self._others.setdefault(job, _OtherJob()).flushes.append((name, len(family.lengths)))
        self._awaiting_summary.add(name)
        family.add_flush(size, self._runs.get(name, UNKNOWN))

    def _compaction(self, job: str) -> _Compaction:
        """The job is a compaction, so any tables of its own that were taken for flushes are not."""
        if job not in self._compactions:
            compaction = self._compactions[job] = _Compaction()
            for name, flush in self._others.pop(job, _OtherJob()).flushes:
                family = self.families[name]
                compaction.family = name
                family.compaction_bytes += family.lengths[flush]
                family.lengths[flush] = 0
                self._retracted.add(name)
        return self._compactions[job]

    def _compaction_finished(self, job: str, line: str) -> None:
        compaction = self._compaction(job)
        name = self._family_of(job)
        del self._compactions[job]
        family = self.families[name]
        family.compactions += 1
        if name in self._stopped:  # It read only a part of its input.
            self._stopped.remove(name)
        else:
            _count_output(family, compaction, line)
        if state := _LSM_STATE.search(line):
            self._levels(name, state[1], None)

    def _levels(self, name: str, summary: str, flush: int | None) -> None:
        family, counts = self.families[name], file_counts(summary)
        family.note_levels(counts)
        self._runs[name] = sorted_runs(counts)
        if flush is not None:
            family.depths[flush] = max(1, self._runs[name])


def _count_output(family: Family, compaction: _Compaction, finished: str) -> None:
    before, after = _number("num_input_records", finished), _number("num_output_records", finished)
    # The total is a last resort, as it counts the empty tables that were thrown away.
    if compaction.started and not compaction.written and after != 0:
        compaction.written = _number("total_output_size", finished) or 0
        family.compaction_bytes += compaction.written
    if compaction.input_bytes:
        family.add_drop(compaction.input_bytes, compaction.written, compaction.flushes)
    if before and after is not None:
        family.records.add(before, after)


def _number(name: str, line: str) -> int | None:
    """A number counts only if something follows it, as a cut could fall among its digits."""
    found = re.search(rf'"{name}": ?(\d{{1,15}})[,}}]', line)
    return int(found[1]) if found else None
