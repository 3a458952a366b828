"""Reads tables and WALs from end to end, and carries on past damage. For `check` and `repair`.

It trusts no index and shares no parser with the store, so each is a check on the other.
docs/formats.md has the layouts.
"""

import errno
import re
import struct
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from xxhash import xxh64_intdigest

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import File
from lsmkv._engine.raw import zstd
from lsmkv._errors import StorageError

Record = tuple[bytes, bytes | None]

_FRAME = struct.Struct("<QIBB")
_FOOTER = struct.Struct("<QQQ")
_DATA_KIND = 1
_FOOTER_KIND = 5
_DICTIONARY_KIND = 6
_KIND_AND_CODEC = re.compile(rb"[\x01-\x06]\x00")
_LARGEST_FRAME = 1 << 29
_LARGE_FRAME = 1 << 16
_SEARCH_BYTES = 1 << 20
_PAGE = 4096

_ENTRY = struct.Struct("<II")
_SYNC_MARK = 0xC35A9EF1
_LINK_BYTES = 16


class Gap(NamedTuple):
    """A span of a file. Outside `_frames`, it is always one whose bytes are damaged."""

    start: int
    stop: int

    def __str__(self) -> str:
        return f"damaged at offset {self.start} ({self.stop - self.start:,} bytes)"


class Totals(NamedTuple):
    """What a table's footer says."""

    records: int
    length: int


class Expanded(bytes):
    """A value that its table holds compressed."""

    stored_size: int


def stored_length(key: bytes, value: bytes | None) -> int:
    return len(key) + (value.stored_size if isinstance(value, Expanded) else len(value or b""))


class _Dictionaries:
    """Finds a table's dictionaries. It has each twice: before its first use, and near the end."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._contents: dict[int, bytes] = {}
        self._contexts: dict[int, Any] = {}
        self._searched = False

    def note(self, kind: int | None, payload: bytes) -> None:
        if kind == _DICTIONARY_KIND and payload:
            self._contents.setdefault(payload[0], payload[1:])

    def expand(self, stored: bytes) -> Expanded | None:
        """Decompress a value. None if it is malformed, or its dictionary's copies are lost."""
        if stored and stored[0] not in self._contents and not self._searched:
            self._searched = True
            for _, kind, payload in _frames(self._file):
                self.note(kind, payload)
        if not stored or stored[0] not in self._contents:
            return None
        library, frame = zstd.library(), zstd.MAGIC + stored[1:]
        try:
            zstd.checked_size(library, frame)
            if stored[0] not in self._contexts:
                self._contexts[stored[0]] = zstd.new_decompressor(self._contents[stored[0]])
            value = Expanded(self._contexts[stored[0]].decompress(frame))
        except library.ZstdError:
            return None
        value.stored_size = len(stored)
        return value


def table_parts(file: File) -> Iterator[list[Record] | Gap]:
    """Each data block's records and each gap, in the order of the file."""
    size = file.size()
    if not headers.has_header(_read(file, 0, headers.FILE_HEADER), headers.TABLE, file.path):
        yield Gap(0, min(size, headers.FILE_HEADER))
    dictionaries = _Dictionaries(file)
    lost = None  # blocks in a row that cannot be read are one gap
    for span, kind, payload in _frames(file):
        dictionaries.note(kind, payload)
        records = (
            _records(payload, 0, len(payload), dictionaries.expand) if kind == _DATA_KIND else []
        )
        if kind in (None, _DATA_KIND) and not records:
            lost = Gap((lost or span).start, span.stop)
            continue
        yield from filter(None, (lost, records))
        lost = None
    if lost:
        yield lost


def _frames(file: File) -> Iterator[tuple[Gap, int | None, bytes]]:
    """Each frame's place, kind and payload. What is no sound frame has no kind."""
    at, size = headers.FILE_HEADER, file.size()
    while at < size:
        kind, payload = _frame_at(file, at, size) or (None, b"")
        stop = at + _FRAME.size + len(payload) if kind else _next_frame(file, at + 1, size)
        yield Gap(at, stop), kind, payload
        at = stop


def is_compressed(file: File) -> bool:
    return _read(file, 0, headers.FILE_HEADER) == headers.file_header(
        headers.TABLE, headers.COMPRESSED
    )


def table_totals(file: File) -> Totals | None:
    size = file.size()
    frame = _frame_at(file, size - _FRAME.size - _FOOTER.size, size)
    if frame is None or frame[0] != _FOOTER_KIND or len(frame[1]) != _FOOTER.size:
        return None
    return Totals(*_FOOTER.unpack(frame[1])[1:])


def log_parts(file: File, number: int) -> Iterator[list[Record] | Gap]:
    """Each put's or batch's records and each gap, in the order of the file."""
    content = _read(file, 0, file.size())
    end = len(content.rstrip(b"\0"))
    sound = headers.FILE_HEADER if headers.has_header(content, headers.LOG, file.path) else 0
    at = headers.FILE_HEADER
    while at < end:
        entry = _entry_at(content, at, number)
        if entry is None:
            at += 1
            continue
        if sound < at:
            yield Gap(sound, at)
        records, at = entry
        sound = at
        if records:
            yield records
    if sound < end:
        yield Gap(sound, end)


def _read(file: File, offset: int, size: int) -> bytes:
    """Read bytes. A page that the disk cannot read comes back as ones, which fail a checksum."""
    try:
        return file.read(offset, size)
    except StorageError as error:
        if error.errno != errno.EIO:
            raise
    stop = offset + size
    edges = [offset, *range(offset - offset % _PAGE + _PAGE, stop, _PAGE), stop]
    if len(edges) == 2:
        return b"\xff" * size
    return b"".join(_read(file, start, end - start) for start, end in pairwise(edges))


def _frame_at(file: File, at: int, file_size: int) -> tuple[int, bytes] | None:
    """A sound frame's kind and payload."""
    header = _read(file, at, _FRAME.size) if at >= 0 else b""
    if len(header) < _FRAME.size or not _KIND_AND_CODEC.match(header, 12):
        return None
    checksum, size, kind, _ = _FRAME.unpack(header)
    if size > min(file_size - at - _FRAME.size, _LARGEST_FRAME):
        return None
    covered = _read(file, at + 8, _FRAME.size - 8 + size)
    return (kind, covered[_FRAME.size - 8 :]) if xxh64_intdigest(covered, at) == checksum else None


def _next_frame(file: File, start: int, file_size: int) -> int:
    for base in range(start, file_size, _SEARCH_BYTES):
        window = _read(file, base, _SEARCH_BYTES + _FRAME.size)
        for match in _KIND_AND_CODEC.finditer(window, 12):
            at = base + match.start() - 12
            size = _FRAME.unpack_from(window, at - base)[1]
            # Most matches are chance. Hash much only if another frame seems to follow.
            if size > _LARGE_FRAME and not _KIND_AND_CODEC.match(
                _read(file, at + _FRAME.size + size + 12, 2)
            ):
                continue
            if _frame_at(file, at, file_size):
                return at
    return file_size


def _entry_at(content: bytes, at: int, number: int) -> tuple[list[Record], int] | None:
    """A sound entry's records, which a link and a mark do not have, and where it ends."""
    start = at + _ENTRY.size
    if start > len(content):
        return None
    checksum, size = _ENTRY.unpack_from(content, at)
    records: list[Record] = []
    if size == _SYNC_MARK:
        size = 0
    elif size > len(content) - start:
        return None
    elif (at, size) != (headers.FILE_HEADER, _LINK_BYTES):
        # Before the checksum, as it refuses chance bytes sooner.
        records = _records(content, start, start + size)
        if not records:
            return None
    seed = (number & 0x3FFFFFFF) << 32 ^ at
    if xxh64_intdigest(content[at + 4 : start + size], seed) & 0xFFFFFFFF != checksum:
        return None
    return records, start + size


def _records(
    data: bytes, at: int, end: int, expand: Callable[[bytes], bytes | None] | None = None
) -> list[Record]:
    """Decode `data[at:end]`. The list is empty unless that is well-formed records alone."""
    records: list[Record] = []
    while at < end:
        tagged, at = _varint(data, at, end)
        value_size, at = _varint(data, at, end)
        value_at = at + (tagged >> 2)
        stop = value_at + value_size
        if tagged & 3 == 3 or stop > end:
            return []
        value = None if tagged & 1 else data[value_at:stop]
        if tagged & 2 and (expand is None or (value := expand(data[value_at:stop])) is None):
            return []
        records.append((data[at:value_at], value))
        at = stop
    return records


def _varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    """A number and the offset after it, which is past `end` if the number is malformed."""
    number = shift = 0
    while at < end and shift < 35:
        byte = data[at]
        at += 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, at
        shift += 7
    return 0, end + 1
