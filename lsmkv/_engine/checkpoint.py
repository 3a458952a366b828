"""Copying a store, as of one sequence number, into a new folder."""

import errno
from contextlib import suppress

from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.disk.manifest import RESERVE_NAME, keep_reserve, write_manifest
from lsmkv._engine.disk.wal import write_wal
from lsmkv._engine.read.read_state import ReadState
from lsmkv._engine.recovery import has_store
from lsmkv._errors import CorruptionError, StorageError

_COPY_BYTES = 8 << 20


def write_checkpoint(read_state: ReadState, sequence: int, target: Directory) -> None:
    """Copy the tables, write the memtables as one WAL, and write the manifest last.

    It reads through the read state's own descriptors, so a merge may delete the files meanwhile.
    """
    with WriterLock(target, create=False):
        check_vacant(target)
        target.sync_path()
        _fill(read_state, sequence, target)


def check_vacant(target: Directory) -> None:
    """Raise StorageError if the folder holds a store, or a part of one."""
    with suppress(CorruptionError):
        if not has_store(target):
            return
    raise StorageError(errno.EEXIST, "A store, or a part of one, is already here", target.path)


def _fill(read_state: ReadState, sequence: int, target: Directory) -> None:
    manifest = read_state.stack.manifest
    names = [numbered_name("table", entry.number) for entry in manifest.tables]
    wal_name = numbered_name("log", manifest.first_log)
    try:
        for name, table in zip(names, read_state.stack.tables, strict=True):
            with target.create(name) as file:
                for offset in range(0, table.file.size, _COPY_BYTES):
                    file.write(table.file.read(offset, _COPY_BYTES), offset)
        values = {}
        for memtable in reversed(read_state.sealed):
            values.update(memtable.values_at(memtable.count()))
        values.update(read_state.active.values_at(sequence))
        if values:
            names.append(wal_name)
            with target.create(wal_name) as file:
                write_wal(file, manifest.first_log, values)
        keep_reserve(target)  # so that the copy can be cleared, even if its disk is full by then
    except BaseException:
        target.discard([*names, RESERVE_NAME])
        raise
    # Once the manifest may be there, removals could leave a copy that opens without its WAL.
    write_manifest(target, manifest, names)
