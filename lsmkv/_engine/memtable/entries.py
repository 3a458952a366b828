"""A memtable's writes, numbered in order of arrival, and a hash table of each key's latest.

A version never changes once it is added, and links to the version of its key before it. So a count
of versions is a moment: to read as of then, ignore the numbers from that count on.

    slot  | the hash's bits above `mask` | the version's number + 1 |   u32; zero is empty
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

ABSENT = -1  # in place of a version's number


class Entries:
    """Its memory never moves, so it can be read while more is added, even without the GIL."""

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
        """The first `count` versions, with room for as many as `room` more."""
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
        return (load32(self.slots.data, 4 * slot) & self.mask) - 1

    def add(self, entry: Entry, slot: int) -> None:
        """There must be room."""
        self.items[self.count] = entry
        self.count += 1
        store32(self.slots.data, 4 * slot, entry.hashed & ~self.mask | self.count)

    def as_of(self, number: int, sequence: int) -> int:
        """The version of the same key that was the latest at `sequence`, or ABSENT."""
        while number >= sequence:
            number = self.items[number].previous
        return number

    def compare_key(self, number: int, key: Bytes, size: int) -> int:
        """Compares a version's key with `key`."""
        return compare(self.items[number].key, 0, self.items[number].key_size, key, 0, size)
