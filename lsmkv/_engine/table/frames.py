"""The checksummed frames that a table file is made of.

    table    | file header | segment | segment | ... | fence of segments | footer |
    segment  | data block | data block | ... | fence of blocks | filter | slots |
    frame    | checksum: u64 | payload size: u32 | kind: u8 | codec: u8 | payload |

The checksum covers the rest of the frame and is seeded with the frame's offset, so a frame in the
wrong place is damage too. Codec 0 is no compression; the others are reserved.
"""

from __future__ import annotations

import cython

from lsmkv._engine.disk.files import File, storage_error
from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        load32,
        load64,
        mapped_address,
        read_at,
        store32,
        store64,
        xxh64,
        zero,
    )
    from lsmkv._engine.raw.records import Decoder
    from lsmkv._engine.raw.tally import Tally

FRAME_HEADER = 14
DATA = 1
FENCE = 2
FILTER = 3
SLOTS = 4
FOOTER = 5
FOOTER_BYTES = FRAME_HEADER + 24

# A data block ends with the record that brings it to this size. So every record starts within this
# many bytes of its frame, and no two blocks start in the same 4 KiB of the file.
BLOCK_BYTES = 4096

_MAX_READAHEAD = 1 << 20


def seal_frame(out: Buffer, at: int, kind: int, offset: int) -> None:
    """Fill in the header of the frame `out[at:]`, which will lie at `offset` in the file."""
    store32(out.data, at + 8, out.size - at - FRAME_HEADER)
    out.data[at + 12] = kind
    out.data[at + 13] = 0
    store64(out.data, at, xxh64(out.data, at + 8, out.size - at - 8, offset))


class TableFile:
    """An open table's bytes. They stay readable while it is referenced, even once deleted."""

    def __init__(self, file: File, size: int, mapped: bool) -> None:
        self.path = file.path
        self.size = size
        self.mapped = mapped
        self.file = file
        if mapped:
            self.mapping = file.map(0, size)
            self.data = mapped_address(self.mapping)
            file.close()  # the mapping has a descriptor of its own
            # A bit for each 4 KiB: the block that starts there has passed its checksum.
            self.verified = Buffer()
            self.verified.extend((size >> 15) + 1)
            zero(self.verified.data, 0, self.verified.size)
        self.descriptor = file.descriptor

    def read(self, offset: int, size: int) -> bytes:
        """Unverified bytes."""
        return self.mapping[offset : offset + size] if self.mapped else self.file.read(offset, size)

    def refuse(self, offset: int) -> None:
        with cython.gil:
            raise CorruptionError(f"{self.path} is damaged at offset {offset}")


class FrameReader(Decoder):
    """Points `data[at:end]` at the payload of one verified frame at a time."""

    def attach(self, file: TableFile, tally: Tally) -> None:
        self.file = file
        self.tally = tally
        self.at = 0
        self.end = 0
        self.base = 0  # the file offset of data[0]
        self.readahead = 0
        # A mapped block is verified on first touch only. A merge clears this and verifies again,
        # so that bytes that have gone bad since never get a fresh checksum.
        self.trusting = file.mapped
        if file.mapped:
            self.data = file.data
        else:
            self.window = Buffer()

    def size_at(self, offset: int) -> int:
        """The size that the frame at `offset` claims. `enter` finds out whether it is true."""
        self._fetch(offset, FRAME_HEADER)
        return FRAME_HEADER + load32(self.data, offset - self.base + 8)

    def enter(self, offset: int, size: int, kind: int) -> None:
        self._fetch(offset, size)
        at = offset - self.base
        once = self.trusting and kind == DATA
        flag = 1 << (offset >> 12 & 7)
        if not (once and self.file.verified.data[offset >> 15] & flag):
            if (
                load64(self.data, at) != xxh64(self.data, at + 8, size - 8, offset)
                or self.data[at + 12] != kind
                or self.data[at + 13] != 0
            ):
                self.file.refuse(offset)
            if once:
                flags = self.file.verified.data
                flags[offset >> 15] |= flag
        if kind == DATA:
            self.tally.block_reads += 1
        self.at = at + FRAME_HEADER
        self.end = at + size

    def next_record(self) -> None:
        if not self.decode():
            self.file.refuse(self.base + self.at)

    def _fetch(self, offset: int, size: int) -> None:
        """Check that a range lies in the file, and bring it into `data`."""
        if offset < 0 or size < FRAME_HEADER or size > self.file.size - offset:
            self.file.refuse(offset)
        if not (self.file.mapped or self.base <= offset <= self.base + self.window.size - size):
            self._read(offset, size)

    def _read(self, offset: int, size: int) -> None:
        wanted = min(max(size, self.readahead), self.file.size - offset)
        if self.readahead:
            self.readahead = min(2 * self.readahead, _MAX_READAHEAD)
        self.window.size = 0
        self.window.extend(wanted)
        self.data = self.window.data
        self.base = offset
        self.window.size = 0
        while self.window.size < size:
            done = self.window.size
            count = read_at(self.file.descriptor, self.data, done, wanted - done, offset + done)
            self.tally.read_calls += 1
            if count <= 0:
                self._read_failed(-count, offset + done)
            self.window.size += count

    def _read_failed(self, error: int, offset: int) -> None:
        if error == 0:  # the file ends early
            self.file.refuse(offset)
        with cython.gil:
            raise storage_error(error, self.file.path)


def read_frame(file: TableFile, tally: Tally, offset: int, kind: int) -> FrameReader:
    frame = FrameReader()
    frame.attach(file, tally)
    frame.enter(offset, frame.size_at(offset), kind)
    return frame
