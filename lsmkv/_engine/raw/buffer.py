"""Memory that can grow without the GIL."""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.primitives import (
        Bytes,
        copy,
        no_memory,
        release,
        resize,
        store32,
        store64,
    )

COMPILED: bool = cython.compiled  # the build compiles every hot module or none


class Buffer:
    """A growable array of bytes, of which `data[:size]` is in use."""

    def __init__(self) -> None:
        self.data = no_memory()
        self.size = 0
        self.capacity = 0

    def __dealloc__(self) -> None:
        release(self.data)

    def extend(self, size: int) -> int:
        """Add `size` unset bytes and return their offset. This may move `data`."""
        at = self.size
        if at + size > self.capacity:
            capacity = max(at + size, 2 * self.capacity, 128)
            self.data = resize(self.data, capacity)
            self.capacity = capacity
        self.size = at + size
        return at

    def clear(self, keep: int) -> None:
        """Become empty, and give the memory back if there is more than `keep` bytes of it."""
        self.size = 0
        if self.capacity > keep:
            self.capacity = 0
            release(self.data)
            self.data = no_memory()

    def append(self, data: Bytes, at: int, size: int) -> None:
        to = self.extend(size)
        copy(self.data, to, data, at, size)

    def append32(self, number: int) -> None:
        at = self.extend(4)
        store32(self.data, at, number)

    def append64(self, number: int) -> None:
        at = self.extend(8)
        store64(self.data, at, number)
