"""Reading a table (an SSTable): one immutable file of records in key order, each key once.

frames.py has the layout. The footer's payload is:

    | offset of the fence of segments: u64 | records: u64 | length: u64 |
"""

from __future__ import annotations

import cython

from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import File
from lsmkv._engine.disk.manifest import TableEntry

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import (
        Bytes,
        address,
        compare,
        filter_bits,
        load64,
        prefetch_run,
        spread,
        to_bytes,
    )
    from lsmkv._engine.raw.records import Cursor
    from lsmkv._engine.table.fence import Fence
    from lsmkv._engine.table.frames import (
        BLOCK_BYTES,
        DATA,
        DICTIONARY,
        FENCE,
        FOOTER,
        FOOTER_BYTES,
        FrameReader,
        frame_size,
        read_frame,
    )
    from lsmkv._engine.table.segment import Segment
    from lsmkv._engine.table.table_file import TableFile

_PREFETCH_BYTES = 1024
_FEW_SEGMENTS = 64  # in a larger table, most of an index that is read early would not be used soon


class Table:
    """An open table. Any number of threads may read it, and its file closes when it is dropped."""

    entry: TableEntry  # what a manifest says of it, which `open_table` has checked

    def __init__(self, file: File, size: int, mapped: bool) -> None:
        """Reads the header, the footer, the fence of segments and the dictionaries; no data."""
        self.file = TableFile(file, size, mapped)
        header = self.file.read(0, headers.FILE_HEADER)
        if not headers.has_header(header, headers.TABLE, file.path):
            self.file.refuse(0)
        self.version = headers.version_of(header)
        counters = Counters()
        footer = read_frame(self.file, counters, size - FOOTER_BYTES, FOOTER_BYTES, FOOTER)
        self.records = load64(footer.data, footer.at + 8)
        self.length = load64(footer.data, footer.at + 16)
        offset = load64(footer.data, footer.at)
        root_size = frame_size(self.file, counters, offset)
        self.root = Fence(read_frame(self.file, counters, offset, root_size, FENCE))
        self.segments: list[Segment | None] = [None] * self.root.count
        self.dictionaries: dict[int, bytes] = {}
        offset += root_size
        while self.version >= headers.COMPRESSED and offset < size - FOOTER_BYTES:
            offset += self._read_dictionary(offset, counters)
            self.file.least_remembered = BLOCK_BYTES

    def _read_dictionary(self, offset: int, counters: Counters) -> int:
        """Read the dictionary at `offset`, and return the size of its frame."""
        size = frame_size(self.file, counters, offset)
        frame = read_frame(self.file, counters, offset, size, DICTIONARY)
        if frame.at == frame.end:
            self.file.refuse(offset)
        content = to_bytes(frame.data, frame.at + 1, frame.end - frame.at - 1)
        self.dictionaries[frame.data[frame.at]] = content
        return size

    def find(self, key: bytes, hashed: int, counters: Counters) -> FrameReader | None:
        """A reader whose current record has `key`. That record may be a tombstone."""
        index = self.root.locate(address(key), len(key))
        if not 0 <= index < self.root.count:
            return None
        segment = self.segment(index)
        return segment.find(key, hashed, counters) if segment.may_hold(hashed, counters) else None

    def ask_for_indexes(self, keys: list[bytes]) -> None:
        """Have the disk start on the indexes that gets of these keys would have to read."""
        needed = {self.root.locate(address(key), len(key)) for key in keys}
        for index in sorted(needed):
            if 0 <= index < self.root.count and self.segment(index).blocks is None:
                end = self.root.offset(index + 1) if index + 1 < self.root.count else self.file.size
                self.segment(index).ask_for_index(end)

    def ask_for_block(self, key: bytes, hashed: int, counters: Counters) -> bool:
        """Have the disk start on the block that may hold `key`. Returns whether there is one."""
        index = self.root.locate(address(key), len(key))
        if not 0 <= index < self.root.count or not self.segment(index).may_hold(hashed, counters):
            return False
        blocks = self.segment(index).fence(counters)
        block = blocks.locate(address(key), len(key))
        if not 0 <= block < blocks.count:
            return False
        self.file.ask_for(blocks.offset(block), blocks.size(block))
        return True

    def cursor(self, bound: bytes, reverse: bool, counters: Counters) -> FrameReader:
        """The records from `bound` on, or back from before it."""
        if reverse:
            backward = BackwardCursor.__new__(BackwardCursor)
            backward.seek(self, bound, counters)
            return backward
        forward = ForwardCursor.__new__(ForwardCursor)
        forward.seek(self, bound, counters)
        return forward

    def merge_input(self, counters: Counters) -> Cursor:
        """Every record, verified afresh and counted in `merged_bytes`. It never takes the GIL."""
        cursor = self.cursor(b"", False, counters)
        cursor.merging = True
        return cursor

    def segment(self, index: int) -> Segment:
        segment = self.segments[index]
        if segment is None:
            offset = self.root.offset(index) + self.root.size(index)
            segment = Segment(self.file, offset, self.root.count <= _FEW_SEGMENTS)
            self.segments[index] = segment
        return segment


@cython.boundscheck(False)  # type: ignore[untyped-decorator]
@cython.wraparound(False)  # type: ignore[untyped-decorator]
def count_ruled_out(tables: tuple[Table, ...], key: Bytes, size: int, hashed: int) -> int:
    """How many tables, from the first on, lack the key by their bounds or their loaded filters.

    It gives what `find` would for each, at a third of the cost, and never does I/O.
    """
    bits = filter_bits(hashed)
    for count in range(len(tables)):
        table = cython.cast(Table, tables[count])
        index = table.root.locate(key, size)
        if 0 <= index < table.root.count:
            segment = cython.cast(Segment, table.segments[index])
            if segment is None or segment.filter_words <= 0:
                return count
            word_at = segment.filter_at + 8 * spread(hashed, segment.filter_words)
            if load64(segment.filter, word_at) & bits == bits:
                return count
    return len(tables)


class ForwardCursor(FrameReader):
    """Yields a table's records in key order. It needs a segment's index only to seek."""

    def seek(self, table: Table, start: bytes, counters: Counters) -> None:
        self.attach(table.file, counters)
        self.root = table.root
        self.start_size = 0
        self.segment = -1
        self.offset = 0  # of the next block
        self.limit = 0  # where this segment's blocks end
        index = self.root.locate(address(start), len(start)) if start else -1
        if index == self.root.count:
            self.segment = index
        elif index >= 0:
            self._start_segment(index)
            blocks = table.segment(index).fence(self.counters)
            block = min(blocks.locate(address(start), len(start)), blocks.count - 1)
            if block < 0:
                self.file.refuse(self.limit)
            self.enter(blocks.offset(block), blocks.size(block), DATA)
            # Each record's place depends on the one before, so its cache misses would not overlap.
            prefetch_run(self.data, self.at, BLOCK_BYTES)
            self.offset = blocks.offset(block) + blocks.size(block)
            self.start = start
            self.start_key = address(start)
            self.start_size = len(start)
        self.readahead = 2 * BLOCK_BYTES

    def advance(self) -> bool:
        if self.start_size:  # put off until now, so that the blocks of all tables load at once
            self.pass_keys_before(self.start_key, self.start_size)
            self.start_size = 0
        while self.at >= self.end:
            if self.offset < self.limit:
                size = self.size_at(self.offset)
                if size > self.limit - self.offset:
                    self.file.refuse(self.offset)
                self.enter(self.offset, size, DATA)
                self.offset += size
            elif self.segment + 1 < self.root.count:
                self._start_segment(self.segment + 1)
            else:
                return False
        self.next_record()
        prefetch_run(self.data, self.at + _PREFETCH_BYTES, min(self.length(), _PREFETCH_BYTES))
        if self.merging:
            self.counters.merged_bytes += self.length()
        return True

    def _start_segment(self, segment: int) -> None:
        offset = self.root.offset(segment)
        if not self.limit <= offset <= self.file.size:  # so that no byte is read twice
            self.file.refuse(self.root.frame.base + self.root.frame.at)
        self.segment = segment
        self.offset = offset
        self.limit = offset + self.root.size(segment)


class BackwardCursor(FrameReader):
    """Yields a table's records from the greatest key down.

    Records only decode forwards, so it notes where each one in a block starts.
    """

    def seek(self, table: Table, stop: bytes, counters: Counters) -> None:
        self.attach(table.file, counters)
        self.table = table
        self.starts = Buffer()
        self.block = 0
        self.segment = max(table.root.locate(address(stop), len(stop)), 0)
        if self.segment < table.root.count:
            self.blocks = table.segment(self.segment).fence(self.counters)
            self.block = min(self.blocks.locate(address(stop), len(stop)) + 1, self.blocks.count)
            if self.block:
                self._previous_block(stop)
        self.backwards = True
        self.readahead = 2 * BLOCK_BYTES

    def advance(self) -> bool:
        while self.starts.size == 0:
            if self.block == 0 and self.segment == 0:
                return False
            with cython.gil:
                self._previous_block(None)
        self.starts.size -= 8
        self.at = load64(self.starts.data, self.starts.size)
        self.next_record()
        return True

    def _previous_block(self, stop: bytes | None) -> None:
        if self.block == 0:
            self.segment -= 1
            self.blocks = self.table.segment(self.segment).fence(self.counters)
            self.block = self.blocks.count
            if self.block == 0:
                self.file.refuse(self.blocks.frame.base + self.blocks.frame.at)
        self.block -= 1
        self.enter(self.blocks.offset(self.block), self.blocks.size(self.block), DATA)
        while self.at < self.end:
            record = self.at
            self.next_record()
            if stop is not None and (
                compare(self.key, self.key_at, self.key_size, address(stop), 0, len(stop)) >= 0
            ):
                break
            self.starts.append64(record)
