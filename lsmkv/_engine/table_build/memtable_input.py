"""A sealed memtable as the input of a merge: sorted, compressed and measured."""

from __future__ import annotations

from functools import partial

import cython

from lsmkv._engine.table_build.compressor import SHORTEST_VALUE, Compressor

if not cython.compiled:
    from lsmkv._engine.memtable.entries import Entries
    from lsmkv._engine.memtable.key_order import KeyOrder, KeyOrderCursor
    from lsmkv._engine.memtable.memtable import Memtable
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import address, load32, load64, store64, to_bytes, zero
    from lsmkv._engine.raw.records import TOMBSTONE, share_gil
    from lsmkv._engine.table_build.sketch import Sketch

_SHORTEST_VALUE = SHORTEST_VALUE


class MemtableInput(KeyOrderCursor):
    """Each key's last entry in a memtable, as it will be stored, counted in `merged_bytes`."""

    def __init__(
        self, memtable: Memtable | None, counters: Counters, compressor: Compressor | None
    ) -> None:
        source = cython.cast(Memtable, memtable or Memtable(0))
        self.counters = counters
        self.total_length = 0
        self.seek(KeyOrder(None, source.visible), source.entries, source.visible, b"", False)
        self.key_order.collect(self.entries, 0, Buffer())
        self.sketch = Sketch(self.key_order.count())
        self.dictionaries: dict[int, bytes] = {}
        self.packed = Buffer()  # each compressed value, after its size as a u32
        self.places = Buffer()  # by entry, where its value starts there as a u64, or zero
        if compressor is not None:
            self._compress(compressor)
        with cython.nogil:
            self._measure()
            self.key_order.sort(self.entries)

    def is_empty(self) -> bool:
        return self.key_order.count() == 0

    def _compress(self, compressor: Compressor) -> None:
        numbers = Buffer()
        length = 0
        for index in range(self.key_order.count()):
            size = self.entries.items[self.key_order.number(index)].value_size
            if size >= _SHORTEST_VALUE:
                numbers.append32(self.key_order.number(index))
                length += size
        result = compressor.compress(
            partial(_values, self.entries, numbers), numbers.size // 4, length
        )
        if result is None:
            return
        dictionary, content, frames = result
        self.places.extend(8 * self.sequence)
        zero(self.places.data, 0, self.places.size)
        for index in range(numbers.size // 4):
            share_gil(index)
            number = load32(numbers.data, 4 * index)
            frame: bytes = frames[index].tobytes()
            size = len(frame) - 3  # the dictionary's number takes the place of the magic number
            if size < self.entries.items[number].value_size:
                self.packed.append32(size)
                store64(self.places.data, 8 * number, self.packed.size)
                self.packed.append(address(frame), 3, size)
                self.packed.data[self.packed.size - size] = dictionary
        if self.packed.size:
            self.dictionaries[dictionary] = content

    def _place(self, number: int) -> int:
        return load64(self.places.data, 8 * number) if self.places.size else 0

    def _measure(self) -> None:
        for index in range(self.key_order.count()):
            entry = self.entries.items[self.key_order.number(index)]
            place = self._place(self.key_order.number(index))
            size = load32(self.packed.data, place - 4) if place else max(entry.value_size, 0)
            length = entry.key_size + size
            self.total_length += length
            self.sketch.add(entry.key, 0, entry.key_size, length, entry.value_size == TOMBSTONE)

    def advance(self) -> bool:
        self.look_ahead(8)
        if not KeyOrderCursor.advance(self):
            return False
        if self.places.size:
            self.value_at = self._place(self.key_order.number(self.index - 1))
            self.compressed = self.value_at != 0
            if self.compressed:
                self.value = self.packed.data
                self.value_size = load32(self.value, self.value_at - 4)
        self.counters.merged_bytes += self.length()
        return True


def _values(entries: Entries, numbers: Buffer, stride: int) -> list[bytes]:
    values: list[bytes] = []
    for at in range(0, numbers.size, 4 * stride):
        share_gil(len(values))
        entry = entries.items[load32(numbers.data, at)]
        values.append(to_bytes(entry.value, 0, entry.value_size))
    return values
