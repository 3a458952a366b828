"""The newest writes, in memory.

A write appends a version, and one assignment to `visible` then shows it, or a whole batch. So a
reader takes no lock, and a write that is interrupted at any line shows nothing. Writers must take
turns. Compiled, a put runs no Python code, not even the garbage collector.
"""

from __future__ import annotations

import sys

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import Bytes, address, low32, new_version, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor, share_gil
    from lsmkv._engine.raw.tally import Tally
    from lsmkv._engine.read.order import Run, RunCursor, extended
    from lsmkv._engine.read.versions import ABSENT, Versions
    from lsmkv._engine.table.merge import join
    from lsmkv._engine.table.segment import hash_key

NOW = sys.maxsize  # the moment that sees every write

# Short keys and values are copied into chunks, as a bytes object costs 40 bytes more than its
# content, and freeing many of them holds the GIL.
_CHUNK_BYTES = 64 << 10
_LONGEST_COPIED = 512


class Memtable:
    def __init__(self, number: int) -> None:
        self.number = number  # its flush retires the logs up to this one
        self.written = 0  # bytes logged, overwritten ones too; this bounds the log and the memory
        self.versions = Versions(16, [])
        self.visible = 0  # how many of the versions a read may see
        self.chunk = Buffer()
        self.order: Run | None = None

    def count(self) -> int:
        """How many writes it holds, overwritten ones too. That is also the moment of a snapshot."""
        return self.visible

    def put(self, key: bytes, value: bytes | None) -> None:
        self._make_room(1)
        self._add(key, value)
        self.visible = self.versions.count

    def update(self, changes: dict[bytes, bytes | None]) -> None:
        self._make_room(len(changes))
        for key, value in changes.items():
            self._add(key, value)
            share_gil(self.versions.count - self.visible)
        self.visible = self.versions.count

    def find(self, key: bytes, hashed: int, moment: int) -> int:
        """The number of the key's version at `moment`, or ABSENT."""
        moment = min(moment, self.visible)
        if moment == 0:
            return ABSENT
        versions = self.versions
        slot = versions.slot_for(address(key), len(key), low32(hashed))
        # If another key has taken an empty slot since, all its versions are later than the moment.
        return versions.as_of(versions.latest(slot), moment)

    def value(self, number: int, whole: bool) -> bytes | None:
        """A version's value, or None for a delete. Unless `whole`, no bytes stand for it."""
        version = self.versions.items[number]
        if version.value_size == TOMBSTONE:
            return None
        return to_bytes(version.value, 0, version.value_size if whole else 0)

    def values_at(self, moment: int) -> dict[bytes, bytes | None]:
        values = {}
        for number in range(min(moment, self.visible)):
            share_gil(number)
            version = self.versions.items[number]
            values[to_bytes(version.key, 0, version.key_size)] = self.value(number, True)
        return values

    def cursor(self, bound: bytes, reverse: bool, moment: int, tally: Tally) -> Cursor:
        """Its records at `moment`, which must not be NOW, from `bound` on or back."""
        run = self.order
        if run is None or run.stop < moment:
            run = self.order = extended(run, self.versions, moment)
        cursor = self._run_cursor(run, bound, reverse, moment)
        while run.older is not None:
            run = run.older
            cursor = join(cursor, self._run_cursor(run, bound, reverse, moment), reverse, tally)
        return cursor

    def _run_cursor(self, run: Run, bound: bytes, reverse: bool, moment: int) -> Cursor:
        cursor = RunCursor.__new__(RunCursor)
        cursor.seek(run, self.versions, moment, bound, reverse)
        return cursor

    def _make_room(self, count: int) -> None:
        """Also drops the versions that an interrupted write has left."""
        if self.versions.count != self.visible or self.visible + count > self.versions.capacity:
            self.versions = self.versions.copy(self.visible, count)

    def _add(self, key: bytes, value: bytes | None) -> None:
        hashed = low32(hash_key(address(key), 0, len(key)))
        kept_key = self._keep(key)
        kept_value = kept_key if value is None else self._keep(value)
        size = TOMBSTONE if value is None else len(value)
        slot = self.versions.slot_for(address(key), len(key), hashed)
        previous = self.versions.latest(slot)
        self.versions.add(new_version(kept_key, kept_value, len(key), size, previous, hashed), slot)

    def _keep(self, data: bytes) -> Bytes:
        """A pointer to the same bytes, which stays valid as long as the versions do."""
        if not cython.compiled or len(data) > _LONGEST_COPIED:
            self.versions.owners.append(data)
            return address(data)
        if self.chunk.size + len(data) >= self.chunk.capacity:
            chunk = Buffer()
            chunk.extend(_CHUNK_BYTES)
            chunk.size = 0
            self.versions.owners.append(chunk)
            self.chunk = chunk
        self.chunk.append(address(data), 0, len(data))
        return self.chunk.data + (self.chunk.size - len(data))
