"""Getting back the values that the tables of one stack hold compressed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cython

from lsmkv._engine.raw import zstd
from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.primitives import to_bytes
    from lsmkv._engine.raw.records import Cursor

_MAGIC = zstd.MAGIC


class Decompressor:
    """Decompresses values with the dictionaries of some tables.

    Threads share it with no lock: each takes an idle context from a list, and puts it back.
    """

    def __init__(self, sources: Sequence[Any], path: str) -> None:
        """Collect the dictionaries of `sources`, which are tables and memtable inputs."""
        self.dictionaries: dict[int, bytes] = {}
        for source in sources:
            self.dictionaries.update(source.dictionaries)
        self.path = path
        self.idle: dict[int, list[Any]] = {number: [] for number in self.dictionaries}

    def value(self, record: Cursor) -> bytes:
        """The value of a compressed record."""
        number: int = record.value[record.value_at]
        frame = self.frame(record)
        idle = self.idle[number]
        try:
            try:
                context = idle.pop()
            except IndexError:
                context = zstd.new_decompressor(self.dictionaries[number]).decompress
            # A size of one or two bytes is at most 65,791, so it is safe without a check.
            if not 32 <= record.value[record.value_at + 1] < 128:
                zstd.checked_size(zstd.library(), frame)
            value: bytes = context(frame)
        except zstd.library().ZstdError as error:
            raise self.damage(error) from None
        idle.append(context)
        return value

    def values(self, number: int, frames: list[bytes]) -> Sequence[Any]:
        """The values of many frames that name one dictionary, each as a buffer."""
        try:
            return zstd.decompress_each(self.dictionaries[number], frames)
        except zstd.library().ZstdError as error:
            raise self.damage(error) from None

    def size_of(self, frame: bytes, library: Any) -> int:
        """The size of a frame's value. `library` is zstandard, which is slow to look up."""
        try:
            return zstd.checked_size(library, frame)
        except library.ZstdError as error:
            raise self.damage(error) from None

    def frame(self, record: Cursor) -> bytes:
        """The whole zstd frame of a compressed record, whose dictionary must be known."""
        if record.value_size < 2 or record.value[record.value_at] not in self.idle:
            raise self.damage("it names no dictionary")
        return _MAGIC + to_bytes(record.value, record.value_at + 1, record.value_size - 1)

    def damage(self, cause: object) -> CorruptionError:
        return CorruptionError(f"a compressed value in {self.path} is damaged: {cause}")
