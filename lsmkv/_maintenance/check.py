"""Verifies every byte of a store. It changes nothing, and works beside a live writer."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from lsmkv._engine import recovery
from lsmkv._engine.accounting.ledger import LEDGER_NAME, SKETCHES_NAME
from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import (
    MANIFEST_NAME,
    Directory,
    File,
    MissingFileError,
    numbered_name,
    numbers_in,
)
from lsmkv._engine.disk.ledger_file import parse_entries
from lsmkv._engine.disk.lock import LOCK_NAME
from lsmkv._engine.disk.manifest import RESERVE_NAME, Manifest, TableEntry, read_manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
from lsmkv._engine.read.reader import Reader
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.table.table import Table
from lsmkv._errors import CorruptionError
from lsmkv._maintenance.salvage import (
    Gap,
    Record,
    Totals,
    log_parts,
    stored_length,
    table_parts,
    table_totals,
)

_ATTEMPTS = 100


@dataclass
class Findings:
    """What a check has found, and how much it has read. Each message names its file."""

    damage: list[str] = field(default_factory=list)
    # What a crash may leave in a sound store, and damage that costs no key or value.
    warnings: list[str] = field(default_factory=list)
    files: int = 0
    file_bytes: int = 0

    def count(self, file: File) -> None:
        self.files += 1
        self.file_bytes += file.size()


def check_store(directory: Directory) -> Findings:
    """Verify the manifest, the WALs, the ledger's files and every table."""
    with suppress(CorruptionError):  # a missing manifest is reported with the rest
        if not recovery.has_store(directory):
            raise recovery.no_store(directory.path)
    # A writer's work can look like damage, but not like the same damage twice.
    before: tuple[list[str], list[str]] = ([], [])
    for _ in range(_ATTEMPTS):
        findings = Findings()
        tables = _check_manifest_and_logs(directory, findings)
        _check_ledger_files(directory, findings)
        for name in (LOCK_NAME, RESERVE_NAME):
            with suppress(MissingFileError):
                findings.count(directory.open(name))
        now = (findings.damage, findings.warnings)
        if now in (before, ([], [])):
            break
        before = now
    for file, entry in tables:
        findings.count(file)
        try:
            findings.damage += _table_damage(file, entry)
        except CorruptionError as error:
            findings.damage.append(str(error))
    return findings


def _check_manifest_and_logs(
    directory: Directory, findings: Findings
) -> list[tuple[File, TableEntry | None]]:
    """Check the manifest and the WALs, and return the tables that are still to be checked.

    They are returned open, so that a merge may delete them meanwhile.
    """
    logs = recovery.open_logs(directory)
    entries: dict[int, TableEntry | None]
    try:
        recovery.has_store(directory)
        manifest = read_manifest(directory)
        findings.count(directory.open(MANIFEST_NAME))
        entries = {entry.number: entry for entry in manifest.tables}
        first_log = manifest.first_log
    except CorruptionError as error:
        findings.damage.append(str(error))
        entries = dict.fromkeys(numbers_in(directory.names(), "table"))
        first_log = min(logs, default=0)
    tables = []
    for number, entry in entries.items():
        try:
            tables.append((directory.open(numbered_name("table", number)), entry))
        except MissingFileError as error:
            findings.damage.append(f"{error.filename} is missing")
    _check_logs(
        directory, {n: log for n, log in logs.items() if n >= first_log}, first_log, findings
    )
    return tables


def _check_logs(
    directory: Directory, logs: dict[int, File], first_log: int, findings: Findings
) -> None:
    for log in logs.values():
        findings.count(log)
    try:
        debris = recovery.replay_logs(logs, first_log)[1]
    except CorruptionError as error:
        findings.damage.append(str(error))
        return
    for part in debris:
        path = os.path.join(directory.path, part.name)
        (number,) = numbers_in([part.name], "log")
        gaps = [isinstance(each, Gap) for each in log_parts(logs[number], number)]
        # Unless this WAL is cut off from the one before, its first gap is where the debris starts.
        unapplied = gaps[gaps.index(True) :] if part.offset and True in gaps else gaps
        if all(unapplied):
            findings.warnings.append(f"{path} has a torn or damaged end at offset {part.offset}")
        else:
            cause = f"at offset {part.offset}" if part.offset else "at its start or before it"
            findings.damage.append(
                f"{path} is damaged {cause}. The next writer sets aside the "
                f"{unapplied.count(False):,} sound writes after that"
            )


def _check_ledger_files(directory: Directory, findings: Findings) -> None:
    for name in (LEDGER_NAME, SKETCHES_NAME, f"{LEDGER_NAME}.old", f"{SKETCHES_NAME}.old"):
        with suppress(MissingFileError), directory.open(name) as file:
            findings.count(file)
            content = file.read_all()
            sound = 0
            if headers.has_header(content, headers.JOURNAL, file.path):
                sound = headers.FILE_HEADER
            for start, stop, _ in parse_entries(content):
                sound = stop if start == sound else sound
            if sound < len(content):
                findings.warnings.append(
                    f"{file.path} is damaged at offset {sound}. It holds history, and no data"
                )


def _table_damage(file: File, entry: TableEntry | None) -> Iterator[str]:
    """Yield a message for each fault in a table. Some faults raise CorruptionError instead."""
    size = file.size()
    if entry is not None and size != entry.file_bytes:
        yield f"{file.path} has {size} bytes and should have {entry.file_bytes}"
    gaps = []
    records = length = 0
    last_key = None
    for part in table_parts(file):
        if isinstance(part, Gap):
            gaps.append(part)
            continue
        records += len(part)
        for key, value in part:
            if last_key is not None and key <= last_key:
                raise CorruptionError(f"{file.path} has the key {shown(key)} out of order")
            last_key = key
            length += stored_length(key, value)
    if gaps:
        yield from (f"{file.path} is {gap}" for gap in gaps)
    elif table_totals(file) != Totals(records, length):
        yield f"{file.path} has no footer that agrees with its records"
    elif entry is not None and (entry.records, entry.length) != (records, length):
        yield f"{file.path} is not the table that the manifest describes"
    else:
        _check_indexes(file)


def _check_indexes(file: File) -> None:
    """Look every record up as the store would: by the fences, and by the filter and the slots.

    It comes after every byte has been read, as a disk error under a mapping would be a SIGBUS.
    """
    size = file.size()
    readers = []
    for mapped in (False, True):
        stack = Stack(Manifest(""), [Table(file, size, mapped)])
        holder = ReadStateHolder(ReadState(Memtable(0), (), stack), file.path)
        readers.append((Reader(holder), stack.counters))
    forward = readers[0][0].scan()
    for part in table_parts(file):
        records: list[Record] = [] if isinstance(part, Gap) else part
        for key, value in records:
            sound = value is None or next(forward, None) == (key, value)
            for reader, counters in readers:
                hits = counters.hits  # tells a tombstone from an absent key
                sound = sound and reader.get(key) == value and counters.hits > hits
            if not sound:
                raise CorruptionError(f"{file.path} has an index that misses the key {shown(key)}")
    if stray := next(forward, None):
        raise CorruptionError(f"{file.path} has an index that adds the key {shown(stray[0])}")


def shown(key: bytes) -> str:
    """A key as a message shows it, cut to 40 bytes."""
    return repr(key[:40]) + ("..." if len(key) > 40 else "")
