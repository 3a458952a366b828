"""The manifest says which files make up the store. Replacing it is what installs a step.

    | file header | checksum of the rest: u64 | a msgpack map with the fields of Manifest |

The reserve is a file of one block. A manifest that is written over it needs no free space, which is
how `clear` is installed on a full disk.
"""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
from xxhash import xxh64_digest

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import MANIFEST_NAME, Directory
from lsmkv._engine.raw.arguments import KEYS_END
from lsmkv._errors import CorruptionError

_NEXT_NAME = MANIFEST_NAME + ".new"
RESERVE_NAME = "reserve.lsmkv"
_RESERVE_BYTES = 1024
_LARGEST_NUMBER = 1 << 59

COMPRESSIONS = ("none", "zstd")


class TableEntry(NamedTuple):
    """What the manifest says of a table. `length` counts its keys and values alone."""

    number: int
    file_bytes: int
    length: int
    records: int


class DeletedRange(NamedTuple):
    """The keys with `start <= key < stop` are deleted from every table numbered under `below`.

    A merge that begins later leaves them out, and its output has a higher number.
    """

    start: bytes
    stop: bytes | None  # None is after every key
    below: int

    def contains(self, other: "DeletedRange") -> bool:
        return self.start <= other.start and (other.stop or KEYS_END) <= (self.stop or KEYS_END)


class Manifest(NamedTuple):
    """The durable state of a store: its tables, its first live WAL, and its policy."""

    policy: str
    # The policy's state as msgpack of its own, or None for a policy that starts afresh.
    policy_state: bytes | None = None
    tables: tuple[TableEntry, ...] = ()  # oldest first
    first_log: int = 1  # earlier WALs are in the tables
    next_table: int = 1
    step: int = 0  # how many have been taken
    unshown_reads: int = 0  # served since the last step, as of the last close
    compression: str = "none"  # of new values
    deleted_ranges: tuple[DeletedRange, ...] = ()

    def deleted_edges(self, table: int) -> list[bytes]:
        """The starts and stops of what is deleted from the table of this number, in order."""
        edges: list[bytes] = []
        ranges = [each for each in self.deleted_ranges if table < each.below]
        for start, stop in sorted([(each.start, each.stop or KEYS_END) for each in ranges]):
            if edges and start <= edges[-1]:
                edges[-1] = max(edges[-1], stop)
            else:
                edges += [start, stop]
        return edges


def read_manifest(directory: Directory) -> Manifest:
    """Read and verify the manifest. Raises CorruptionError, or VersionError for a newer one."""
    with directory.open(MANIFEST_NAME) as file:
        data = file.read_all()
    start = headers.FILE_HEADER + 8
    if headers.has_header(data, headers.MANIFEST, file.path) and (
        data[headers.FILE_HEADER : start] == xxh64_digest(data[start:])[::-1]
    ):
        try:
            return _parse(msgpack.unpackb(data[start:]))
        except (KeyError, TypeError, ValueError, msgpack.UnpackException):
            pass
    path = os.path.join(directory.path, MANIFEST_NAME)
    raise CorruptionError(f"{path} is {'damaged' if data else 'empty'}; see `lsmkv repair`")


def _parse(fields: Any) -> Manifest:
    tables = tuple(TableEntry(*entry) for entry in fields["tables"])
    ranges = tuple(DeletedRange(*each) for each in fields.get("deleted_ranges", ()))
    manifest = Manifest(**{**fields, "tables": tables, "deleted_ranges": ranges})
    numbers = [manifest.first_log, manifest.next_table, manifest.step, manifest.unshown_reads]
    numbers += [number for entry in tables for number in entry]
    numbers += [each.below for each in ranges]
    if not (
        all(type(number) is int and 0 <= number < _LARGEST_NUMBER for number in numbers)
        and all(entry.number < manifest.next_table for entry in tables)
        and all(each.below <= manifest.next_table for each in ranges)
        and all(isinstance(each.stop, bytes | None) and each.stop != b"" for each in ranges)
        and all(b"" <= each.start < (each.stop or KEYS_END) <= KEYS_END for each in ranges)
        and isinstance(manifest.policy, str)
        and manifest.compression in COMPRESSIONS
        and isinstance(manifest.policy_state, bytes | None)
    ):
        raise ValueError("a field has the wrong type or range")
    return manifest


def keep_reserve(directory: Directory) -> None:
    """Make the reserve, unless it is there."""
    if directory.size_of(RESERVE_NAME) < _RESERVE_BYTES:
        with directory.extend(RESERVE_NAME) as file:
            file.write(bytes(_RESERVE_BYTES), 0)
            file.sync()


def write_manifest(
    directory: Directory,
    manifest: Manifest,
    new_files: Sequence[str] = (),
    in_reserve: bool = False,
) -> None:
    """Replace the manifest, durably. It first syncs `new_files`, which only this manifest names.

    They are removed if they or the manifest cannot be written. After a later failure, either
    manifest may be the one on disk, so the files of both stay.
    """
    fields, version = manifest._asdict(), headers.COMPRESSED
    if manifest.compression == "none":
        del fields["compression"]
        version = headers.PLAIN
    if manifest.deleted_ranges:
        version = headers.DELETED_RANGES
    else:
        del fields["deleted_ranges"]
    body = msgpack.packb(fields)
    content = headers.file_header(headers.MANIFEST, version) + xxh64_digest(body)[::-1] + body
    name = RESERVE_NAME if in_reserve else _NEXT_NAME
    try:
        _sync_files(directory, new_files)
        with directory.extend(name) if in_reserve else directory.create(name) as file:
            file.write(content, 0)
            if in_reserve:
                file.truncate(len(content))
            file.sync()
    except BaseException:
        directory.discard([_NEXT_NAME, *new_files])
        raise
    directory.rename(name, MANIFEST_NAME)
    directory.sync()


def _sync_files(directory: Directory, names: Sequence[str]) -> None:
    for name in names:
        with directory.open(name) as file:
            file.sync()
    if names:
        directory.sync()
