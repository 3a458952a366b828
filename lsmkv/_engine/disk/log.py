"""The write-ahead log. Each memtable has one, and a put or a whole batch is one entry.

    log    | file header | link | entry or mark | ... | zeros |
    entry  | checksum: u32 | payload size: u32 | records |
    link   an entry whose payload is | the previous log's number: u64 | where its entries end: u64 |
    mark   | checksum: u32 | F1 9E 5A C3 |

A checksum covers the rest of its entry, and is seeded with the log's number and the entry's offset.
A mark follows each fsync: damage before a mark cannot be a torn end. The link shows whether a power
loss took the end of the previous log, in which case this one must not be applied.
"""

from __future__ import annotations

import mmap
import struct

import cython

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import File
from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        Bytes,
        address,
        copy,
        load32,
        load64,
        mapped_address,
        store32,
        to_bytes,
        xxh64,
    )
    from lsmkv._engine.raw.records import TOMBSTONE, Decoder, append_record

_ENTRY_HEADER = 8
_SYNC_MARK = 0xC35A9EF1  # larger than any entry, and unlikely in data
_LINK_BYTES = 16
_LEAST_GROWTH = 4096
_MOST_GROWTH = 1 << 20
_ZEROS = bytes(_MOST_GROWTH)


def _checksum(data: Bytes, at: int, size: int, number: int, offset: int) -> int:
    return xxh64(data, at + 4, size - 4, (number & 0x3FFFFFFF) << 32 ^ offset) & 0xFFFFFFFF


class LogWriter:
    """After any of its methods has raised, it must not be written to again."""

    def __init__(
        self, file: File, number: int, link: tuple[int, int], mapped: bool, sync: bool
    ) -> None:
        self.file = file
        self.number = number
        self.mapping: mmap.mmap | None = None
        # An fsync writes less after a small write than after a store into a large mapped page.
        self.mapped = mapped and not sync
        self.syncing = sync
        self.offset = headers.FILE_HEADER
        self.reserved = self.offset
        file.write(headers.file_header(headers.LOG), 0)
        self.entry = Buffer()
        self.entry.extend(_ENTRY_HEADER)
        self.entry.append64(link[0])
        self.entry.append64(link[1])
        self._append(_LINK_BYTES)
        self.end = self.offset  # of the last entry, without a mark that may never reach the disk

    def add(self, key: bytes, value: bytes | None) -> None:
        """Add a record to the next entry."""
        if value is None:
            append_record(self.entry, address(key), 0, len(key), address(key), 0, TOMBSTONE)
        else:
            append_record(self.entry, address(key), 0, len(key), address(value), 0, len(value))

    def takes_without_io(self, length: int) -> bool:
        """Whether a record of this length fits in what is mapped."""
        return self.mapped and self.offset + _ENTRY_HEADER + 16 + length <= self.reserved

    def commit(self) -> None:
        self._append(self.entry.size - _ENTRY_HEADER)
        self.end = self.offset
        if self.syncing:
            self.sync()

    def sync(self) -> None:
        self.file.sync()
        self._append(_SYNC_MARK)

    def close(self) -> None:
        self.mapped = False
        self.mapping = None
        self.file.close()

    def _append(self, size_field: int) -> None:
        size = self.entry.size
        store32(self.entry.data, 4, size_field)
        store32(self.entry.data, 0, _checksum(self.entry.data, 0, size, self.number, self.offset))
        if self.offset + size > self.reserved and (self.mapped or self.syncing):
            self._reserve(self.offset + size)
        if self.mapped:
            copy(self.window, self.offset - self.window_offset, self.entry.data, 0, size)
        else:
            self.file.write(to_bytes(self.entry.data, 0, size), self.offset)
        self.offset += size
        self.entry.size = _ENTRY_HEADER

    def _reserve(self, needed: int) -> None:
        """Lengthen the file with zeros, and map its end.

        A full disk then fails here, where a store into a hole of the mapping would be a SIGBUS.
        Zeros are also quicker to map than fallocated blocks, and spare an fsync a change of size.
        """
        while self.reserved < needed:
            growth = min(max(self.reserved, _LEAST_GROWTH), _MOST_GROWTH)
            growth -= self.reserved % growth
            self.file.write(_ZEROS[:growth], self.reserved)
            self.reserved += growth
        if self.mapped:
            self.window_offset = self.offset - self.offset % mmap.ALLOCATIONGRANULARITY
            size = self.reserved - self.window_offset
            self.mapping = self.file.map(self.window_offset, size, writable=True)
            self.window = mapped_address(self.mapping)


def write_log(file: File, number: int, values: dict[bytes, bytes | None]) -> None:
    """Write and sync a log that follows no other."""
    log = LogWriter(file, number, (0, 0), mapped=False, sync=False)
    for key, value in values.items():
        if log.entry.size > _MOST_GROWTH:
            log.commit()
        log.add(key, value)
    log.commit()
    log.sync()


class LogReader(Decoder):
    def __init__(self, content: bytes, number: int, path: str) -> None:
        self.content = content
        self.data = address(self.content)
        self.number = number
        self.path = path
        self.offset = 0  # where `replay` stopped
        self.data_end = 0  # what the next log's link should say

    def link(self) -> tuple[int, int] | None:
        """None if the start of the log is torn or damaged."""
        at = headers.FILE_HEADER
        if not headers.has_header(self.content, headers.LOG, self.path):
            return None
        if self._entry_at(at) != _LINK_BYTES:
            return None
        at += _ENTRY_HEADER
        return load64(self.data, at), load64(self.data, at + 8)

    def replay(self, values: dict[bytes, bytes | None]) -> None:
        """Apply the entries up to the first that is not sound."""
        self.offset = headers.FILE_HEADER + _ENTRY_HEADER + _LINK_BYTES
        self.data_end = self.offset
        while (size := self._entry_at(self.offset)) >= 0:
            self.at = self.offset + _ENTRY_HEADER
            self.end = self.at + size
            while self.at < self.end:
                if not self.decode():
                    raise CorruptionError(f"{self.path} is damaged at offset {self.offset}")
                key = to_bytes(self.data, self.key_at, self.key_size)
                deleted = self.value_size == TOMBSTONE
                values[key] = (
                    None if deleted else to_bytes(self.data, self.value_at, self.value_size)
                )
            self.offset = self.end
            if size:
                self.data_end = self.end

    def rest(self) -> bytes:
        """What `replay` did not apply, less the zeros at the end."""
        return self.content[self.offset :].rstrip(b"\0")

    def rest_was_synced(self) -> bool:
        pattern = struct.pack("<I", _SYNC_MARK)
        at = self.content.find(pattern, self.offset + 4)
        while at >= 0 and self._entry_at(at - 4) != 0:
            at = self.content.find(pattern, at + 1)
        return at >= 0

    def _entry_at(self, offset: int) -> int:
        """The size of a sound entry's payload, 0 for a mark, or else -1."""
        room = len(self.content) - offset - _ENTRY_HEADER
        if room < 0:
            return -1
        size = load32(self.data, offset + 4)
        if size == _SYNC_MARK:
            size = 0
        elif size == 0 or size > room:
            return -1
        checksum = _checksum(self.data, offset, _ENTRY_HEADER + size, self.number, offset)
        return size if load32(self.data, offset) == checksum else -1
