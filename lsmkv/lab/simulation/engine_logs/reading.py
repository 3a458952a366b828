"""Tell a log from a trace by its content, and read one engine's log files as one history."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lsmkv.lab.simulation.engine_logs.cassandra import Cassandra
from lsmkv.lab.simulation.engine_logs.families import Family, Reader
from lsmkv.lab.simulation.engine_logs.leveldb import LevelDB
from lsmkv.lab.simulation.engine_logs.lines import MarkedLines, blocks
from lsmkv.lab.simulation.engine_logs.rocksdb import RocksDB

# RocksDB comes before LevelDB, whose messages it inherited.
_READERS = (RocksDB, Cassandra, LevelDB)
_NOT_READ = {
    "Pebble": re.compile(r"\[JOB \d+\] (?:flush[ei]|compacting|WAL created|MANIFEST created)"),
    "goleveldb": re.compile(r"\d (?:db@open|log@legend|memdb@flush|table@compaction) "),
}
_LOG_NAME = re.compile(r"(\w+_)?LOG(\..*)?|(debug|system)\.log(\..*)?")
_LOG_LINE = re.compile(r"^\d{4}/\d\d/\d\d-\d\d:\d\d:\d\d\.\d+ \w+ ", re.MULTILINE)
_CLOCK = re.compile(r":\d\d:\d\d")
_SYSTEM_TABLE = re.compile(r"system(?:_(?:schema|auth|distributed|traces|views))?\.")
_ENGINES = "RocksDB, LevelDB or Cassandra"


class EngineLog(NamedTuple):
    engine: str
    depth_source: str
    families: dict[str, Family]
    """Those that have a flush, with the most flushes first, and Cassandra's own tables last."""
    lines: dict[str, int]
    """The `total`, the `used`, those `skipped` as cut or damaged, and those `repeated`."""

    def choose(self, wanted: str | None) -> str:
        """The full name of a family. Cassandra's keyspace may be left out if that is no matter."""
        if wanted is None or wanted in self.families:
            return next(iter(self.families)) if wanted is None else wanted
        ending = f".{wanted.lower()}"
        matches = [name for name in self.families if f".{name.lower()}".endswith(ending)]
        if len(matches) == 1:
            return matches[0]
        problem = "several families are" if matches else "the log has no flush of a family"
        names = ", ".join(matches or self.families)
        raise ValueError(f"{problem} named {wanted!r}; choose from {names}")


def is_log(path: Path) -> bool:
    """A folder stands for the logs in it. A pipe is never a log, as a log is read twice."""
    return path.is_dir() or (path.is_file() and _reader_for(path) is not None)


def read_log(paths: Sequence[Path]) -> EngineLog:
    """The files may be in any order, and may overlap. Raises ValueError if they have no flush."""
    files = [file for path in paths for file in _log_files(path)]
    kinds: dict[type[Reader], Path] = {}
    for file in files:
        if not (kind := _reader_for(file)):
            raise ValueError(f"{file} is not a log of {_ENGINES}")
        if kind is not Reader:
            kinds.setdefault(kind, file)
    if len(kinds) > 1:
        which = " and ".join(f"{file} is {kind.engine}'s" for kind, file in kinds.items())
        raise ValueError(f"give the logs of one database: {which}")
    shown = str(paths[0]) + (" and the other files" if len(paths) > 1 else "")
    if not kinds:
        raise ValueError(f"{shown}: the log has no flush, so there is nothing to simulate")
    reader = next(iter(kinds))()
    lines = MarkedLines(files, reader.markers)
    was_read = Counter(map(reader.read, lines))
    used, skipped = was_read[True], was_read[False]
    reader.finish()
    flushed = [(name, family) for name, family in reader.families.items() if family.lengths]
    if not flushed:
        raise ValueError(
            f"{shown}: this {reader.engine} log has no flush, so there is nothing to simulate "
            f"({lines.total:,} lines, of which {skipped:,} were skipped as cut or damaged). "
            + (
                "Flushes are in debug.log, or in system.log before version 2.2."
                if isinstance(reader, Cassandra)
                else "Each opening starts a new LOG: add the LOG.old files, or name their folder."
            )
        )
    for _, family in flushed:
        family.note_older_inputs()
    flushed.sort(key=lambda item: (-len(item[1].lengths), -sum(item[1].lengths), item[0]))
    if isinstance(reader, Cassandra):
        flushed.sort(key=lambda item: bool(_SYSTEM_TABLE.match(item[0])))
    counts = {"total": lines.total, "used": used, "skipped": skipped, "repeated": lines.repeated}
    return EngineLog(reader.engine, reader.depth_source, dict(flushed), counts)


def _log_files(path: Path) -> list[Path]:
    if not path.is_dir():
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a regular file; save the log to a file first")
        return [path]
    files = [file for file in path.iterdir() if _LOG_NAME.fullmatch(file.name) and file.is_file()]
    if not files:
        raise FileNotFoundError(f"{path} is a folder with no LOG, debug.log or system.log in it")
    return sorted(files, key=lambda file: file.stat().st_mtime_ns)


def _reader_for(path: Path) -> type[Reader] | None:
    """`Reader` itself stands for a log that has too little in it to tell the engine by."""
    # The name decides only for an empty file.
    looks_like_log = bool(_LOG_NAME.fullmatch(path.name)) or path.suffix.lower() == ".log"
    with warnings.catch_warnings(action="ignore"):  # Damage is reported when the log is read.
        for number, block in enumerate(blocks(path)):
            for engine, signature in _NOT_READ.items():
                if not number and signature.search(block):
                    raise ValueError(f"{path} is a log of {engine}; only {_ENGINES} can be read")
            # An engine's lines can start far into the log of the program that embeds it.
            for kind in _READERS:
                hinted = not number or any(marker in block for marker in kind.markers)
                if hinted and (found := kind.signature.search(block)):
                    start = block.rfind("\n", 0, found.start()) + 1
                    if not block.startswith("#", start):  # A trace's comment may quote a log.
                        return kind
            if not number:
                looks_like_log = bool(_LOG_LINE.search(block))
                if not _CLOCK.search(block):
                    break
    return Reader if looks_like_log else None
