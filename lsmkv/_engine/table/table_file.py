"""An open table's bytes, and getting them from the disk.

The system's readahead is off, as it may read megabytes for one block. Whoever reads on asks ahead.

A page fault would wait for the disk with the GIL held, but to release the GIL for a page that is
cached could cost 5 ms. So a reader asks the system which it is. That costs as much as a warm get,
so while a file's pages keep being cached, only a sample of the reads ask.
"""

from __future__ import annotations

import mmap
from contextlib import suppress

import cython

from lsmkv._engine.disk.files import File
from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        ask_file_for,
        ask_for,
        is_cached,
        mapped_address,
        set_readahead,
        stream,
        wait_for,
        zero,
    )

_COLD_READS = 256  # a file is cold until this many reads in a row have been cached
_SAMPLE_BYTES = 512 << 10  # a file that is not cold is asked about once in this many bytes read
_FEW_PAGES = 16 << 10
HUGE_PAGE = 2 << 20


class TableFile:
    """The bytes stay readable while it is referenced, even once the file is deleted."""

    def __init__(self, file: File, size: int, mapped: bool) -> None:
        self.path = file.path
        self.size = size
        self.mapped = mapped and file.system.maps_tables
        self.file = file
        self.cold = 0  # counts down from _COLD_READS
        self.until_sample = 0
        self.least_remembered = 0  # a shorter block may share its bit in `verified`, so it has none
        if self.mapped:
            self.mapping = file.map(0, size)
            self.data = mapped_address(self.mapping)
            # A bit for each 4 KiB: the block that starts there has passed its checksum.
            self.verified = Buffer()
            self.verified.extend((size >> 15) + 1)
            zero(self.verified.data, 0, self.verified.size)
            with suppress(OSError, AttributeError):  # advice may be refused, or unknown
                self.mapping.madvise(mmap.MADV_RANDOM)
        else:
            set_readahead(file.descriptor, False)
        self.descriptor = file.descriptor

    def read(self, offset: int, size: int) -> bytes:
        """Unverified bytes."""
        if not self.mapped:
            return self.file.read(offset, size)
        if 0 <= offset < self.size:
            size = min(size, self.size - offset)
            self.bring_in(offset, size, offset, size)
        return self.mapping[offset : offset + size]

    def ask_for(self, at: int, size: int) -> None:
        """Have the disk start on bytes that a get will soon read, and treat the file as cold."""
        if not 0 <= at < self.size or size <= 0:
            return  # a damaged index, which is for the get to report
        size = min(size, self.size - at)
        if self.mapped:
            ask_for(self.data, at, size)
            self.cold, self.until_sample = _COLD_READS, 0
        else:
            ask_file_for(self.descriptor, at, size)

    def is_due(self, size: int) -> bool:
        """Whether a read of `size` mapped bytes should call `bring_in`."""
        self.until_sample -= size
        return self.until_sample < 0

    def bring_in(self, at: int, size: int, asked_at: int, asked_size: int) -> None:
        """Make mapped bytes ready to read, and start on the range around them that is asked for."""
        if is_cached(self.data, asked_at, asked_size):
            self.cold = max(self.cold - 1, 0)
            if asked_size > _FEW_PAGES:  # Linux says yes to all who may not write the file
                ask_for(self.data, asked_at, asked_size)
        else:
            self.cold = _COLD_READS
            wait_for(self.data, at, size, asked_at, asked_size)
        self.until_sample = 0 if self.cold else _SAMPLE_BYTES

    def read_on(self, at: int, size: int) -> None:
        """`bring_in` for a long walk forwards. The system's own readahead fills the cache with
        large pages, which take a fraction of the time to set up, and make later reads quicker.
        """
        cached = is_cached(self.data, at, size)
        self.cold = max(self.cold - 1, 0) if cached else _COLD_READS
        around = at - at % HUGE_PAGE
        end = min(at + size + HUGE_PAGE - (at + size) % HUGE_PAGE, self.size)
        stream(self.data, at, size, around, end - around, not cached)

    def refuse(self, offset: int) -> None:
        with cython.gil:
            raise CorruptionError(f"{self.path} is damaged at offset {offset}")
