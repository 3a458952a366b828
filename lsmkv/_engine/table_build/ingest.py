"""Writing a caller's sorted pairs straight to a table, past the WAL and in bounded memory.

The caller's own thread does it, because the pairs come from the caller's code. The file has a name
that is no table's until the worker takes it in.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import cython

from lsmkv._engine.disk.files import INGEST_NAME, Directory
from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.options import Options
from lsmkv._engine.raw.interpreter import let_others_run
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.table.decompressor import Decompressor
from lsmkv._engine.table.merge import Merge
from lsmkv._engine.table.table_writer import TableWriter
from lsmkv._engine.table_build.compressor import INGEST_NUMBERS, Compressor
from lsmkv._engine.table_build.recompressor import Recompressor

if not cython.compiled:
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import address, compare
    from lsmkv._engine.raw.records import Cursor, Decoder, append_record, share_gil
    from lsmkv._engine.table_build.sketch import Sketch

# Each batch takes the GIL once, which can mean a wait of 5 ms beside a busy thread.
_BATCH_BYTES = 1 << 20


class IngestedFile:
    """The new file of a step, as a `MemtableInput` is, but written already."""

    def __init__(self, output: TableWriter, counters: Counters, sketch: Sketch) -> None:
        self.counters = counters
        self.sketch = sketch
        self.total_length = output.length
        # No deleted range covers this number. The table gets a real one when it is taken in.
        self.entry = TableEntry(sys.maxsize, output.written, output.length, output.records)

    def is_empty(self) -> bool:
        return self.entry.records == 0


def write_ingested(
    directory: Directory, options: Options, holder: ReadStateHolder, pairs: Iterator[Any]
) -> IngestedFile:
    """Write the pairs as `INGEST_NAME`, with the compression of the store that `holder` shows.

    The caller removes the file if this raises. Raises ValueError for a key that is out of order.
    """
    records, dictionaries = _as_stored(_CheckedPairs(pairs, holder), holder, directory.path)
    counters, sketch = Counters(), Sketch()
    with directory.create(INGEST_NAME) as file:
        output = TableWriter(file, options.bloom_bits, dictionaries)
        merge = Merge(_Measured(records, counters, sketch), output, counters, False)
        try:
            while not merge.run_slice():
                pass
        finally:
            if file.system.direct_writes:
                file.count_written(output.written)
        file.sync()
    return IngestedFile(output, counters, sketch)


def _as_stored(
    pairs: Cursor, holder: ReadStateHolder, path: str
) -> tuple[Cursor, dict[int, bytes] | None]:
    """The records as they are to be stored, and the dictionaries that they may name."""
    stack = holder.current().stack
    if stack.manifest.compression != "zstd":
        return pairs, None
    records = Recompressor(pairs, Decompressor([], path), Compressor(INGEST_NUMBERS), Counters())
    records.dictionaries.update(stack.decompressor.dictionaries)  # their numbers are taken
    return records, records.dictionaries


class _CheckedPairs(Decoder):
    """A cursor over the caller's pairs. It copies them in batches, and takes the GIL for each."""

    def __init__(self, pairs: Iterator[Any], holder: ReadStateHolder) -> None:
        self.pairs = pairs
        self.holder = holder
        self.batch = Buffer()
        self.at = self.end = self.count = 0
        self.last_key = b""
        self.ended = False

    def advance(self) -> bool:
        if self.at == self.end and not self.ended:
            with cython.gil:
                self._next_batch()
        return self.at < self.end and self.decode()

    def _next_batch(self) -> None:
        """Encode the next pairs in `batch`. Only the last batch may be empty."""
        let_others_run()
        batch = self.batch
        batch.size = 0
        for given_key, given_value in self.pairs:
            key, value = self._next_key(given_key), checked_value(given_value)
            append_record(batch, address(key), 0, len(key), address(value), 0, len(value), False)
            share_gil(self.count)
            if batch.size >= _BATCH_BYTES:
                break
        else:
            self.ended = True
        self.holder.current()  # it raises once the store is closed
        self.data, self.at, self.end = batch.data, 0, batch.size

    def _next_key(self, given: Any) -> bytes:
        key, last = checked_key(given), self.last_key
        if self.count and compare(address(key), 0, len(key), address(last), 0, len(last)) <= 0:
            raise ValueError(
                f"ingest needs its keys in increasing order, each once, but pair "
                f"{self.count + 1:,} has {key[:80]!r} after {last[:80]!r}"
            )
        self.last_key = key
        self.count += 1
        return key


class _Measured(Cursor):
    """Passes a cursor's records on, counts them in `merged_bytes`, and offers them to a sketch."""

    def __init__(self, source: Cursor, counters: Counters, sketch: Sketch) -> None:
        self.source = source
        self.counters = counters
        self.sketch = sketch

    def advance(self) -> bool:
        if not self.source.advance():
            return False
        self.show(self.source)
        length = self.length()
        self.counters.merged_bytes += length
        self.sketch.add(self.key, self.key_at, self.key_size, length, False)
        return True
