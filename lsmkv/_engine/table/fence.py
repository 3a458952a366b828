"""A sparse index: n spans of a file, between n + 1 keys. Span i holds keys in [key i, key i + 1).

    | n: u32 | prefix size: u32 | n + 1 heads: u64 | n spans: offset u64, size u32 |
    | n + 1 key ends: u32 | keys |

All the keys share the prefix. A head is the eight bytes that follow it, as a number, so that a
search compares integers in one dense array and reads a key only to break a tie.
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        Bytes,
        compare,
        head,
        load32,
        load64,
        prefetch,
        shared_prefix,
    )
    from lsmkv._engine.table.frames import FrameReader


class FenceWriter:
    """Collects keys and spans in order, and encodes them as a fence."""

    def __init__(self) -> None:
        self.spans = Buffer()
        self.key_ends = Buffer()
        self.keys = Buffer()

    def count(self) -> int:
        return self.spans.size // 12

    def add_key(self, key: Bytes, at: int, size: int) -> None:
        self.keys.append(key, at, size)
        self.key_ends.append32(self.keys.size)

    def add_span(self, offset: int, size: int) -> None:
        self.spans.append64(offset)
        self.spans.append32(size)

    def finish(self, out: Buffer) -> None:
        """Append the fence to `out`, and start an empty one. It must have its last key."""
        count = self.count()
        last = self._key_at(count)
        shorter = min(self._key_at(1), self.keys.size - last)
        prefix = shared_prefix(self.keys.data, 0, self.keys.data, last, shorter)
        out.append32(count)
        out.append32(prefix)
        for index in range(count + 1):
            at = self._key_at(index) + prefix
            out.append64(head(self.keys.data, at, self._key_at(index + 1) - at))
        out.append(self.spans.data, 0, self.spans.size)
        out.append(self.key_ends.data, 0, self.key_ends.size)
        out.append(self.keys.data, 0, self.keys.size)
        self.spans.size = 0
        self.key_ends.size = 0
        self.keys.size = 0

    def _key_at(self, index: int) -> int:
        return load32(self.key_ends.data, 4 * index - 4) if index else 0


class Fence:
    """Searches an encoded fence where it lies, in a frame that has been verified."""

    def __init__(self, frame: FrameReader) -> None:
        self.frame = frame  # owns the memory
        self.data = self.frame.data
        self.end = self.frame.end
        self.heads = self.frame.at + 8
        if self.heads > self.end:
            self.frame.file.refuse(self.frame.base + self.frame.at)
        self.count = load32(self.data, self.frame.at)
        self.prefix = load32(self.data, self.frame.at + 4)
        self.spans = self.heads + 8 * (self.count + 1)
        self.key_ends = self.spans + 12 * self.count
        self.keys = self.key_ends + 4 * (self.count + 1)
        if self.keys + self.prefix > self.end:
            self.frame.file.refuse(self.frame.base + self.frame.at)

    def locate(self, key: Bytes, size: int) -> int:
        """The span that may hold `key`: -1 before the first, and `count` after the last."""
        order = compare(key, 0, min(size, self.prefix), self.data, self.keys, self.prefix)
        if order:
            return -1 if order < 0 else self.count
        target = head(key, self.prefix, size - self.prefix)
        low = self._last_below(target)
        if low == self.count or self._head(low + 1) != target:
            return low
        return self._break_tie(low, target, key, size)

    def offset(self, index: int) -> int:
        return load64(self.data, self.spans + 12 * index)

    def size(self, index: int) -> int:
        return load32(self.data, self.spans + 12 * index + 8)

    def _head(self, index: int) -> int:
        return load64(self.data, self.heads + 8 * index)

    def _last_below(self, target: int) -> int:
        """The last key whose head is less than `target`, or -1. It has no branch to mispredict."""
        low = -1
        width = self.count + 2
        while width > 8:
            half = width >> 1
            prefetch(self.data, self.heads + 8 * (low + (half >> 1)), 1)  # the next step's two
            prefetch(self.data, self.heads + 8 * (low + half + (half >> 1)), 1)
            low += half * (self._head(low + half) < target)
            width -= half
        prefetch(self.data, self.spans + 12 * low, 128)
        below = 0
        for index in range(low + 1, low + width):
            below += self._head(index) < target
        return low + below

    def _break_tie(self, low: int, target: int, key: Bytes, size: int) -> int:
        high = self.count + 1
        while high - low > 1:
            middle = (low + high) >> 1
            if self._head(middle) == target and self._starts_by(middle, key, size):
                low = middle
            else:
                high = middle
        return low

    def _starts_by(self, index: int, key: Bytes, size: int) -> bool:
        start = load32(self.data, self.key_ends + 4 * index - 4) if index else 0
        stop = min(load32(self.data, self.key_ends + 4 * index), self.end - self.keys)
        start = min(start, stop)
        return compare(self.data, self.keys + start, stop - start, key, 0, size) <= 0
