"""The manifest says which files make up the store. Replacing it is what commits a step.

| file header | checksum of the rest: u64 | a msgpack map with the fields of Manifest |
"""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
from xxhash import xxh64_digest

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import MANIFEST_NAME, Directory
from lsmkv._errors import CorruptionError

_NEXT_NAME = MANIFEST_NAME + ".new"
_LARGEST_NUMBER = 1 << 59

COMPRESSIONS = ("none", "zstd")


class TableEntry(NamedTuple):
    number: int
    file_bytes: int
    length: int
    records: int


class Manifest(NamedTuple):
    policy: str
    # The policy's state as msgpack of its own, or None for a policy that starts afresh.
    policy_state: bytes | None = None
    tables: tuple[TableEntry, ...] = ()  # oldest first
    first_log: int = 1  # earlier logs are in the tables
    next_table: int = 1
    step: int = 0  # how many have been taken
    unshown_reads: int = 0  # served since the last step, as of the last close
    compression: str = "none"  # of new values


def read_manifest(directory: Directory) -> Manifest:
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
    manifest = Manifest(**{**fields, "tables": tables})
    numbers = [*manifest[3:-1], *(number for entry in tables for number in entry)]
    if not (
        all(type(number) is int and 0 <= number < _LARGEST_NUMBER for number in numbers)
        and all(entry.number < manifest.next_table for entry in tables)
        and isinstance(manifest.policy, str)
        and manifest.compression in COMPRESSIONS
        and isinstance(manifest.policy_state, bytes | None)
    ):
        raise ValueError("a field has the wrong type or range")
    return manifest


def write_manifest(directory: Directory, manifest: Manifest, new_files: Sequence[str] = ()) -> None:
    """Commit. `new_files`, which only this manifest names, are removed if it cannot be written.

    After a later failure, either manifest may be the one on disk, so the files of both stay.
    """
    fields, version = manifest._asdict(), headers.COMPRESSED
    if manifest.compression == "none":
        del fields["compression"]
        version = headers.PLAIN
    header, body = headers.file_header(headers.MANIFEST, version), msgpack.packb(fields)
    try:
        with directory.create(_NEXT_NAME) as file:
            file.write(header + xxh64_digest(body)[::-1] + body, 0)
            file.sync()
    except BaseException:
        directory.discard([_NEXT_NAME, *new_files])
        raise
    directory.rename(_NEXT_NAME, MANIFEST_NAME)
    directory.sync()
