"""Writing a caller's sorted pairs straight to a table, past the WAL and in bounded memory.

The caller's own thread does it, because the pairs come from the caller's code. The file has a name
that is no table's until the worker takes it in.
"""

from __future__ import annotations

import struct
import sys
from collections.abc import Iterator
from typing import Any

import cython

from lsmkv._engine.disk.files import INGEST_NAME, Directory
from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.table_build.compressor import INGEST_NUMBERS, Compressor
from lsmkv._engine.table_build.memtable_input import HIGHEST_HASH, SAMPLED_KEYS

if not cython.compiled:
    from lsmkv._engine.memtable.memtable import Memtable
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import address, compare
    from lsmkv._engine.raw.records import share_gil
    from lsmkv._engine.table.table_writer import TableWriter
    from lsmkv._engine.table_build.memtable_input import MemtableInput

_BATCH_BYTES = 4 << 20
_BYTES_PER_RECORD = 128  # of memory, besides the key and the value
_SAMPLE = struct.Struct("<QI")


class IngestedFile:
    """The new file of a step, as a `MemtableInput` is, but written already."""

    def __init__(self) -> None:
        self.counters = Counters()
        self.total_length = 0
        # No deleted range covers this number. The table gets a real one when it is taken in.
        self.entry = TableEntry(sys.maxsize, 0, 0, 0)
        self.threshold = HIGHEST_HASH
        self._sample: list[tuple[int, int]] = []

    def is_empty(self) -> bool:
        return self.entry.records == 0

    def sketch(self) -> tuple[int, bytes]:
        """The threshold and the sample of its keys."""
        return self.threshold, b"".join([_SAMPLE.pack(*item) for item in self._sample])

    def add_sketch(self, threshold: int, sample: bytes) -> None:
        """Join a batch's sketch to its own, and keep that as small as a flush's."""
        if threshold < self.threshold:
            self.threshold = threshold
            self._sample = [item for item in self._sample if item[0] <= threshold]
        self._sample += [item for item in _SAMPLE.iter_unpack(sample) if item[0] <= self.threshold]
        if len(self._sample) > 2 * SAMPLED_KEYS:
            self.add_sketch(self.threshold // 2, b"")


def write_ingested(
    directory: Directory, options: Options, holder: ReadStateHolder, pairs: Iterator[Any]
) -> IngestedFile:
    """Write the pairs as `INGEST_NAME`, with the compression of the store that `holder` shows.

    The caller removes the file if this raises. Raises ValueError for a key that is out of order.
    """
    stack = holder.current().stack
    compressor = None
    if stack.manifest.compression == "zstd":
        compressor = Compressor(INGEST_NUMBERS)
    ingested = IngestedFile()
    in_use = dict(stack.decompressor.dictionaries)
    del stack  # a merge may delete its tables meanwhile
    batches = _Batches(pairs)
    with directory.create(INGEST_NAME) as file:
        output = TableWriter(file, options.bloom_bits, None if compressor is None else in_use)
        try:
            while not batches.ended:
                memtable = batches.next_batch()
                holder.current()  # it raises once the store is closed
                if compressor is not None:
                    compressor.follow(in_use)
                batch = MemtableInput(memtable, ingested.counters, compressor, ingested.threshold)
                in_use.update(batch.dictionaries)
                ingested.add_sketch(*batch.sketch())
                _copy(batch, output)
            with cython.nogil:
                output.finish()
        finally:
            if file.system.direct_writes:
                file.count_written(output.written)
        file.sync()
    ingested.total_length = output.length
    ingested.entry = TableEntry(sys.maxsize, output.written, output.length, output.records)
    return ingested


def _copy(batch: MemtableInput, output: TableWriter) -> None:
    with cython.nogil:
        while batch.advance():
            output.add(batch)


class _Batches:
    """Checks the pairs, and cuts them into memtables."""

    def __init__(self, pairs: Iterator[Any]) -> None:
        self.pairs = pairs
        self.count = 0
        self.last_key = b""
        self.ended = False

    def next_batch(self) -> Memtable:
        """The next few megabytes of pairs. The last batch may be empty."""
        memtable = Memtable(0)
        room = _BATCH_BYTES
        for given_key, given_value in self.pairs:
            key, value, last = checked_key(given_key), checked_value(given_value), self.last_key
            if self.count and compare(address(key), 0, len(key), address(last), 0, len(last)) <= 0:
                raise ValueError(
                    f"ingest needs its keys in increasing order, each once, but pair "
                    f"{self.count + 1:,} has {key[:80]!r} after {last[:80]!r}"
                )
            memtable.put(key, value)
            self.last_key = key
            self.count += 1
            share_gil(self.count)
            room -= len(key) + len(value) + _BYTES_PER_RECORD
            if room <= 0:
                break
        else:
            self.ended = True
        return memtable
