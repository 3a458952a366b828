"""The checksummed frames that a table file is made of.

    table    | file header | segment | segment | ... | fence of segments | dictionaries | footer |
    segment  | data block | data block | ... | fence of blocks | filter | slots |
    frame    | checksum: u64 | payload size: u32 | kind: u8 | codec: u8 | payload |

The checksum covers the rest of the frame and is seeded with the frame's offset, so a frame in the
wrong place is damage too. The codec is 0; other values are reserved.

Each dictionary is a frame: its number as a u8, then its content. For `repair`, a spare copy comes
before the first segment that uses it.
"""

from __future__ import annotations

import cython

from lsmkv._engine.disk.files import storage_error

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import (
        let_go,
        load32,
        load64,
        read_at,
        set_readahead,
        store32,
        store64,
        xxh64,
    )
    from lsmkv._engine.raw.records import Decoder
    from lsmkv._engine.table.table_file import HUGE_PAGE, TableFile

FRAME_HEADER = 14
DATA = 1
FENCE = 2
FILTER = 3
SLOTS = 4
FOOTER = 5
DICTIONARY = 6
FOOTER_BYTES = FRAME_HEADER + 24

# A data block ends with the record that brings it to this size. So every record starts within this
# many bytes of its frame, and no two blocks start in the same 4 KiB of the file, unless a
# dictionary has cut the first one short.
BLOCK_BYTES = 4096

_MAX_READAHEAD = 1 << 20


def seal_frame(out: Buffer, at: int, kind: int, offset: int) -> None:
    """Fill in the header of the frame `out[at:]`, which will lie at `offset` in the file."""
    store32(out.data, at + 8, out.size - at - FRAME_HEADER)
    out.data[at + 12] = kind
    out.data[at + 13] = 0
    store64(out.data, at, xxh64(out.data, at + 8, out.size - at - 8, offset))


class FrameReader(Decoder):
    """Points `data[at:end]` at the payload of one verified frame at a time."""

    def attach(self, file: TableFile, counters: Counters) -> None:
        self.file = file
        self.counters = counters
        self.at = 0
        self.end = 0
        self.base = 0  # the file offset of data[0]
        self.near = 0  # the file's bytes from `near` to `far` are at hand
        self.far = 0
        self.readahead = 0  # how many to get next time, if the frame is shorter
        self.backwards = False
        self.merging = False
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
        # A mapped block is verified on first touch only. A merge verifies again, so that bytes that
        # have gone bad since never get a fresh checksum.
        once = self.file.mapped and kind == DATA and not self.merging
        once = once and size >= self.file.least_remembered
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
            self.counters.block_reads += 1
        self.at = at + FRAME_HEADER
        self.end = at + size

    def next_record(self) -> None:
        if not self.decode():
            self.file.refuse(self.base + self.at)

    def _fetch(self, offset: int, size: int) -> None:
        """Check that a range lies in the file, and bring it into `data`."""
        if offset < 0 or size < FRAME_HEADER or size > self.file.size - offset:
            self.file.refuse(offset)
        if offset < self.near or offset + size > self.far:
            self._move(offset, size)

    def _move(self, offset: int, size: int) -> None:
        """Get a range, and ever more of what a cursor will come to next."""
        more = max(self.readahead - size, 0)
        start = max(offset - more, 0) if self.backwards else offset
        stop = offset + size if self.backwards else min(offset + size + more, self.file.size)
        streaming = self.readahead == _MAX_READAHEAD and not self.backwards
        if not self.file.mapped:
            if streaming:
                set_readahead(self.file.descriptor, True)
            stop = self._read(start, stop, offset + size)
            if streaming:
                set_readahead(self.file.descriptor, False)
        elif streaming and self.file.cold:
            self.file.read_on(start, stop - start)
        elif self.file.is_due(stop - start):
            # Backwards, the system would not read ahead, so the next piece is asked for too.
            first = max(start - more, 0) if self.backwards else start
            self.file.bring_in(start, stop - start, first, stop - first)
        if self.file.mapped and self.merging:  # or its whole input would count as our memory
            passed = self.near - self.near % HUGE_PAGE
            let_go(self.data, passed, max(start - start % HUGE_PAGE - passed, 0))
        self.near = start
        self.far = stop
        self.readahead = min(2 * self.readahead, _MAX_READAHEAD)

    def _read(self, start: int, stop: int, needed: int) -> int:
        """Fill the window, at least up to the offset `needed`. Returns where it ends."""
        self.far = 0
        self.window.clear(max(stop - start, 2 * _MAX_READAHEAD))
        self.window.extend(stop - start)
        self.data = self.window.data
        self.base = start
        while start < needed:
            count = read_at(self.file.descriptor, self.data, start - self.base, stop - start, start)
            self.counters.read_calls += 1
            if count <= 0:
                self._read_failed(-count, start)
            start += count
        return start

    def _read_failed(self, error: int, offset: int) -> None:
        if error == 0:  # the file ends early
            self.file.refuse(offset)
        with cython.gil:
            raise storage_error(error, self.file.path)


def frame_size(file: TableFile, counters: Counters, offset: int) -> int:
    """The size that an index frame claims."""
    frame = FrameReader()
    frame.attach(file, counters)
    file.until_sample = 0  # an index is read once, so it can always afford to ask
    return frame.size_at(offset)


def read_frame(
    file: TableFile, counters: Counters, offset: int, size: int, kind: int
) -> FrameReader:
    """An index frame."""
    frame = FrameReader()
    frame.attach(file, counters)
    file.until_sample = 0
    frame.enter(offset, size, kind)
    return frame
