"""How much of a store is live: not overwritten, not deleted, and no tombstone.

The figure for memtables is exact. That for tables comes from a sample of their blocks, each key of
which is looked up in what is newer. None of these lookups counts as a read.
"""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Sequence

import cython

from lsmkv._errors import CorruptionError

if not cython.compiled:
    from lsmkv._engine.raw.primitives import address, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE
    from lsmkv._engine.raw.tally import Tally
    from lsmkv._engine.read.memtable import NOW, Memtable
    from lsmkv._engine.read.versions import ABSENT
    from lsmkv._engine.table.frames import BLOCK_BYTES, DATA, FrameReader
    from lsmkv._engine.table.segment import hash_key
    from lsmkv._engine.table.table import Table

# Parts of a table's length: its live records, and the tombstones that nothing newer hides.
Share = namedtuple("Share", ["live", "tombstones"])

# A live share p needs 1100 (1 - p) / p blocks for a standard error of at most 3% of it.
_BLOCKS_PER_ODDS = 1100
_LEAST_BLOCKS = 256
_MOST_BLOCKS = 1 << 15
_LEAST_BLOCKS_PER_TABLE = 32

# A first look checks about one record in this many bytes, and is enough if little is dead.
_FIRST_SPACING = 512


def live_bytes(memtables: Sequence[Memtable], tables: Sequence[Table]) -> int:
    """The length of the live records. Memtables come newest first, and tables oldest first."""
    shares = live_shares(memtables, tables, None)
    in_tables = [table.length * share.live for table, share in zip(tables, shares, strict=True)]
    in_memory = [_live_in(each, tuple(memtables[:at])) for at, each in enumerate(memtables)]
    return round(sum(in_tables) + sum(in_memory))


def live_shares(
    memtables: Sequence[Memtable],
    tables: Sequence[Table],
    erased: tuple[bytes, bytes | None] | None,
) -> list[Share]:
    """One for each table, were the keys in `erased` deleted too."""
    total = max(sum([table.length for table in tables]), 1)
    blocks = _LEAST_BLOCKS
    spacing = min(total // BLOCK_BYTES, _FIRST_SPACING)
    while True:
        shares = []
        live = 0.0
        for at, table in enumerate(tables):
            count = max(blocks * table.length // total, _LEAST_BLOCKS_PER_TABLE)
            sampler = _Sampler(table, tuple(memtables), tuple(tables[at + 1 :]), erased)
            shares.append(sampler.share(count, max(spacing, 1)))
            live += shares[-1].live * table.length
        needed = min(_BLOCKS_PER_ODDS * (total - live) / max(live, 1), _MOST_BLOCKS, total / 64)
        if blocks >= needed:
            return shares
        blocks, spacing = max(int(needed) + 1, 2 * blocks), 1


def _live_in(memtable: Memtable, newer: tuple[Memtable, ...]) -> int:
    count = memtable.visible
    versions = memtable.versions
    live = 0
    for number in range(count):
        version = versions.items[number]
        if newer and _in_memtables(to_bytes(version.key, 0, version.key_size), newer):
            continue
        if version.value_size != TOMBSTONE:
            live += version.key_size + version.value_size
        if version.previous != ABSENT and versions.items[version.previous].value_size != TOMBSTONE:
            live -= version.key_size + versions.items[version.previous].value_size
    return live


def _in_memtables(key: bytes, memtables: tuple[Memtable, ...]) -> bool:
    hashed = hash_key(address(key), 0, len(key))
    for memtable in memtables:  # noqa: SIM110 - a generator would not compile to C
        if memtable.find(key, hashed, NOW) != ABSENT:
            return True
    return False


class _Sampler:
    def __init__(
        self,
        table: Table,
        memtables: tuple[Memtable, ...],
        newer: tuple[Table, ...],
        erased: tuple[bytes, bytes | None] | None,
    ) -> None:
        self.table = table
        self.memtables = memtables
        self.newer = newer
        self.erased = erased
        self.tally = Tally()
        self.block_offset = -1
        # Of the current block, as parts of its size.
        self.seen = self.live = self.tombstones = 0.0

    def share(self, count: int, spacing: int) -> Share:
        """Cut the data into `count` equal spans, and examine the block at a random byte of each."""
        self.spacing = spacing
        root = self.table.root
        data_bytes = sum([root.size(segment) for segment in range(root.count)])
        seen = live = tombstones = 0.0
        segment = passed = 0
        for index in range(count if data_bytes else 0):
            at = int((index + _chance(index)) * data_bytes / count)
            while at - passed >= root.size(segment) and segment + 1 < root.count:
                passed += root.size(segment)
                segment += 1
            try:
                self._examine(segment, root.offset(segment) + at - passed)
            except CorruptionError:  # for a read or a merge to report
                continue
            seen += self.seen
            live += self.live
            tombstones += self.tombstones
        return Share(live / seen, tombstones / seen) if seen else Share(1.0, 0.0)

    def _examine(self, segment: int, offset: int) -> None:
        blocks = self.table.segment(segment).fence(self.tally)
        block = 0
        high = blocks.count
        if high == 0:
            self.table.file.refuse(offset)
        while high - block > 1:
            middle = (block + high) // 2
            block, high = (middle, high) if blocks.offset(middle) <= offset else (block, middle)
        if blocks.offset(block) != self.block_offset:
            self._read(blocks.offset(block), blocks.size(block))

    def _read(self, offset: int, size: int) -> None:
        self.seen = self.live = self.tombstones = 0.0
        reader = FrameReader()
        reader.attach(self.table.file, self.tally)
        reader.enter(offset, size, DATA)
        self.block_offset = offset
        while reader.at < reader.end:
            reader.next_record()
            hashed = hash_key(reader.key, reader.key_at, reader.key_size) >> 40
            if hashed % self.spacing < reader.length():
                self._count(reader, max(reader.length(), self.spacing) * 1.0 / size)

    def _count(self, record: FrameReader, weight: float) -> None:
        self.seen += weight
        if not self._is_hidden(to_bytes(record.key, record.key_at, record.key_size)):
            if record.value_size == TOMBSTONE:
                self.tombstones += weight
            else:
                self.live += weight

    def _is_hidden(self, key: bytes) -> bool:
        if self.erased is not None:
            start, stop = self.erased
            if start <= key and (stop is None or key < stop):
                return True
        hashed = hash_key(address(key), 0, len(key))
        for table in self.newer:
            if table.find(key, hashed, self.tally) is not None:
                return True
        return _in_memtables(key, self.memtables)


def _chance(index: int) -> float:
    """From 0 to 1, and the same in every run."""
    text = b"%d" % index
    return (hash_key(address(text), 0, len(text)) >> 11) / 9007199254740992.0
