"""The format of the ledger's files: appended msgpack entries, never synced and harmless to lose.

    file     | file header | entry | ... |
    entry    | D7 6C 73 6A | payload size: u32 | checksum of the payload: u64 | payload |

A reader skips what is damaged and looks for the next marker. A full file is renamed to end in
`.old`, in place of the one before, so the two hold the latest 8 to 16 MiB.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgpack
from xxhash import xxh64_intdigest

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import Directory, MissingFileError
from lsmkv._errors import StorageError

FULL_BYTES = 8 << 20

_MARKER = b"\xd7lsj"
_ENTRY_HEADER = struct.Struct("<4sIQ")


def append_entries(directory: Directory, name: str, entries: list[Any]) -> bool:
    """Append entries to the file `name`, and return whether that worked. A failure is no error."""
    data = b"".join(
        _ENTRY_HEADER.pack(_MARKER, len(payload), xxh64_intdigest(payload)) + payload
        for payload in map(msgpack.packb, entries)
    )
    try:
        with directory.extend(name) as file:
            size = file.size()
            file.write(data if size else headers.file_header(headers.JOURNAL) + data, size)
    except StorageError:
        return False
    if size + len(data) >= FULL_BYTES:
        with suppress(StorageError):
            directory.rename(*generations(name))
    return True


def generations(name: str) -> tuple[str, str]:
    """The names of a ledger file's two generations, newest first."""
    return name, name + ".old"


def read_entries(directory: Directory, name: str) -> Iterator[Any]:
    """Every sound entry, oldest first."""
    contents: list[bytes] = []
    for generation in generations(name):  # in this order, a rename between them loses nothing
        with suppress(MissingFileError), directory.open(generation) as file:
            content = file.read_all()
            headers.has_header(content, headers.JOURNAL, file.path)
            if not (contents and contents[0] and content.startswith(contents[0])):
                contents.insert(0, content)
    for content in contents:
        for _, _, entry in parse_entries(content):
            yield entry


def parse_entries(content: bytes) -> Iterator[tuple[int, int, Any]]:
    """Each sound entry, with the offsets where it starts and ends."""
    at = content.find(_MARKER)
    while 0 <= at <= len(content) - _ENTRY_HEADER.size:
        _, size, checksum = _ENTRY_HEADER.unpack_from(content, at)
        start = at + _ENTRY_HEADER.size
        payload = memoryview(content)[start : start + size]
        resume = at + 1
        if len(payload) == size and xxh64_intdigest(payload) == checksum:
            with suppress(TypeError, ValueError, msgpack.UnpackException):
                entry = msgpack.unpackb(payload)
                resume = start + size
            if resume > at + 1:
                yield at, resume, entry
        at = content.find(_MARKER, resume)
