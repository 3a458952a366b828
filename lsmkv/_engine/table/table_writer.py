"""Writing a table in one pass, in bounded memory and without the GIL."""

from __future__ import annotations

import errno

import cython

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import File, storage_error
from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        address,
        copy,
        shared_prefix,
        to_bytes,
        write_at,
        write_back,
    )
    from lsmkv._engine.raw.records import Cursor, append_record
    from lsmkv._engine.table.fence import FenceWriter
    from lsmkv._engine.table.frames import (
        BLOCK_BYTES,
        DATA,
        DICTIONARY,
        FENCE,
        FILTER,
        FOOTER,
        FRAME_HEADER,
        SLOTS,
        seal_frame,
    )
    from lsmkv._engine.table.segment import HashWriter, hash_key

# A segment's index is built in memory, and a slot has 12 bits for a block's number.
_SEGMENT_BYTES = 8 << 20
_SEGMENT_RECORDS = 1 << 17

# Whole, aligned huge pages let the kernel cache and map the file in large pieces.
_WRITE_BYTES = 2 << 20

# A merge runs at most this far ahead of the disk, so that neither its own fsync nor a log's has
# much to wait for. That takes sync_file_range, which only Linux has, and overlayfs ignores.
_WRITE_BACK_LAG = 32 << 20

_NONE_USED = bytes(256)


class TableWriter:
    def __init__(self, file: File, bloom_bits: int, dictionaries: dict[int, bytes] | None) -> None:
        """`dictionaries` has each one by the time a record names it. With None, no record may."""
        self.dictionaries = dictionaries
        self.used = Buffer()  # for each dictionary's number, whether a record has named it
        self.used.append(address(_NONE_USED), 0, len(_NONE_USED))
        self.file = file
        self.descriptor = file.descriptor if file.system.direct_writes else -1
        self.segments = FenceWriter()
        self.blocks = FenceWriter()
        self.hashes = HashWriter(bloom_bits)
        self.last_key = Buffer()  # of the last finished block
        self.out = Buffer()  # what follows the `written` bytes of the file
        self.written = 0
        self.block_at = -1  # where the unfinished block starts in `out`
        self.length = 0
        self.records = 0
        version = headers.PLAIN if dictionaries is None else headers.COMPRESSED
        header: bytes = headers.file_header(headers.TABLE, version)
        self.out.append(address(header), 0, len(header))

    def add(self, record: Cursor) -> None:
        """Copy the current record. Keys must come in increasing order."""
        if record.compressed and not (
            record.value_size and self.used.data[record.value[record.value_at]]
        ):
            self._start_dictionary(record)
        if self.block_at < 0:
            self._start_block(record)
        hashed = hash_key(record.key, record.key_at, record.key_size)
        self.hashes.add(hashed, self.blocks.count(), self.out.size - self.block_at)
        self.key_size = record.key_size
        self.key_at = append_record(
            self.out,
            record.key,
            record.key_at,
            record.key_size,
            record.value,
            record.value_at,
            record.value_size,
            record.compressed,
        )
        self.length += record.length()
        self.records += 1
        if self.out.size - self.block_at >= BLOCK_BYTES:
            self._end_block()

    def finish(self) -> None:
        """Write the rest. The caller syncs the file."""
        self._end_data()
        root = self.written + self.out.size
        self._end_fence(self.segments)
        for number in range(self.used.size):
            if self.used.data[number]:
                with cython.gil:
                    self._add_dictionary(number)
        at = self.out.extend(FRAME_HEADER)
        self.out.append64(root)
        self.out.append64(self.records)
        self.out.append64(self.length)
        seal_frame(self.out, at, FOOTER, self.written + at)
        self._write(self.out.size)

    def _end_data(self) -> None:
        if self.block_at >= 0:
            self._end_block()
        if self.blocks.count():
            self._end_segment()

    def _start_dictionary(self, record: Cursor) -> None:
        """Write its spare copy, between two segments."""
        self._end_data()
        with cython.gil:
            self._add_dictionary(record.value[record.value_at] if record.value_size else -1)

    def _add_dictionary(self, number: int) -> None:
        if self.dictionaries is None or number not in self.dictionaries:
            raise CorruptionError(f"a value to be merged into {self.file.path} has no dictionary")
        payload: bytes = bytes([number]) + self.dictionaries[number]
        at = self.out.extend(FRAME_HEADER)
        self.out.append(address(payload), 0, len(payload))
        seal_frame(self.out, at, DICTIONARY, self.written + at)
        self.used.data[number] = 1

    def _start_block(self, first: Cursor) -> None:
        size = first.key_size
        if self.records:  # the shortest prefix that sorts after the block before
            shorter = min(size, self.last_key.size)
            shared = shared_prefix(first.key, first.key_at, self.last_key.data, 0, shorter)
            size = min(size, shared + 1)
        if self.blocks.count() == 0:
            self.segments.add_key(first.key, first.key_at, size)
            self.segment_offset = self.written + self.out.size
        self.blocks.add_key(first.key, first.key_at, size)
        self.block_at = self.out.extend(FRAME_HEADER)

    def _end_block(self) -> None:
        seal_frame(self.out, self.block_at, DATA, self.written + self.block_at)
        self.blocks.add_span(self.written + self.block_at, self.out.size - self.block_at)
        self.block_at = -1
        self.last_key.size = 0
        self.last_key.append(self.out.data, self.key_at, self.key_size)
        segment_bytes = self.written + self.out.size - self.segment_offset
        if segment_bytes >= _SEGMENT_BYTES or self.hashes.count() >= _SEGMENT_RECORDS:
            self._end_segment()
        if self.out.size >= _WRITE_BYTES:
            self._write(self.out.size - self.out.size % _WRITE_BYTES)

    def _end_segment(self) -> None:
        end = self.written + self.out.size
        self.segments.add_span(self.segment_offset, end - self.segment_offset)
        self._end_fence(self.blocks)
        at = self.out.extend(FRAME_HEADER)
        self.hashes.write_filter(self.out)
        seal_frame(self.out, at, FILTER, self.written + at)
        at = self.out.extend(FRAME_HEADER)
        self.hashes.write_slots(self.out)
        seal_frame(self.out, at, SLOTS, self.written + at)

    def _end_fence(self, fence: FenceWriter) -> None:
        # The last key followed by a zero byte is the least key that sorts after it.
        size = self.last_key.extend(1)
        self.last_key.data[size] = 0
        fence.add_key(self.last_key.data, 0, size + 1)
        self.last_key.size = size
        at = self.out.extend(FRAME_HEADER)
        fence.finish(self.out)
        seal_frame(self.out, at, FENCE, self.written + at)

    def _write(self, size: int) -> None:
        """Move the first `size` bytes of `out` to the file."""
        if self.descriptor >= 0:
            self._write_directly(size)
        else:
            self._write_through_seam(size)
        self.written += size
        self.out.size -= size
        copy(self.out.data, 0, self.out.data, size, self.out.size)

    def _write_directly(self, size: int) -> None:
        done = 0
        while done < size:
            count = write_at(self.descriptor, self.out.data, done, size - done, self.written + done)
            if self._checked(count) == 0:
                self._fail(0)
            done += count
        # Starting is only advice, which a sandbox or a file system may refuse. An error in waiting
        # counts, because the wait has consumed it, and the table's fsync would not report it again.
        refusal = write_back(self.descriptor, self.written, size, False)
        if not refusal and self.written >= _WRITE_BACK_LAG:
            self._checked(write_back(self.descriptor, self.written - _WRITE_BACK_LAG, size, True))

    def _write_through_seam(self, size: int) -> None:
        with cython.gil:
            self.file.write(to_bytes(self.out.data, 0, size), self.written)

    def _checked(self, result: int) -> int:
        if result < 0:
            self._fail(-result)
        return result

    def _fail(self, number: int) -> None:
        with cython.gil:
            raise storage_error(number or errno.ENOSPC, self.file.path)
