"""What `compact` and `ingest` put before their table, to compress every value afresh, or none."""

from __future__ import annotations

import cython

from lsmkv._engine.raw import zstd
from lsmkv._engine.table_build.compressor import Compressor

if not cython.compiled:
    from lsmkv._engine.memtable.memtable import Memtable
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.table.decompressor import Decompressor
    from lsmkv._engine.table_build.memtable_input import MemtableInput

_BATCH_BYTES = 8 << 20
_BYTES_PER_RECORD = 128  # of memory, besides the key and the value


class Recompressor(Cursor):
    """Yields a cursor's records with their values compressed afresh, or not compressed.

    It expands a batch of records into a memtable, and yields the flush of that. What the records
    shrink by counts as dropped, so merged less dropped is still what is written.
    """

    def __init__(
        self,
        source: Cursor,
        decompressor: Decompressor,
        compressor: Compressor | None,
        counters: Counters,
    ) -> None:
        self.source = source
        self.decompressor = decompressor
        self.compressor = compressor
        self.counters = counters
        self.dictionaries: dict[int, bytes] = {}  # it grows as the records come
        self.batch = MemtableInput(None, Counters(), None)
        self.more = True

    def advance(self) -> bool:
        while not self.batch.advance():
            if not self.more:
                return False
            with cython.gil:
                self._next_batch()
        self.show(self.batch)
        return True

    def _next_batch(self) -> None:
        memtable = self._expand()
        if self.compressor is not None:
            self.compressor.follow(self.dictionaries)
        self.batch = MemtableInput(memtable, Counters(), self.compressor)
        self.dictionaries.update(self.batch.dictionaries)
        self.counters.dropped_bytes -= self.batch.total_length

    def _expand(self) -> Memtable:
        source, memtable, library = self.source, Memtable(0), zstd.library()
        compressed: dict[int, dict[bytes, bytes]] = {}  # frames, by dictionary and by key
        room = _BATCH_BYTES
        while room > 0:
            self.more = source.advance()
            if not self.more:
                break
            self.counters.dropped_bytes += source.length()
            room -= source.length() + _BYTES_PER_RECORD
            key = to_bytes(source.key, source.key_at, source.key_size)
            if source.compressed:
                frame = self.decompressor.frame(source)
                room -= self.decompressor.size_of(frame, library)
                compressed.setdefault(source.value[source.value_at], {})[key] = frame
            elif source.value_size != TOMBSTONE:  # no older file is left for one to hide
                memtable.put(key, to_bytes(source.value, source.value_at, source.value_size))
        for number, frames in compressed.items():
            values = self.decompressor.values(number, [*frames.values()])
            for index, key in enumerate(frames):
                memtable.put(key, values[index].tobytes())
        return memtable
