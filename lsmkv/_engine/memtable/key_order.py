"""The order of a memtable's keys, which is worked out only when a scan or a flush needs it.

It is a short chain of sorted runs. A run never changes, so a cursor needs no lock and stays valid
while writes go on.
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.memtable.entries import ABSENT, Entries
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        Bytes,
        address,
        load32,
        prefetch,
        prefetch_entry,
        sort_entries,
        zero,
    )
    from lsmkv._engine.raw.records import Cursor, share_gil

_SHORT_RUN = 512  # copying this many numbers costs less than one more cursor
_LONG_SORT = 1 << 14  # a shorter one takes less time than getting the GIL back may


class KeyOrder:
    """One sorted run, and through `older` the rest of the chain.

    It covers the entries from `older.stop` up to `stop`, and holds the number of each key's last
    entry among them, in key order.
    """

    def __init__(self, older: KeyOrder | None, stop: int) -> None:
        self.older = older
        self.stop = stop
        self.numbers = Buffer()

    def count(self) -> int:
        return self.numbers.size >> 2

    def number(self, index: int) -> int:
        return load32(self.numbers.data, 4 * index)

    def collect(self, entries: Entries, start: int, replaced: Buffer) -> None:
        """Fill the run, in order of arrival. `replaced` is an empty buffer to work in."""
        replaced.extend(self.stop - start)
        zero(replaced.data, 0, replaced.size)
        for number in range(start, self.stop):
            if entries.items[number].previous >= start:
                replaced.data[entries.items[number].previous - start] = 1
        for number in range(start, self.stop):
            if not replaced.data[number - start]:
                self.numbers.append32(number)

    def sort(self, entries: Entries) -> None:
        sort_entries(entries.items, self.numbers.data, self.count())

    def count_before(self, entries: Entries, key: Bytes, size: int, low: int) -> int:
        """How many of its keys sort before `key`, given that the first `low` do."""
        high = self.count()
        while low < high:
            middle = (low + high) >> 1
            if high - low > 2:  # the next step needs one of these
                prefetch_entry(entries.items, self.number((low + middle) >> 1))
                prefetch_entry(entries.items, self.number((middle + 1 + high) >> 1))
            if entries.compare_key(self.number(middle), key, size) < 0:
                low = middle + 1
            else:
                high = middle
        return low


def extended(older: KeyOrder | None, entries: Entries, stop: int) -> KeyOrder:
    """A chain that covers the entries up to `stop`.

    A run joins the one before it on reaching the square root of that one's size. So there are
    seldom more than two, and a write pays for copying a few hundred numbers.
    """
    newest = KeyOrder(older, stop)
    newest.collect(entries, 0 if older is None else older.stop, Buffer())
    if newest.count() < _LONG_SORT:
        newest.sort(entries)
    else:
        with cython.nogil:
            newest.sort(entries)
    while newest.older is not None and (
        newest.older.count() <= max(newest.count() * newest.count(), _SHORT_RUN)
    ):
        newest = _joined(newest, newest.older, entries)
    return newest


def _joined(newer: KeyOrder, older: KeyOrder, entries: Entries) -> KeyOrder:
    """Merge two adjacent runs into one. Where both have a key, the newer entry stays."""
    joined = KeyOrder(older.older, newer.stop)
    joined.numbers.extend(older.numbers.size + newer.numbers.size)
    joined.numbers.size = 0
    taken = 0
    for index in range(newer.count()):
        share_gil(index)
        entry = entries.items[newer.number(index)]
        place = older.count_before(entries, entry.key, entry.key_size, taken)
        joined.numbers.append(older.numbers.data, 4 * taken, 4 * (place - taken))
        joined.numbers.append32(newer.number(index))
        taken = place
        if place < older.count() and not entries.compare_key(
            older.number(place), entry.key, entry.key_size
        ):
            taken += 1
    joined.numbers.append(older.numbers.data, 4 * taken, older.numbers.size - 4 * taken)
    return joined


class KeyOrderCursor(Cursor):
    """Yields a run's records as they were at one sequence number."""

    def seek(
        self, key_order: KeyOrder, entries: Entries, sequence: int, bound: bytes, reverse: bool
    ) -> None:
        """Go forwards from `bound`, or backwards from just before it."""
        self.key_order = key_order
        self.entries = entries
        self.sequence = sequence
        self.step = -1 if reverse else 1
        self.index = key_order.count_before(entries, address(bound), len(bound), 0)
        if reverse:
            self.index -= 1
        self.key_at = 0
        self.value_at = 0
        self.compressed = False

    def advance(self) -> bool:
        number = ABSENT
        while number == ABSENT:
            if not 0 <= self.index < self.key_order.count():
                return False
            number = self.entries.as_of(self.key_order.number(self.index), self.sequence)
            self.index += self.step
        self.key = self.entries.items[number].key
        self.key_size = self.entries.items[number].key_size
        self.value = self.entries.items[number].value
        self.value_size = self.entries.items[number].value_size
        return True

    def look_ahead(self, distance: int) -> None:
        """Prefetch later records. In key order, entries and their bytes lie all over memory."""
        if self.index + 2 * distance < self.key_order.count():
            prefetch_entry(self.entries.items, self.key_order.number(self.index + 2 * distance))
            entry = self.entries.items[self.key_order.number(self.index + distance)]
            prefetch(entry.key, 0, min(entry.key_size + entry.value_size + 64, 320))
