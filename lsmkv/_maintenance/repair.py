"""Salvages what is readable in a damaged store into a new one. The original is only read."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter

import compaction
from lsmkv._engine import policies, recovery
from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.checkpoint import check_vacant, write_checkpoint
from lsmkv._engine.disk.files import (
    MANIFEST_NAME,
    Directory,
    File,
    MissingFileError,
    numbered_name,
    numbers_in,
)
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.disk.manifest import Manifest, TableEntry, read_manifest
from lsmkv._engine.engine import WritableEngine
from lsmkv._engine.options import Options
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.table.deleted_ranges import is_deleted
from lsmkv._errors import CorruptionError, LockedError, PolicyError
from lsmkv._maintenance.check import shown
from lsmkv._maintenance.salvage import (
    Gap,
    Record,
    is_compressed,
    log_parts,
    table_parts,
    table_totals,
)

_OPTIONS = Options(
    memtable_bytes=16 << 20,
    sync=False,
    background=True,
    bloom_bits=10,
    read_mode="pread",
    read_cost=0,
)

_UNKNOWN = -1  # the totals of a table whose footer is lost too

Report = Callable[[str], None]


def repair_store(source: Directory, target_path: str) -> tuple[int, list[str]]:
    """Salvage `source` into a new store. Returns its count of keys and a message for each loss."""
    try:
        lock = WriterLock(source, create=False)
    except LockedError:
        raise LockedError(f"{source.path} is locked: close the writer that has it open") from None
    with lock:
        return _repair(source, target_path)


def _repair(source: Directory, target_path: str) -> tuple[int, list[str]]:
    losses: list[str] = []
    policy = None
    try:
        if not recovery.has_store(source):
            raise recovery.no_store(source.path)
        manifest = read_manifest(source)
        with suppress(PolicyError):
            policy = policies.stored_policy(manifest, source.path)
    except CorruptionError:
        losses.append(
            f"{os.path.join(source.path, MANIFEST_NAME)} is missing or damaged. The order of the "
            "files is inferred, a missing file cannot be noticed, and the keys of a large "
            "delete_range are back unless a merge had dropped them"
        )
        manifest = _inferred_manifest(source)
    options = _OPTIONS._replace(compression=manifest.compression).checked()
    with Directory(target_path, source.system, create=True, like=source) as target:
        check_vacant(target)
        keys = _build(target, _salvage(source, manifest, losses.append), policy, options)
    return keys, losses


def _build(
    target: Directory,
    batches: Iterator[list[Record]],
    policy: compaction.Policy | None,
    options: Options,
) -> int:
    """Write the records to a store in `target`, and return its number of keys.

    It works in a scratch store, so that an interrupted repair leaves no store that opens.
    """
    with tempfile.TemporaryDirectory(prefix="repair-", dir=target.path) as scratch:
        engine = WritableEngine(Directory(scratch, target.system), options, None, create=True)
        try:
            for records in batches:
                engine.writer.write(b"", None, dict(records))
            engine.compact()
            if policy is not None:
                engine.set_policy(policy)
            read_state = engine.holder.current()
            write_checkpoint(read_state, read_state.active.count(), target)
            keys = int(read_state.stack.manifest.tables[0].records)
            del read_state  # Windows may not remove a folder whose files are open
        finally:
            engine.close(flush=False)
    return keys


def _salvage(source: Directory, manifest: Manifest, lost: Report) -> Iterator[list[Record]]:
    """Every sound record, oldest first."""
    for number, _, _, records in manifest.tables:
        try:
            file = source.open(numbered_name("table", number))
        except MissingFileError as error:
            lost(f"{error.filename} is missing, with its {records:,} records")
            continue
        edges = manifest.deleted_edges(number)
        with file:
            for block in _salvage_table(file, records, lost):
                if kept := [record for record in block if not is_deleted(edges, record[0])]:
                    yield kept

    logs = recovery.open_logs(source)
    logs = {number: log for number, log in logs.items() if number >= manifest.first_log}
    gaps = 0
    for number, log in logs.items():
        for part in log_parts(log, number):
            if isinstance(part, Gap):
                gaps += 1
                lost(f"{log.path} is {part}, with the writes that were there")
            else:
                yield part
    if not gaps and _has_break(logs, manifest.first_log):
        lost(f"a log in {source.path} is missing or cut short, with the writes that were there")


def _has_break(logs: dict[int, File], first_log: int) -> bool:
    try:
        return bool(recovery.replay_logs(logs, first_log)[1])
    except CorruptionError:
        return True


def _salvage_table(file: File, expected: int, lost: Report) -> Iterator[list[Record]]:
    """Yield a table's sound blocks, and report what is lost if they are not `expected` records."""
    found = 0
    after = ""
    gaps: list[str] = []
    open_gaps = 0  # those that no sound key follows yet
    for part in table_parts(file):
        if isinstance(part, Gap):
            gaps.append(f"{file.path} is {part}{after}")
            open_gaps += 1
            continue
        for index in range(-open_gaps, 0):
            gaps[index] += f", before the key {shown(part[0][0])}"
        open_gaps = 0
        after = f", after the key {shown(part[-1][0])}"
        found += len(part)
        yield [(key, value and bytes(value)) for key, value in part]
    if found != expected:  # otherwise any damage was to indexes, which are built afresh
        for gap in gaps:
            lost(gap)
        of = "an unknown number" if expected == _UNKNOWN else f"{expected:,}"
        lost(f"{file.path} gave {found:,} records of {of}")


def _inferred_manifest(source: Directory) -> Manifest:
    """Make up a manifest that names every table and WAL in the folder."""
    names = source.names()
    entries, compression = [], "none"
    for number in numbers_in(names, "table"):
        with source.open(numbered_name("table", number)) as file:
            records, length = table_totals(file) or (_UNKNOWN, _UNKNOWN)
            entries.append(TableEntry(number, file.size(), length, records))
            compression = "zstd" if is_compressed(file) else compression
    first_log = min(numbers_in(names, "log"), default=0)
    return Manifest("", None, _likely_order(source, entries), first_log, compression=compression)


def _likely_order(source: Directory, entries: list[TableEntry]) -> tuple[TableEntry, ...]:
    """Put tables whose manifest is lost in their likely order, oldest first.

    A merge beneath newer tables gives old records a high number. So the lengths that the ledger
    has for the last stack decide, if they fit.
    """
    by_length = sorted(entries, key=attrgetter("length"))
    ledger = Ledger(source, Stack(Manifest("", step=sys.maxsize), []))
    for step in reversed(ledger.steps(sys.maxsize)[-2:]):
        if sorted(step.sizes) == [entry.length for entry in by_length]:
            places = sorted(range(len(entries)), key=step.sizes.__getitem__)
            return tuple([entry for _, entry in sorted(zip(places, by_length, strict=True))])
    return tuple(entries)
