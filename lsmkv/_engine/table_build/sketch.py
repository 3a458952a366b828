"""The sample of a new file's keys that the ledger keeps.

A sketch samples the keys whose hash is at most a threshold. A key that is in one flush's sample is
in the sample of every flush with as high a threshold, so sketches show how far flushes overlap.

    sample  | hash: u64 | length, plus 2^31 for a tombstone: u32 | ... |
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import Bytes, copy, load64, to_bytes
    from lsmkv._engine.table.segment import hash_key

SAMPLED_KEYS = 2048
HIGHEST_HASH = 0xFFFFFFFFFFFFFFFF

_ITEM_BYTES = 12
_MAX_SAMPLE_BYTES = 2 * SAMPLED_KEYS * _ITEM_BYTES
_TOMBSTONE_BIT = 1 << 31


class Sketch:
    """Keeps about `SAMPLED_KEYS` of the keys that it is given, and at most twice as many."""

    def __init__(self, expected_keys: int = 0) -> None:
        self.threshold = HIGHEST_HASH * SAMPLED_KEYS // max(expected_keys, SAMPLED_KEYS)
        self.sample = Buffer()

    def add(self, key: Bytes, at: int, size: int, length: int, is_tombstone: bool) -> None:
        """Offer a key, once, with the stored length of its record."""
        hashed = hash_key(key, at, size)
        if hashed <= self.threshold:
            self.sample.append64(hashed)
            self.sample.append32(length + _TOMBSTONE_BIT * is_tombstone)
            if self.sample.size > _MAX_SAMPLE_BYTES:
                self._halve()

    def encoded(self) -> tuple[int, bytes]:
        """The threshold and the sample, as the ledger stores them."""
        return self.threshold, to_bytes(self.sample.data, 0, self.sample.size)

    def _halve(self) -> None:
        self.threshold >>= 1
        data, kept = self.sample.data, 0
        for index in range(self.sample.size // _ITEM_BYTES):
            if load64(data, _ITEM_BYTES * index) <= self.threshold:
                copy(data, kept, data, _ITEM_BYTES * index, _ITEM_BYTES)
                kept += _ITEM_BYTES
        self.sample.size = kept
