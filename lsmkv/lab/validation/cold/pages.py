"""Which pages each operation takes to or from the device, from the operations and the format."""

import bisect
import mmap
from collections import Counter
from collections.abc import Iterator

import compaction
from lsmkv.lab.validation.cold.layout import FRAME_HEADER, Layout, Span, record_bytes
from lsmkv.lab.validation.prediction import File, Prediction
from lsmkv.lab.validation.recorder import Rows

_PAGE = mmap.PAGESIZE
_LOG_HEADER = 40
_LOG_ENTRY_HEADER = 8
_FIRST_READAHEAD = 8 << 10
_MAX_READAHEAD = 1 << 20
_JUMPED_KEYS = 16


class _Table:
    """A layout, and the parts of its index that the store has read, and so keeps in memory."""

    def __init__(self, file: File, bloom_bits: int) -> None:
        self.layout = Layout(file.lengths, bloom_bits)
        self._loaded: set[Span] = set()

    def get(self, key: bytes) -> Iterator[Span]:
        if segment := self.layout.segment_of(key):
            fence_header = segment.fence[0], segment.fence[0] + FRAME_HEADER
            yield from self._load(fence_header, segment.filter)
            if segment.may_hold(key):
                yield from self._load(segment.fence)
                if key <= segment.keys[-1]:
                    yield segment.blocks[segment.block_of(key)]

    def scan(self, start: bytes, last: bytes | None) -> Iterator[Span]:
        """A forward scan, which stops at this table's first key from `last` on."""
        keys = self.layout.keys
        if not keys or start > keys[-1]:
            return
        end = keys[-1] if last is None else keys[min(bisect.bisect_left(keys, last), len(keys) - 1)]
        window, ahead = (0, 0), _FIRST_READAHEAD
        if start and (segment := self.layout.segment_of(start)):
            yield from self._load(segment.fence)
            yield (window := segment.blocks[segment.block_of(start)])
        for at, stop in self._blocks(max(start, keys[0]), end):
            while stop > window[1]:
                wanted = ahead if at >= window[1] else max(ahead, stop - at)
                yield (window := (at, min(at + wanted, self.layout.size)))
                if ahead == _MAX_READAHEAD:  # the store also asks for the next two pieces
                    yield at, min(window[1] + 2 * ahead, self.layout.size)
                ahead = min(2 * ahead, _MAX_READAHEAD)

    def count_between(self, start: bytes, last: bytes | None) -> int:
        keys = self.layout.keys
        stop = len(keys) if last is None else bisect.bisect_right(keys, last)
        return stop - bisect.bisect_left(keys, start)

    def _blocks(self, first: bytes, last: bytes) -> Iterator[Span]:
        segments = self.layout.segments
        for segment in segments[segments.index(self.layout.segment_of(first) or segments[0]) :]:
            yield from segment.blocks[max(segment.block_of(first), 0) : segment.block_of(last) + 1]

    def _load(self, *frames: Span) -> list[Span]:
        new = [frame for frame in frames if frame not in self._loaded]
        self._loaded.update(new)
        return new


class PagePrediction(Prediction):
    """For a store that uses pread, and whose tables leave the cache after every operation."""

    def __init__(self, policy: compaction.Policy, memtable_bytes: int, bloom_bits: int) -> None:
        super().__init__(policy, memtable_bytes)
        self.device = Counter[str]()
        """`read_bytes`, `write_bytes`, and the `fetches` that gets and scans wait for."""
        self.may_read_less = False
        """Whether a scan passed enough deleted keys that the store might jump over them."""
        self._bloom_bits = bloom_bits
        self._tables: dict[File, _Table] = {}
        self._logged = 0

    def write(self, key: bytes, value: bytes | None) -> None:
        self._logged += _LOG_ENTRY_HEADER + record_bytes(key, len(key) + len(value or b""))
        super().write(key, value)

    def get(self, key: bytes, answer: bytes | None) -> None:
        if key not in self._memtable:
            for file in self._probed_by_get(key):
                self._fetch(self._tables[file].get(key))
        super().get(key, answer)

    def scan(
        self, start: bytes, stop: bytes | None, limit: int, reverse: bool, answer: Rows
    ) -> None:
        """Only for what a workload does: forward, and with no `stop`."""
        last = answer[-1][0] if len(answer) == limit else None
        for file in self.files:
            table = self._tables[file]
            self._fetch(table.scan(start, last))
            self.may_read_less |= table.count_between(start, last) >= len(answer) + _JUMPED_KEYS
        super().scan(start, stop, limit, reverse, answer)

    def flush(self) -> None:
        if self._logged:
            self.device["write_bytes"] += _whole_pages(_LOG_HEADER + self._logged)
            self._logged = 0
        super().flush()

    def _step(self, kind: str, new: File) -> None:
        older = self.files.copy()  # the new file is in memory
        super()._step(kind, new)
        for file in older[self.steps[-1].start : self.steps[-1].stop]:
            self.device["read_bytes"] += _whole_pages(self._tables.pop(file).layout.size)
        for file in self.files:
            if file not in self._tables:
                table = self._tables[file] = _Table(file, self._bloom_bits)
                self.device["write_bytes"] += _whole_pages(table.layout.size)
        self.device["write_bytes"] += _PAGE  # the manifest

    def _fetch(self, spans: Iterator[Span]) -> None:
        """Count what one operation reads of one table. It reads no page twice."""
        pages: set[int] = set()
        for start, stop in spans:
            before = len(pages)
            pages.update(range(start // _PAGE, (stop - 1) // _PAGE + 1))
            self.device["fetches"] += len(pages) > before
        self.device["read_bytes"] += _PAGE * len(pages)


def _whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE
