"""A memtable's writes, numbered in order of arrival, and a hash table of each key's latest.

An entry is one write. It never changes once it is added, and links to the entry of its key before
it. A sequence number is a count of entries: to read as of then, ignore those from that number on.

    slot  | the hash's bits above `mask` | the entry's number + 1 |   u32; zero is empty
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        Bytes,
        Entry,
        compare,
        load32,
        new_entries,
        release,
        store32,
        zero,
    )

ABSENT = -1  # in place of an entry's number


class Entries:
    """A fixed-size array of entries, with a hash table from each key to its latest entry.

    Its memory never moves, so it can be read while more is added, even without the GIL.
    """

    def __init__(self, capacity: int, owners: list[object]) -> None:
        """`capacity` is a power of two. `owners` keeps the keys and values alive."""
        self.owners = owners
        self.items = new_entries(capacity)
        self.count = 0
        self.capacity = capacity
        self.mask = 2 * capacity - 1
        self.slots = Buffer()
        self.slots.extend(8 * capacity)
        zero(self.slots.data, 0, self.slots.size)

    def __dealloc__(self) -> None:
        release(self.items)

    def copy(self, count: int, room: int) -> Entries:
        """The first `count` entries, with room for as many as `room` more."""
        capacity = self.capacity
        while capacity < count + room:
            capacity *= 4  # the part that stays unused takes no memory
        twin = Entries(capacity, self.owners)
        for number in range(count):
            entry = self.items[number]
            slot = entry.hashed & twin.mask
            while load32(twin.slots.data, 4 * slot) & twin.mask not in (0, entry.previous + 1):
                slot = (slot + 1) & twin.mask
            twin.add(entry, slot)
        return twin

    def slot_for(self, key: Bytes, size: int, hashed: int) -> int:
        """The slot that has the key, or else the empty one that would take it."""
        slot = hashed & self.mask
        while True:
            content = load32(self.slots.data, 4 * slot)
            if content == 0 or (
                content ^ hashed <= self.mask
                and self.compare_key((content & self.mask) - 1, key, size) == 0
            ):
                return slot
            slot = (slot + 1) & self.mask

    def latest(self, slot: int) -> int:
        """The number of the entry that a slot points at, or ABSENT for an empty slot."""
        return (load32(self.slots.data, 4 * slot) & self.mask) - 1

    def add(self, entry: Entry, slot: int) -> None:
        """Append an entry, and point its key's slot at it. There must be room."""
        self.items[self.count] = entry
        self.count += 1
        store32(self.slots.data, 4 * slot, entry.hashed & ~self.mask | self.count)

    def as_of(self, number: int, sequence: int) -> int:
        """The entry of the same key that was the latest at `sequence`, or ABSENT."""
        while number >= sequence:
            number = self.items[number].previous
        return number

    def compare_key(self, number: int, key: Bytes, size: int) -> int:
        """Compare an entry's key with `key`. The result is negative if the entry's is less."""
        return compare(self.items[number].key, 0, self.items[number].key_size, key, 0, size)
