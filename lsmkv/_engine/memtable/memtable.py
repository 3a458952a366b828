"""The newest writes, in memory.

A write appends an entry, and one assignment to `visible` then shows it, or a whole batch. So a
reader takes no lock, and a write that is interrupted at any line shows nothing. Writers must take
turns. Compiled, a put runs no Python code, not even the garbage collector.
"""

from __future__ import annotations

import sys

import cython

if not cython.compiled:
    from lsmkv._engine.memtable.entries import ABSENT, Entries
    from lsmkv._engine.memtable.key_order import KeyOrder, KeyOrderCursor, extended
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.counters import Counters
    from lsmkv._engine.raw.primitives import Bytes, address, low32, new_entry, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor, share_gil
    from lsmkv._engine.table.merge import join
    from lsmkv._engine.table.segment import hash_key

LATEST = sys.maxsize  # the sequence number that sees every write

# Short keys and values are copied into chunks, as a bytes object costs 40 bytes more than its
# content, and freeing many of them holds the GIL.
_CHUNK_BYTES = 64 << 10
_LONGEST_COPIED = 512


class Memtable:
    """The writes of one WAL, which has the same number. Sequence numbers start at 0 in each."""

    def __init__(self, number: int) -> None:
        self.number = number  # its flush retires the WALs up to this one
        self.written = 0  # bytes written, overwritten ones too; it bounds the WAL and the memory
        self.entries = Entries(16, [])
        self.visible = 0  # how many of the entries a read may see
        self.chunk = Buffer()
        self.key_order: KeyOrder | None = None

    def count(self) -> int:
        """How many writes it holds, overwritten ones too. That is its latest sequence number."""
        return self.visible

    def put(self, key: bytes, value: bytes | None) -> None:
        self._make_room(1)
        self._add(key, value)
        self.visible = self.entries.count

    def update(self, changes: dict[bytes, bytes | None]) -> None:
        """Add a batch, which readers see all at once. A value of None is a tombstone."""
        self._make_room(len(changes))
        for key, value in changes.items():
            self._add(key, value)
            share_gil(self.entries.count - self.visible)
        self.visible = self.entries.count

    def find(self, key: bytes, hashed: int, sequence: int) -> int:
        """The number of the key's entry at `sequence`, or ABSENT."""
        sequence = min(sequence, self.visible)
        if sequence == 0:
            return ABSENT
        entries = self.entries
        slot = entries.slot_for(address(key), len(key), low32(hashed))
        # If another key has taken an empty slot since, all its entries are past `sequence`.
        return entries.as_of(entries.latest(slot), sequence)

    def value(self, number: int, whole: bool) -> bytes | None:
        """An entry's value, or None for a tombstone. Unless `whole`, empty bytes stand for it."""
        entry = self.entries.items[number]
        if entry.value_size == TOMBSTONE:
            return None
        return to_bytes(entry.value, 0, entry.value_size if whole else 0)

    def values_at(self, sequence: int) -> dict[bytes, bytes | None]:
        """Each key's value at `sequence`, with None for a tombstone."""
        values = {}
        for number in range(min(sequence, self.visible)):
            share_gil(number)
            entry = self.entries.items[number]
            values[to_bytes(entry.key, 0, entry.key_size)] = self.value(number, True)
        return values

    def cursor(self, bound: bytes, reverse: bool, sequence: int, counters: Counters) -> Cursor:
        """Its records at `sequence`, which must not be LATEST, from `bound` on or back."""
        key_order = self.key_order
        if key_order is None or key_order.stop < sequence:
            key_order = self.key_order = extended(key_order, self.entries, sequence)
        cursor = self._run_cursor(key_order, bound, reverse, sequence)
        while key_order.older is not None:
            key_order = key_order.older
            older = self._run_cursor(key_order, bound, reverse, sequence)
            cursor = join(cursor, older, reverse, counters)
        return cursor

    def _run_cursor(
        self, key_order: KeyOrder, bound: bytes, reverse: bool, sequence: int
    ) -> Cursor:
        cursor = KeyOrderCursor.__new__(KeyOrderCursor)
        cursor.seek(key_order, self.entries, sequence, bound, reverse)
        return cursor

    def _make_room(self, count: int) -> None:
        """Make room for `count` more entries, and drop any that an interrupted write has left."""
        if self.entries.count != self.visible or self.visible + count > self.entries.capacity:
            self.entries = self.entries.copy(self.visible, count)

    def _add(self, key: bytes, value: bytes | None) -> None:
        hashed = low32(hash_key(address(key), 0, len(key)))
        kept_key = self._keep(key)
        kept_value = kept_key if value is None else self._keep(value)
        size = TOMBSTONE if value is None else len(value)
        slot = self.entries.slot_for(address(key), len(key), hashed)
        previous = self.entries.latest(slot)
        self.entries.add(new_entry(kept_key, kept_value, len(key), size, previous, hashed), slot)

    def _keep(self, data: bytes) -> Bytes:
        """A pointer to the same bytes, which stays valid as long as the entries do."""
        if not cython.compiled or len(data) > _LONGEST_COPIED:
            self.entries.owners.append(data)
            return address(data)
        if self.chunk.size + len(data) >= self.chunk.capacity:
            chunk = Buffer()
            chunk.extend(_CHUNK_BYTES)
            chunk.size = 0
            self.entries.owners.append(chunk)
            self.chunk = chunk
        self.chunk.append(address(data), 0, len(data))
        return self.chunk.data + (self.chunk.size - len(data))
