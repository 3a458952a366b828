"""A sealed memtable as the input of a merge, and the sketch of its keys that the ledger keeps.

A sketch samples the keys whose hash is at most a threshold. A key that is in one flush's sample is
in the sample of every flush with as high a threshold, so sketches show how far flushes overlap.

    sample  | hash: u64 | length, plus 2^31 for a tombstone: u32 | ... |
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE
    from lsmkv._engine.raw.tally import Tally
    from lsmkv._engine.read.memtable import Memtable
    from lsmkv._engine.read.order import Run, RunCursor
    from lsmkv._engine.table.segment import hash_key

_SKETCH_TOMBSTONE = 1 << 31
_SAMPLED_KEYS = 2048


class Flush(RunCursor):
    """The last version of each key in a memtable, counted in `merged_bytes`."""

    def __init__(self, memtable: Memtable | None, tally: Tally) -> None:
        source = cython.cast(Memtable, memtable or Memtable(0))
        self.tally = tally
        self.total_length = 0
        self.sample = Buffer()
        self.seek(Run(None, source.visible), source.versions, source.visible, b"", False)
        self.run.collect(self.versions, 0, Buffer())
        self.threshold = 0xFFFFFFFFFFFFFFFF * _SAMPLED_KEYS // max(self.run.count(), _SAMPLED_KEYS)
        with cython.nogil:
            self._measure()
            self.run.sort(self.versions)

    def sketch(self) -> tuple[int, bytes]:
        """The threshold and the sample."""
        return self.threshold, to_bytes(self.sample.data, 0, self.sample.size)

    def _measure(self) -> None:
        for index in range(self.run.count()):
            version = self.versions.items[self.run.number(index)]
            length = version.key_size + max(version.value_size, 0)
            self.total_length += length
            hashed = hash_key(version.key, 0, version.key_size)
            if hashed <= self.threshold:
                self.sample.append64(hashed)
                self.sample.append32(length + _SKETCH_TOMBSTONE * (version.value_size == TOMBSTONE))

    def advance(self) -> bool:
        self.look_ahead(8)
        if not RunCursor.advance(self):
            return False
        self.tally.merged_bytes += self.length()
        return True
