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
import os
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
        low32,
        mapped_address,
        store32,
        to_bytes,
        xxh64,
    )
    from lsmkv._engine.raw.records import TOMBSTONE, Decoder, append_record

_ENTRY_HEADER = 8
_SYNC_MARK = 0xC35A9EF1  # larger than any entry, and unlikely in data
_LINK_BYTES = 16
_MIN_GROWTH = 4096
# A put waits while the log grows. A whole huge page would be quicker to map, but takes a
# millisecond to fill, and ten in a virtual machine that has given it back to its host.
_MAX_GROWTH = 512 << 10
_ZEROS = memoryview(bytes(_MAX_GROWTH))


def _checksum(data: Bytes, at: int, size: int, number: int, offset: int) -> int:
    return low32(xxh64(data, at + 4, size - 4, (number & 0x3FFFFFFF) << 32 ^ offset))


class WalWriter:
    """After any of its methods has raised, it must not be written to again."""

    def __init__(
        self,
        file: File,
        number: int,
        link: tuple[int, int],
        mapped: bool,
        sync: bool,
        expected: int = 0,
    ) -> None:
        """A mapped log starts at about the `expected` size, to save growing in small steps."""
        self.file = file
        self.name = os.path.basename(file.path)
        self.number = number
        self.mapping: mmap.mmap | None = None
        # An fsync writes less after a small write than after a store into a large mapped page.
        self.mapped = mapped and not sync and file.system.maps_logs
        self.syncing = sync
        self.offset = headers.FILE_HEADER
        self.entry = Buffer()
        self.entry.extend(_ENTRY_HEADER)
        self.entry.append64(link[0])
        self.entry.append64(link[1])
        self._seal_entry(_LINK_BYTES)
        start = headers.file_header(headers.LOG) + to_bytes(self.entry.data, 0, self.entry.size)
        self.reserved = len(start)
        if self.mapped and expected > _MAX_GROWTH // 2:
            self.reserved = _MAX_GROWTH
        elif self.mapped and expected > _MIN_GROWTH:
            self.reserved = (expected // _MIN_GROWTH + 2) * _MIN_GROWTH
        # In one write, so that an interruption leaves nothing that looks torn.
        file.write(start.ljust(self.reserved, b"\0"), 0)
        self._next_entry()
        if self.reserved > len(start):
            self._reserve(self.reserved)
        self.end = self.offset  # of the last entry, without a mark that may never reach the disk

    def add(self, key: bytes, value: bytes | None) -> None:
        """Add a record to the next entry."""
        if value is None:
            append_record(self.entry, address(key), 0, len(key), address(key), 0, TOMBSTONE, False)
        else:
            append_record(
                self.entry, address(key), 0, len(key), address(value), 0, len(value), False
            )

    def takes_without_io(self, length: int) -> bool:
        """Whether a record of this length fits in what is mapped."""
        return self.mapped and self.offset + _ENTRY_HEADER + 16 + length <= self.reserved

    def commit(self) -> None:
        if self.syncing and self.entry.size <= _MAX_GROWTH:
            # With room for its mark too, a full disk refuses the entry before it is durable.
            self._reserve(self.offset + self.entry.size + _ENTRY_HEADER)
        self._append(self.entry.size - _ENTRY_HEADER)
        self.end = self.offset
        if self.syncing:
            self.sync()

    def sync(self) -> None:
        self.file.sync()
        self.mark_synced()

    def mark_synced(self) -> None:
        """Record that this log is durable so far. Every earlier log must be durable too."""
        self._append(_SYNC_MARK)

    def _append(self, size_field: int) -> None:
        size = self.entry.size
        self._seal_entry(size_field)
        if size > _MAX_GROWTH:  # zeros would double the work, and the mapping would stay in memory
            self.reserved = self.offset + size
        elif self.offset + size > self.reserved and (self.mapped or self.syncing):
            self._reserve(self.offset + size)
        if self.mapped and size <= _MAX_GROWTH:
            copy(self.window, self.offset - self.window_offset, self.entry.data, 0, size)
        else:
            self._write_entry(size)
        self._next_entry()

    def _seal_entry(self, size_field: int) -> None:
        data = self.entry.data
        store32(data, 4, size_field)
        store32(data, 0, _checksum(data, 0, self.entry.size, self.number, self.offset))

    def _next_entry(self) -> None:
        self.offset += self.entry.size
        self.entry.clear(2 * _MAX_GROWTH)  # gives back the memory of a large value
        self.entry.extend(_ENTRY_HEADER)

    def _write_entry(self, size: int) -> None:
        done = 0
        while done < size:
            part = min(size - done, _MAX_GROWTH)
            self.file.write(to_bytes(self.entry.data, done, part), self.offset + done)
            done += part

    def _reserve(self, needed: int) -> None:
        """Lengthen the file with zeros, and map its end.

        A full disk then fails here, where a store into a hole of the mapping would be a SIGBUS.
        Zeros are also quicker to map than fallocated blocks, and spare an fsync a change of size.
        """
        while self.reserved < needed:
            growth = min(max(self.reserved, _MIN_GROWTH), _MAX_GROWTH)
            growth -= self.reserved % growth
            # A large write is cached as one large page, all of which each synced put would dirty.
            piece = growth if self.mapped else _MIN_GROWTH
            for at in range(0, growth, piece):
                self.file.write(_ZEROS[: min(piece, growth - at)], self.reserved + at)
            self.reserved += growth
        if self.mapped:
            self.window_offset = self.offset - self.offset % mmap.ALLOCATIONGRANULARITY
            size = self.reserved - self.window_offset
            self.mapping = self.file.map(self.window_offset, size, writable=True)
            self.window = mapped_address(self.mapping)


def write_wal(file: File, number: int, values: dict[bytes, bytes | None]) -> None:
    """Write and sync a log that follows no other."""
    log = WalWriter(file, number, (0, 0), mapped=False, sync=False)
    for key, value in values.items():
        if log.entry.size > _MAX_GROWTH:
            log.commit()
        log.add(key, value)
    log.commit()
    log.sync()


class WalReader(Decoder):
    """Reads a log in windows, and can go on from where it stopped when the log has grown."""

    def __init__(self, file: File, number: int) -> None:
        self.file = file
        self.number = number
        self.offset = 0  # where `replay` stopped
        self.data_end = 0  # what the next log's link should say
        self.link: tuple[int, int] | None = None  # None if the log's start is torn or damaged
        start = headers.FILE_HEADER + _ENTRY_HEADER
        self._load(start + _LINK_BYTES)
        if headers.has_header(self.content, headers.LOG, file.path) and (
            self._entry_at(headers.FILE_HEADER) == _LINK_BYTES
        ):
            self.link = (load64(self.data, start), load64(self.data, start + 8))

    def replay(self) -> dict[bytes, bytes | None]:
        """The writes that earlier calls did not return, up to the first entry that is not sound."""
        values: dict[bytes, bytes | None] = {}
        if not self.offset:
            self.offset = self.data_end = headers.FILE_HEADER + _ENTRY_HEADER + _LINK_BYTES
        window = _MIN_GROWTH
        while True:
            self._load(window)
            self._apply(values)
            at = self.offset - self.base
            needed = _ENTRY_HEADER
            if at + needed <= len(self.content) and load32(self.data, at + 4) != _SYNC_MARK:
                needed += load32(self.data, at + 4)
            if len(self.content) < window or at + needed <= window:
                return values
            needed = min(needed, self.file.size() - self.offset + 1)
            window = max(needed + _MIN_GROWTH, min(4 * window, _MAX_GROWTH))

    def stopped_at_zeros(self) -> bool:
        """Whether `replay` ended where no write has begun."""
        at = self.offset - self.base
        return not any(self.content[at : at + _ENTRY_HEADER])

    def rest(self) -> bytes:
        """What `replay` did not apply, less the zeros at the end."""
        self._load(self.file.size() - self.offset)
        if self._entry_at(0) >= 0:  # a live writer has added it since
            return b""
        return self.content.rstrip(b"\0")

    def rest_was_synced(self) -> bool:
        """Comes after `rest`."""
        pattern = struct.pack("<I", _SYNC_MARK)
        at = self.content.find(pattern, 4)
        while at >= 0 and self._entry_at(at - 4) != 0:
            at = self.content.find(pattern, at + 1)
        return at >= 0

    def _load(self, size: int) -> None:
        self.base = self.offset
        self.content = self.file.read(self.base, max(size, 0))
        self.data = address(self.content)

    def _apply(self, values: dict[bytes, bytes | None]) -> None:
        while (size := self._entry_at(self.offset - self.base)) >= 0:
            self.at = self.offset - self.base + _ENTRY_HEADER
            self.end = self.at + size
            while self.at < self.end:
                if not self.decode() or self.compressed:
                    raise CorruptionError(f"{self.file.path} is damaged at offset {self.offset}")
                key = to_bytes(self.data, self.key_at, self.key_size)
                deleted = self.value_size == TOMBSTONE
                values[key] = (
                    None if deleted else to_bytes(self.data, self.value_at, self.value_size)
                )
            self.offset = self.base + self.end
            if size:
                self.data_end = self.offset

    def _entry_at(self, at: int) -> int:
        """The size of a sound entry's payload, 0 for a mark, or else -1."""
        room = len(self.content) - at - _ENTRY_HEADER
        if room < 0:
            return -1
        size = load32(self.data, at + 4)
        if size == _SYNC_MARK:
            size = 0
        elif size == 0 or size > room:
            return -1
        checksum = _checksum(self.data, at, _ENTRY_HEADER + size, self.number, self.base + at)
        return size if load32(self.data, at) == checksum else -1
