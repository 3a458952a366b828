"""The order of a memtable's keys, which is worked out only when a scan or a flush needs it.

It is a short chain of sorted runs. A run never changes, so a cursor needs no lock and stays valid
while writes go on.
"""

from __future__ import annotations

import cython

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import (
        Bytes,
        address,
        load32,
        prefetch,
        prefetch_version,
        sort_versions,
        zero,
    )
    from lsmkv._engine.raw.records import Cursor, share_gil
    from lsmkv._engine.read.versions import ABSENT, Versions

_SHORT_RUN = 512  # copying this many numbers costs less than one more cursor
_LONG_SORT = 1 << 14  # a shorter one takes less time than getting the GIL back may


class Run:
    """The numbers of the versions from `older.stop` up to `stop`: each key's last, in key order."""

    def __init__(self, older: Run | None, stop: int) -> None:
        self.older = older
        self.stop = stop
        self.numbers = Buffer()

    def count(self) -> int:
        return self.numbers.size >> 2

    def number(self, index: int) -> int:
        return load32(self.numbers.data, 4 * index)

    def collect(self, versions: Versions, start: int, replaced: Buffer) -> None:
        """Fill the run, in order of arrival. `replaced` is an empty buffer to work in."""
        replaced.extend(self.stop - start)
        zero(replaced.data, 0, replaced.size)
        for number in range(start, self.stop):
            if versions.items[number].previous >= start:
                replaced.data[versions.items[number].previous - start] = 1
        for number in range(start, self.stop):
            if not replaced.data[number - start]:
                self.numbers.append32(number)

    def sort(self, versions: Versions) -> None:
        sort_versions(versions.items, self.numbers.data, self.count())

    def count_before(self, versions: Versions, key: Bytes, size: int, low: int) -> int:
        """How many of its keys sort before `key`, given that the first `low` do."""
        high = self.count()
        while low < high:
            middle = (low + high) >> 1
            if high - low > 2:  # the next step needs one of these
                prefetch_version(versions.items, self.number((low + middle) >> 1))
                prefetch_version(versions.items, self.number((middle + 1 + high) >> 1))
            if versions.order(self.number(middle), key, size) < 0:
                low = middle + 1
            else:
                high = middle
        return low


def extended(older: Run | None, versions: Versions, stop: int) -> Run:
    """A chain that covers the versions up to `stop`.

    A run joins the one before it on reaching the square root of that one's size. So there are
    seldom more than two, and a write pays for copying a few hundred numbers.
    """
    run = Run(older, stop)
    run.collect(versions, 0 if older is None else older.stop, Buffer())
    if run.count() < _LONG_SORT:
        run.sort(versions)
    else:
        with cython.nogil:
            run.sort(versions)
    while run.older is not None and run.older.count() <= max(run.count() * run.count(), _SHORT_RUN):
        run = _joined(run, run.older, versions)
    return run


def _joined(newer: Run, older: Run, versions: Versions) -> Run:
    run = Run(older.older, newer.stop)
    run.numbers.extend(older.numbers.size + newer.numbers.size)
    run.numbers.size = 0
    taken = 0
    for index in range(newer.count()):
        share_gil(index)
        version = versions.items[newer.number(index)]
        place = older.count_before(versions, version.key, version.key_size, taken)
        run.numbers.append(older.numbers.data, 4 * taken, 4 * (place - taken))
        run.numbers.append32(newer.number(index))
        taken = place
        if place < older.count() and not versions.order(
            older.number(place), version.key, version.key_size
        ):
            taken += 1
    run.numbers.append(older.numbers.data, 4 * taken, older.numbers.size - 4 * taken)
    return run


class RunCursor(Cursor):
    """A run's records as they were at one moment."""

    def seek(self, run: Run, versions: Versions, moment: int, bound: bytes, reverse: bool) -> None:
        """Go forwards from `bound`, or backwards from just before it."""
        self.run = run
        self.versions = versions
        self.moment = moment
        self.step = -1 if reverse else 1
        self.index = run.count_before(versions, address(bound), len(bound), 0)
        if reverse:
            self.index -= 1
        self.key_at = 0
        self.value_at = 0
        self.compressed = False

    def advance(self) -> bool:
        number = ABSENT
        while number == ABSENT:
            if not 0 <= self.index < self.run.count():
                return False
            number = self.versions.as_of(self.run.number(self.index), self.moment)
            self.index += self.step
        self.key = self.versions.items[number].key
        self.key_size = self.versions.items[number].key_size
        self.value = self.versions.items[number].value
        self.value_size = self.versions.items[number].value_size
        return True

    def look_ahead(self, distance: int) -> None:
        """In key order, versions and their bytes lie all over memory."""
        if self.index + 2 * distance < self.run.count():
            prefetch_version(self.versions.items, self.run.number(self.index + 2 * distance))
            version = self.versions.items[self.run.number(self.index + distance)]
            prefetch(version.key, 0, min(version.key_size + version.value_size + 64, 320))
