"""How much of a store is live: not overwritten, not deleted, and no tombstone.

The figure for memtables is exact. That for tables comes from a sample of their blocks, each key of
which is looked up in what is newer. None of these lookups counts as a read.
"""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Sequence
from contextlib import suppress

import cython

from lsmkv._engine.read.stack import Stack
from lsmkv._errors import CorruptionError, StorageError

if not cython.compiled:
    from lsmkv._engine.memtable.entries import ABSENT
    from lsmkv._engine.memtable.memtable import LATEST, Memtable
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import address, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, share_gil
    from lsmkv._engine.table.deleted_ranges import is_deleted
    from lsmkv._engine.table.frames import DATA, FrameReader, read_frame
    from lsmkv._engine.table.segment import hash_key
    from lsmkv._engine.table.table import Table

# Parts of a table's length: its live records, and the tombstones that nothing newer hides. `keys`
# is the part of its records that are live.
Share = namedtuple("Share", ["live", "tombstones", "keys"])

# The size of the sample, which the tables share by their lengths. A small store is read whole.
_BLOCKS = 4096
_MIN_BLOCKS_PER_TABLE = 32
_LOOKUPS = 1 << 15
_MIN_SPAN = 1024  # a quarter of a block, so that no whole block is missed
_MIN_ODDS = 48  # short records add little to the length, but much to the number of keys
_MAX_SPACING = 512  # so that a sampled block always gives a few records

# Its multiples spread evenly between 0 and 1, with no period.
_GOLDEN_RATIO = 0.6180339887498949


def live_totals(memtables: Sequence[Memtable], stack: Stack) -> tuple[int, int]:
    """The live records' length and number. Memtables come newest first."""
    totals = [_live_in(each, tuple(memtables[:at])) for at, each in enumerate(memtables)]
    shares = live_shares(memtables, stack, range(len(stack.tables)))
    for table, share in zip(stack.tables, shares, strict=True):
        totals.append((round(table.length * share.live), round(table.records * share.keys)))
    return sum([length for length, _ in totals]), sum([keys for _, keys in totals])


def live_shares(memtables: Sequence[Memtable], stack: Stack, places: range) -> list[Share]:
    """A share for each of the stack's tables at `places`, as if no others were there."""
    tables = stack.tables[places.start : places.stop]
    total = max(sum([table.length for table in tables]), 1)
    blocks = min(total // _MIN_SPAN, _BLOCKS)
    spacing = min(total // _LOOKUPS + 1, _MAX_SPACING)
    shares = []
    for at, table in enumerate(tables):
        sampler = _Sampler(
            table, tuple(memtables), tables[at + 1 :], stack.deleted_edges.get(table)
        )
        count = max(blocks * table.length // total, _MIN_BLOCKS_PER_TABLE)
        shares.append(sampler.share(count, spacing))
    return shares


def flushed_length(sealed: tuple[Memtable, ...], stack: Stack, key: bytes) -> int:
    """The length of the newest put of `key` in these memtables and tables, or 0 if deleted."""
    hashed = hash_key(address(key), 0, len(key))
    for memtable in sealed:
        number = memtable.find(key, hashed, LATEST)
        if number != ABSENT:
            size = memtable.entries.items[number].value_size
            return 0 if size == TOMBSTONE else len(key) + size
    counters = Counters()
    try:
        for table in reversed(stack.tables):
            found = table.find(key, hashed, counters)
            if found is not None:
                return 0 if found.value_size == TOMBSTONE else found.length()
    except (CorruptionError, StorageError):
        pass  # it is only an estimate, and this is for a read or a merge to report
    return 0


def _live_in(memtable: Memtable, newer: tuple[Memtable, ...]) -> tuple[int, int]:
    """The length and number of a memtable's live records, less the keys in `newer` memtables."""
    entries = memtable.entries
    length = keys = 0
    for number in range(memtable.visible):
        share_gil(number)
        entry = entries.items[number]
        if newer and _in_memtables(to_bytes(entry.key, 0, entry.key_size), newer):
            continue
        if entry.value_size != TOMBSTONE:
            length += entry.key_size + entry.value_size
            keys += 1
        if entry.previous != ABSENT and entries.items[entry.previous].value_size != TOMBSTONE:
            length -= entry.key_size + entries.items[entry.previous].value_size
            keys -= 1
    return length, keys


def _in_memtables(key: bytes, memtables: tuple[Memtable, ...]) -> bool:
    hashed = hash_key(address(key), 0, len(key))
    for memtable in memtables:  # noqa: SIM110 - a generator would not compile to C
        if memtable.find(key, hashed, LATEST) != ABSENT:
            return True
    return False


class _Sampler:
    """Estimates the live share of one table, by looking up a sample of its keys in newer data."""

    def __init__(
        self,
        table: Table,
        memtables: tuple[Memtable, ...],
        newer: tuple[Table, ...],
        deleted_edges: list[bytes] | None,
    ) -> None:
        self.table = table
        self.memtables = memtables
        self.newer = newer
        self.deleted_edges = deleted_edges
        self.counters = Counters()
        self.last_block = -1  # its offset
        # Each sampled record adds to these as much of the table as it stands for.
        self.length = self.live_length = self.tombstone_length = 0.0
        self.records = self.live_records = 0.0

    def share(self, count: int, spacing: int) -> Share:
        """Cut the data into `count` equal spans, and examine the block at one byte of each.

        In a block, it looks up about one record in every `spacing` bytes.
        """
        root = self.table.root
        data_bytes = sum([root.size(segment) for segment in range(root.count)])
        self.span, self.spacing = data_bytes // count, spacing
        segment = passed = 0
        for index in range(count if data_bytes else 0):
            at = int((index + index * _GOLDEN_RATIO % 1) * data_bytes / count)
            while at - passed >= root.size(segment) and segment + 1 < root.count:
                passed += root.size(segment)
                segment += 1
            # Damage is for a read or a merge to report. Being Python, this also offers the GIL.
            with suppress(CorruptionError):
                self._examine(segment, root.offset(segment) + at - passed)
        if not self.length:
            return Share(1.0, 0.0, 1.0)
        live, tombstones = self.live_length / self.length, self.tombstone_length / self.length
        return Share(live, tombstones, self.live_records / self.records)

    def _examine(self, segment: int, offset: int) -> None:
        blocks = self.table.segment(segment).fence(self.counters)
        block = 0
        high = blocks.count
        if high == 0:
            self.table.file.refuse(offset)
        while high - block > 1:
            middle = (block + high) // 2
            block, high = (middle, high) if blocks.offset(middle) <= offset else (block, middle)
        if blocks.offset(block) == self.last_block:
            return
        self.last_block, size = blocks.offset(block), blocks.size(block)
        reader = read_frame(self.table.file, self.counters, self.last_block, size, DATA)
        while reader.at < reader.end:
            reader.next_record()
            length = max(reader.length(), 1)
            odds = min(max(length, _MIN_ODDS), self.spacing)  # out of `spacing`
            chance = hash_key(reader.key, reader.key_at, reader.key_size) >> 40
            if chance % self.spacing < odds:
                like_it = self.spacing * 1.0 / odds * max(size, self.span) / size
                self._count(reader, length, like_it * length)

    def _count(self, record: FrameReader, length: int, weight: float) -> None:
        self.length += weight
        self.records += weight / length
        if self._is_hidden(to_bytes(record.key, record.key_at, record.key_size)):
            return
        if record.value_size == TOMBSTONE:
            self.tombstone_length += weight
        else:
            self.live_length += weight
            self.live_records += weight / length

    def _is_hidden(self, key: bytes) -> bool:
        if is_deleted(self.deleted_edges, key):
            return True
        hashed = hash_key(address(key), 0, len(key))
        for table in self.newer:
            if table.find(key, hashed, self.counters) is not None:
                return True
        return _in_memtables(key, self.memtables)
