"""Finding a key within one segment of a table, by the key's 64-bit hash.

    filter  | words: u64 |   A Bloom filter. A key sets five bits of one word: one cache miss.
    slots   | slots: u32 |   A hash table with linear probing. Zero is an empty slot.
    slot    | tag: 8 bits | block: 12 bits | the record's offset in its frame: 12 bits |

The hash's top 32 bits choose the word and the first slot, bits 30 to 37 are the tag, and the low 30
choose the five bits. With `bloom_bits=0` both frames are empty.
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import (
        Bytes,
        address,
        compare,
        filter_bits,
        load32,
        load64,
        prefetch,
        spread,
        store32,
        store64,
        xxh64,
        zero,
    )
    from lsmkv._engine.table.fence import Fence
    from lsmkv._engine.table.frames import (
        DATA,
        FENCE,
        FILTER,
        FRAME_HEADER,
        SLOTS,
        FrameReader,
        frame_size,
        read_frame,
    )
    from lsmkv._engine.table.table_file import TableFile

_EAGER_BYTES = 80 << 10  # about a full segment's fence, and the start of its filter


def hash_key(key: Bytes, at: int, size: int) -> int:
    return xxh64(key, at, size, 0)


def _tag(hashed: int) -> int:
    return hashed >> 30 & 0xFF


class HashWriter:
    """Collects a segment's hashes, then writes its filter and its slots."""

    def __init__(self, bloom_bits: int) -> None:
        self.bloom_bits = bloom_bits
        self.hashes = Buffer()
        self.places = Buffer()

    def count(self) -> int:
        return self.places.size // 4

    def add(self, hashed: int, block: int, at: int) -> None:
        if self.bloom_bits:
            self.hashes.append64(hashed)
            self.places.append32(_tag(hashed) << 24 | block << 12 | at)

    def write_filter(self, out: Buffer) -> None:
        words = (self.count() * self.bloom_bits + 63) // 64
        start = out.extend(8 * words)
        zero(out.data, start, 8 * words)
        for index in range(self.count()):
            hashed = load64(self.hashes.data, 8 * index)
            at = start + 8 * spread(hashed, words)
            store64(out.data, at, load64(out.data, at) | filter_bits(hashed))

    def write_slots(self, out: Buffer) -> None:
        """Append the hash table, and forget the hashes. So `write_filter` must come first."""
        slot_count = (4 * self.count() + 2) // 3  # a quarter stay empty
        start = out.extend(4 * slot_count)
        zero(out.data, start, 4 * slot_count)
        for index in range(self.count()):
            slot = spread(load64(self.hashes.data, 8 * index), slot_count)
            while load32(out.data, start + 4 * slot):
                slot = slot + 1 if slot + 1 < slot_count else 0
            store32(out.data, start + 4 * slot, load32(self.places.data, 4 * index))
        self.hashes.size = 0
        self.places.size = 0


class Segment:
    """A segment's index. Each of its three frames is read and verified when it is first needed."""

    def __init__(self, file: TableFile, offset: int, eager: bool) -> None:
        """Note where the index is. If `eager`, its first read asks for more, to save later ones."""
        self.file = file
        self.offset = offset
        self.eager = eager
        self.fence_size = 0
        self.blocks: Fence | None = None
        self.filter_words = -1
        self.slot_count = -1

    def fence(self, counters: Counters) -> Fence:
        if self.blocks is None:
            size = self._fence_size(counters)
            blocks = Fence(read_frame(self.file, counters, self.offset, size, FENCE))
            if self.blocks is None:  # another thread may have come first
                self.blocks = blocks
        return self.blocks

    def ask_for_index(self, end: int) -> None:
        """Have the disk start on the fence and the filter. The slots follow them up to `end`."""
        size = end - self.offset
        self.file.ask_for(self.offset, min(size, _EAGER_BYTES + size // 4))

    def may_hold(self, hashed: int, counters: Counters) -> bool:
        """Whether the Bloom filter allows a key with this hash. With no filter, it does."""
        if self.filter_words < 0:
            self._read_filter(counters)
        if self.filter_words == 0:
            return True
        bits = filter_bits(hashed)
        word = load64(self.filter, self.filter_at + 8 * spread(hashed, self.filter_words))
        return word & bits == bits

    def _fence_size(self, counters: Counters) -> int:
        if not self.fence_size:
            if self.eager and self.file.cold and 0 <= self.offset < self.file.size:
                wanted = min(_EAGER_BYTES, self.file.size - self.offset)
                self.file.bring_in(self.offset, 1, self.offset, wanted)
            self.fence_size = frame_size(self.file, counters, self.offset)
        return self.fence_size

    def _read_filter(self, counters: Counters) -> None:
        frame = self._frame(self.offset + self._fence_size(counters), FILTER, counters)
        if self.filter_words < 0:  # another thread may have come first
            self.filter_frame = frame
            self.filter = frame.data
            self.filter_at = frame.at
            self.filter_words = (frame.end - frame.at) // 8

    def find(self, key: bytes, hashed: int, counters: Counters) -> FrameReader | None:
        """A reader whose current record has `key`. Comes after `may_hold`."""
        blocks = self.fence(counters)
        # The slots would cost a second trip to the disk, or without a mapping a second system call.
        if self.file.mapped and self.filter_words and not self.file.cold:
            return self._find_by_slots(key, hashed, blocks, counters)
        block = blocks.locate(address(key), len(key))
        if not 0 <= block < blocks.count:
            return None
        reader = self._enter(blocks, block, counters)
        reader.pass_keys_before(address(key), len(key))
        return reader if reader.at < reader.end and _next_is(reader, key) else None

    def _find_by_slots(
        self, key: bytes, hashed: int, blocks: Fence, counters: Counters
    ) -> FrameReader | None:
        if self.slot_count < 0:
            slots = self._frame(self.filter_frame.end, SLOTS, counters)
            self.slots_at = slots.at
            self.slot_count = (slots.end - slots.at) // 4
        slot = spread(hashed, self.slot_count)
        for _ in range(self.slot_count):
            place = load32(self.file.data, self.slots_at + 4 * slot)
            if place == 0:
                break
            if place >> 24 == _tag(hashed):
                block = place >> 12 & 0xFFF
                if block >= blocks.count or place & 0xFFF < FRAME_HEADER:
                    self.file.refuse(self.slots_at + 4 * slot)
                reader = self._enter(blocks, block, counters)
                reader.at += (place & 0xFFF) - FRAME_HEADER
                prefetch(reader.data, reader.at, 256)  # the value's misses overlap the key's
                if _next_is(reader, key):
                    return reader
            slot = slot + 1 if slot + 1 < self.slot_count else 0
        return None

    def _enter(self, blocks: Fence, block: int, counters: Counters) -> FrameReader:
        reader = FrameReader.__new__(FrameReader)
        reader.attach(self.file, counters)
        reader.enter(blocks.offset(block), blocks.size(block), DATA)
        return reader

    def _frame(self, offset: int, kind: int, counters: Counters) -> FrameReader:
        return read_frame(
            self.file, counters, offset, frame_size(self.file, counters, offset), kind
        )


def _next_is(reader: FrameReader, key: bytes) -> bool:
    reader.next_record()
    return compare(reader.key, reader.key_at, reader.key_size, address(key), 0, len(key)) == 0
