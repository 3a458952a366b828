"""Where docs/formats.md puts each record of a table, worked out from its keys and lengths."""

import bisect
import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping

from xxhash import xxh64_intdigest

_FILE_HEADER = 16
FRAME_HEADER = 14
_FOOTER = FRAME_HEADER + 24
_BLOCK_BYTES = 4096
_SEGMENT_BYTES = 8 << 20
_SEGMENT_RECORDS = 1 << 17

Span = tuple[int, int]
"""The offsets at which a part of the file starts and stops."""


def record_bytes(key: bytes, length: int) -> int:
    """A record with its two varints, in a log or a table."""
    sizes = 4 * len(key) | 1, length - len(key) | 1
    return length + sum((size.bit_length() + 6) // 7 for size in sizes)


class Segment:
    def __init__(self, bloom_bits: int) -> None:
        self.keys: list[bytes] = []
        self.blocks: list[Span] = []
        self.lows: list[bytes] = []
        """The least key that the index sends to each block."""
        self.fence = self.filter = (0, 0)
        self._bloom_bits = bloom_bits

    def close(self) -> int:
        """Place the index after the blocks, and return where it ends."""
        start, count = self.blocks[-1][1], len(self.keys) if self._bloom_bits else 0
        self._words = (count * self._bloom_bits + 63) // 64
        self.fence = start, start + _fence_bytes(self.lows, self.keys[-1])
        self.filter = self.fence[1], self.fence[1] + FRAME_HEADER + 8 * self._words
        return self.filter[1] + FRAME_HEADER + 4 * ((4 * count + 2) // 3)

    def block_of(self, key: bytes) -> int:
        return bisect.bisect_right(self.lows, key) - 1

    def may_hold(self, key: bytes) -> bool:
        """What the filter says, false positives included."""
        word, bits = self._place(key)
        return not self._words or self._filter_words[word] & bits == bits

    @functools.cached_property
    def _filter_words(self) -> dict[int, int]:
        words: dict[int, int] = defaultdict(int)
        for word, bits in map(self._place, self.keys):
            words[word] |= bits
        return words

    def _place(self, key: bytes) -> tuple[int, int]:
        hashed, bits = xxh64_intdigest(key), 0
        for shift in range(0, 30, 6):
            bits |= 1 << (hashed >> shift & 63)
        return (hashed >> 32) * self._words >> 32, bits


class Layout:
    def __init__(self, lengths: Mapping[bytes, int], bloom_bits: int) -> None:
        self.keys = sorted(lengths)
        self.segments: list[Segment] = []
        segment, at = Segment(bloom_bits), _FILE_HEADER
        for low, keys, size in _blocks(self.keys, lengths):
            segment.keys += keys
            segment.lows.append(low)
            segment.blocks.append((at, at + size))
            at += size
            full = at - segment.blocks[0][0] >= _SEGMENT_BYTES
            if full or len(segment.keys) >= _SEGMENT_RECORDS or keys[-1] == self.keys[-1]:
                self.segments.append(segment)
                at, segment = segment.close(), Segment(bloom_bits)
        self._lows = [segment.lows[0] for segment in self.segments]
        self.size = at + _fence_bytes(self._lows, self.keys[-1] if self.keys else b"") + _FOOTER

    def segment_of(self, key: bytes) -> Segment | None:
        """None for a key outside the table's range."""
        inside = self.keys and self.keys[0] <= key <= self.keys[-1]
        return self.segments[bisect.bisect_right(self._lows, key) - 1] if inside else None


def _blocks(
    keys: list[bytes], lengths: Mapping[bytes, int]
) -> Iterator[tuple[bytes, list[bytes], int]]:
    """Each block's key in the index, its records' keys, and its size."""
    first, size = 0, FRAME_HEADER
    for stop, key in enumerate(keys, 1):
        size += record_bytes(key, lengths[key])
        if size >= _BLOCK_BYTES or stop == len(keys):
            low = _separator(keys[first - 1], keys[first]) if first else keys[0]
            yield low, keys[first:stop], size
            first, size = stop, FRAME_HEADER


def _separator(before: bytes, key: bytes) -> bytes:
    """The shortest prefix of `key` that sorts after `before`."""
    return key[: bisect.bisect_right(range(len(key)), before, key=lambda size: key[:size])]


def _fence_bytes(lows: list[bytes], last: bytes) -> int:
    numbers = 8 + (8 + 4) * (len(lows) + 1) + 12 * len(lows)
    return FRAME_HEADER + numbers + sum(map(len, lows)) + len(last) + 1
