"""A sealed memtable as the input of a merge, and the sketch of its keys that the ledger keeps.

A sketch samples the keys whose hash is at most a threshold. A key that is in one flush's sample is
in the sample of every flush with as high a threshold, so sketches show how far flushes overlap.

    sample  | hash: u64 | length, plus 2^31 for a tombstone: u32 | ... |
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        address,
        head,
        new_records,
        prefetch,
        release,
        shared_prefix,
        sort_records,
        to_bytes,
    )
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.raw.tally import Tally
    from lsmkv._engine.read.memtable import Memtable
    from lsmkv._engine.table.segment import hash_key

_SKETCH_TOMBSTONE = 1 << 31
_SAMPLED_KEYS = 2048


class Flush(Cursor):
    """Points into the keys and values of a memtable, which must no longer change."""

    def __init__(self, memtable: Memtable | None, tally: Tally) -> None:
        self.values = values = memtable.values if memtable else {}
        self.tally = tally
        self.count = len(values)
        self.index = 0
        self.total_length = 0
        self.sample = Buffer()
        self.records = new_records(self.count)
        self._collect()
        self.threshold = 0xFFFFFFFFFFFFFFFF * _SAMPLED_KEYS // max(len(values), _SAMPLED_KEYS)
        with cython.nogil:
            self._prepare()

    def __dealloc__(self) -> None:
        release(self.records)

    def sketch(self) -> tuple[int, bytes]:
        """The threshold and the sample."""
        return self.threshold, to_bytes(self.sample.data, 0, self.sample.size)

    def _collect(self) -> None:
        for index, (key, value) in enumerate(self.values.items()):
            self.records[index].key = address(key)
            self.records[index].key_size = len(key)
            self.records[index].value = address(key if value is None else value)
            self.records[index].value_size = TOMBSTONE if value is None else len(value)
            self.total_length += len(key) + (0 if value is None else len(value))

    def _prepare(self) -> None:
        shared = self.records[0].key_size if self.count else 0
        for index in range(self.count):
            key = self.records[index].key
            size = self.records[index].key_size
            shared = shared_prefix(self.records[0].key, 0, key, 0, min(shared, size))
            hashed = hash_key(key, 0, size)
            if hashed <= self.threshold:
                value_size = self.records[index].value_size
                self.sample.append64(hashed)
                self.sample.append32(size + (_SKETCH_TOMBSTONE if value_size < 0 else value_size))
        for index in range(self.count):
            size = self.records[index].key_size
            self.records[index].head = head(self.records[index].key, shared, size - shared)
        sort_records(self.records, self.count)

    def advance(self) -> bool:
        if self.index == self.count:
            return False
        ahead = min(self.index + 8, self.count - 1)  # in key order, records lie all over the heap
        prefetch(self.records[ahead].key, 0, self.records[ahead].key_size)
        prefetch(self.records[ahead].value, 0, min(self.records[ahead].value_size, 256))
        self.key = self.records[self.index].key
        self.key_at = 0
        self.key_size = self.records[self.index].key_size
        self.value = self.records[self.index].value
        self.value_at = 0
        self.value_size = self.records[self.index].value_size
        self.index += 1
        self.tally.merged_bytes += self.length()
        return True
