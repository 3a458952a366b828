"""Reads a store's folder: opens the manifest's tables, and replays each live WAL to a memtable."""

import errno
import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from lsmkv._engine.disk.files import (
    MANIFEST_NAME,
    Directory,
    File,
    MissingFileError,
    numbered_name,
    numbers_in,
)
from lsmkv._engine.disk.full_disk import is_full_disk
from lsmkv._engine.disk.manifest import Manifest, read_manifest
from lsmkv._engine.disk.wal import WalReader
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.read.read_state import ReadState
from lsmkv._engine.read.stack import Stack, open_table, table_file
from lsmkv._engine.table.table import Table
from lsmkv._errors import CorruptionError, StorageError

_READ_ATTEMPTS = 100

Identity = tuple[int, int]
Replayed = dict[Identity, tuple[WalReader, Memtable]]


class Debris(NamedTuple):
    """The part of a WAL that could not be applied."""

    name: str
    offset: int
    data: bytes


def has_store(directory: Directory) -> bool:
    """Whether the folder holds a store. Raises CorruptionError if it has data but no manifest."""
    names = directory.names()
    if MANIFEST_NAME in names:
        return True
    if numbers_in(names, "table") or numbers_in(names, "log"):
        # A listing can miss the manifest at the moment that a writer replaces it.
        with suppress(MissingFileError), directory.open(MANIFEST_NAME):
            return True
        path = os.path.join(directory.path, MANIFEST_NAME)
        raise CorruptionError(f"{path} is missing, but the store has data; see `lsmkv repair`")
    return False


def no_store(path: str) -> StorageError:
    return MissingFileError(errno.ENOENT, "No lsmkv store is here", path)


def open_logs(directory: Directory) -> dict[int, File]:
    """Open every WAL in the folder. Returns them by number, oldest first."""
    logs = {}
    for number in numbers_in(directory.names(), "log"):
        with suppress(MissingFileError):
            logs[number] = directory.open(numbered_name("log", number))
    return logs


class Recovery:
    """Builds read states from the files, and changes nothing on disk.

    It keeps what it has read, so a later read state costs only what is new.
    """

    def __init__(self, mapped: bool) -> None:
        self._mapped = mapped
        self._tables: dict[Identity, Table] = {}
        self._logs: Replayed = {}

    def read(self, directory: Directory) -> tuple[Stack, list[Memtable], list[Debris]]:
        """Return the tables, a memtable for each live WAL, oldest first, and the WALs' debris.

        The WALs are opened before the manifest is read. So beside a live writer, a WAL that goes
        away is either open already or in one of that manifest's tables.
        """
        replayed, self._logs = self._logs, {}  # after a failure, they are read from the start
        logs = open_logs(directory)
        manifest = read_manifest(directory)
        tables = []
        for entry in manifest.tables:
            file = table_file(directory, entry)
            identity = file.identity
            table = self._tables.get(identity) or open_table(file, entry, self._mapped)
            tables.append((identity, table))
        stack = Stack(manifest, [table for _, table in tables])
        live = {number: file for number, file in logs.items() if number >= manifest.first_log}
        memtables, debris = replay_logs(live, manifest.first_log, replayed)
        self._tables, self._logs = dict(tables), replayed
        return stack, memtables, debris

    def read_beside_writer(self, directory: Directory) -> ReadState:
        """Read the store as it is now, and try again if a writer's work gets in the way.

        That work can look like damage, but not like the same damage twice.
        """
        if not has_store(directory):
            raise no_store(directory.path)
        last_complaint = None
        for _ in range(_READ_ATTEMPTS):
            try:
                stack, memtables, _ = self.read(directory)
            except CorruptionError as error:
                if str(error) == last_complaint:
                    raise
                last_complaint = str(error)
            else:  # only the newest WAL can still grow
                active = memtables.pop() if memtables else Memtable(stack.manifest.first_log)
                return ReadState(active, tuple(reversed(memtables)), stack)
        raise StorageError(
            errno.EBUSY, "The store changes too quickly to be opened", directory.path
        )


def replay_logs(
    logs: dict[int, File], first_log: int, replayed: Replayed | None = None
) -> tuple[list[Memtable], list[Debris]]:
    """The longest prefix of history that the WALs hold, oldest first, and what lies beyond it.

    It goes on from `replayed`, an earlier call's work, and brings that up to date.
    """
    replayed = {} if replayed is None else replayed
    earlier = replayed.copy()
    replayed.clear()
    memtables = []
    debris = []
    previous = None
    first_break = None
    for number, file in sorted(logs.items()):
        identity = file.identity
        reader, memtable = earlier.get(identity) or (WalReader(file, number), Memtable(number))
        link = reader.link
        if link is not None and (link == previous if previous else link[0] < first_log):
            memtable.update(reader.replay())
            memtable.written = reader.offset
            memtables.append(memtable)
            replayed[identity] = (reader, memtable)
            previous = (number, reader.data_end)
            first_break = f"{file.path} is damaged or cut short at offset {reader.offset}"
            if identity in earlier and reader.stopped_at_zeros():
                continue  # its end was examined then
        elif first_break is None:
            first_break = f"{file.path} is damaged at offset 0, or a log before it is missing"
        if rest := reader.rest():
            if reader.rest_was_synced():
                raise CorruptionError(f"{first_break}, among writes that had been synced")
            debris.append(Debris(numbered_name("log", number), reader.offset, rest))
    if logs:
        memtables = memtables or [Memtable(0)]
        # One install must retire every WAL past the break, or they would look sound afterwards.
        memtables[-1].number = max(logs)
    return memtables, debris


def set_aside(directory: Directory, debris: Debris) -> None:
    """Keep bytes that may be a torn write and may be damage. The next install syncs the name."""
    name = debris.name + ".aside"
    fate = f"set aside in {os.path.join(directory.path, name)}"
    try:
        with directory.create(name) as file:
            file.write(debris.data, 0)
            file.sync()
    except StorageError as error:
        if not is_full_disk(error):
            raise
        directory.discard([name])
        fate = "dropped, as the disk is full"
    warnings.warn(
        f"{os.path.join(directory.path, debris.name)} is torn or damaged at offset "
        f"{debris.offset}. Earlier writes are kept, and the {len(debris.data)} bytes from there "
        f"on are {fate}",
        RuntimeWarning,
        stacklevel=2,
    )


def garbage(directory: Directory, manifest: Manifest, unfinished: Iterable[int] = ()) -> list[str]:
    """The tables and WALs that `manifest` does not need, less the tables still being written.

    Other people's files have other names.
    """
    names = directory.names()
    live = {entry.number for entry in manifest.tables}.union(unfinished)
    tables = [number for number in numbers_in(names, "table") if number not in live]
    logs = [number for number in numbers_in(names, "log") if number < manifest.first_log]
    return [numbered_name("table", n) for n in tables] + [numbered_name("log", n) for n in logs]
