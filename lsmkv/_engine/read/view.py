"""What a read sees: the memtables and the tables of one moment.

A view never changes, so a reader takes no lock. A writer or a step makes a new view and publishes
it with one assignment. A table's file stays open until the last view that has it is dropped.
"""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

import cython

from lsmkv._errors import ClosedError

if TYPE_CHECKING:
    from lsmkv._engine.read.stack import Stack

if not cython.compiled:
    from lsmkv._engine.raw.primitives import address, nanoseconds, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.raw.tally import GETS_PER_SAMPLE, SCANS_PER_SAMPLE
    from lsmkv._engine.read.gaps import Gaps
    from lsmkv._engine.read.memtable import NOW, Memtable
    from lsmkv._engine.read.versions import ABSENT
    from lsmkv._engine.table.merge import join_all
    from lsmkv._engine.table.segment import hash_key
    from lsmkv._engine.table.table import count_ruled_out


class View:
    def __init__(self, active: Memtable, sealed: tuple[Memtable, ...], stack: Stack) -> None:
        self.active = active
        self.sealed = sealed  # newest first; also the queue of steps to take
        self.stack = stack
        self.tables = stack.tables[::-1]
        self.tally = stack.tally
        self.decompressor = stack.decompressor
        self.model_probes = stack.model_probes
        self.gaps = Gaps([], [], 0)  # all that changes here, and no answer depends on it

    def __reduce__(self) -> Any:
        """As plain Python it could be pickled, and the copy would close the same descriptors."""
        raise TypeError("cannot pickle a snapshot or a scan")

    def get(self, key: bytes, moment: int, want_value: bool) -> bytes | None:
        """The key's value, or None. Unless `want_value`, any bytes may stand for the value."""
        hashed = hash_key(address(key), 0, len(key))
        number = self.active.find(key, hashed, moment)
        if number != ABSENT:
            return self.active.value(number, want_value)
        for memtable in self.sealed:
            number = memtable.find(key, hashed, NOW)
            if number != ABSENT:
                return memtable.value(number, want_value)

        found = None
        timed = self.tally.clock is not None and self.tally.clock.times_get()
        began = passed = overhead = 0
        if timed:
            began = nanoseconds()
            passed = nanoseconds()
            overhead, began = passed - began, passed
        probes = count_ruled_out(self.tables, address(key), len(key), hashed)
        while True:
            if timed:  # the table that has the key costs the same at any depth, so it is left out
                passed = nanoseconds()
                began += overhead
            if probes == len(self.tables):
                break
            table = self.tables[probes]
            probes += 1
            found = table.find(key, hashed, self.tally)
            if found is not None:
                break
        if timed:
            files = len(self.tables) - (found is not None)
            self._count_time(passed - began, files, GETS_PER_SAMPLE)
        probes = self._count_read(probes)
        if found is None:
            return None
        self.tally.hits += 1
        self.tally.hit_probes += probes
        if found.value_size == TOMBSTONE:
            return None
        if found.compressed and want_value:
            return self.decompressor.value(found)
        return to_bytes(found.value, found.value_at, found.value_size if want_value else 0)

    def cursor(self, bound: bytes, reverse: bool, moment: int) -> Cursor:
        """The newest record of each key, from `bound` on or back from before it."""
        cursors: list[Cursor] = []
        lengths = []
        if moment:
            cursors.append(self.active.cursor(bound, reverse, moment, self.tally))
            lengths.append(self.active.written)
        for memtable in self.sealed:
            cursors.append(memtable.cursor(bound, reverse, memtable.visible, self.tally))
            lengths.append(memtable.written)
        clock = self.tally.clock
        began = nanoseconds() if clock is not None and clock.times_scan() else 0
        for table in self.tables:
            cursors.append(table.cursor(bound, reverse, self.tally))
            lengths.append(table.length)
        if began:
            self._count_time(nanoseconds() - began, len(self.tables), SCANS_PER_SAMPLE)
        return join_all(cursors, lengths, reverse, self.tally)

    def known_count(self, moment: int) -> int | None:
        """The number of keys, if all the records are in the oldest table. It has no tombstones."""
        records = [table.records for table in self.tables]
        in_memory = min(moment, self.active.visible) + len(self.sealed)
        if in_memory or any(records[:-1]):
            return None
        return sum(records)

    def inherit_gaps(self, old: View) -> None:
        """Take over an earlier view's gaps, if every put since then is in this one's memtables.

        A step brings no key to life. But a reader does not see the writes that were flushed between
        two of its views, so then it starts afresh.
        """
        memtables = [*reversed(self.sealed), self.active]
        if old.active in memtables:
            del memtables[: memtables.index(old.active)]
        elif old.sealed or old.active.visible or old.tables != self.tables:
            return
        gaps = old.gaps
        for memtable in memtables[:-1]:
            if not gaps.moment:  # no scan has used them for a whole memtable
                return
            gaps = gaps.at(memtable.visible, memtable.versions).for_next_memtable()
        self.gaps = gaps

    def gaps_at(self, moment: int) -> Gaps:
        gaps = self.gaps.at(moment, self.active.versions)
        self.remember(gaps)
        return gaps

    def remember(self, gaps: Gaps) -> None:
        if gaps.moment >= self.gaps.moment:
            self.gaps = gaps

    def _count_time(self, elapsed: int, files: int, reads: int) -> None:
        clock = self.tally.clock
        if clock is not None and clock.add(elapsed, files, reads):
            self.tally.step_due = 0

    def _count_read(self, probes: int) -> int:
        """Returns the probes that the model charges. The inputs of a running merge are one file."""
        charged = probes if self.model_probes is None else self.model_probes[probes]
        self.tally.reads += 1
        self.tally.probes += charged
        self.tally.extra_probes += probes - charged
        return charged


class ViewHolder:
    """A store's or a snapshot's view. Closing it closes the scans and snapshots taken from it."""

    def __init__(self, view: View, name: str) -> None:
        self.view: View | None = view
        self.name = name
        self._dependents: set[weakref.ref[Any]] = set()
        self._forget = self._dependents.discard

    def current(self) -> View:
        view = self.view
        if view is None:
            raise ClosedError(f"{self.name} is closed")
        return view

    def seal(self, memtable: Memtable) -> None:
        """Queue `memtable` and start an empty one, unless that has been done."""
        view = self.current()
        while view.active is memtable:
            successor = View(Memtable(memtable.number + 1), (memtable, *view.sealed), view.stack)
            self.swap(view, successor)
            view = self.current()

    def publish(self, stack: Stack, erases: bool = False) -> None:
        """Show a step's stack, without the memtables that are now in its tables.

        While a step `erases` keys, no write is taken, and later ones go to a new memtable. So no
        view, however long a reader has held it, shows an erased key beside a later write.
        """
        while True:
            view = self.current()
            first = stack.manifest.first_log
            sealed = tuple([memtable for memtable in view.sealed if memtable.number >= first])
            active = Memtable(view.active.number) if erases else view.active
            if self.swap(view, View(active, sealed, stack)):
                return

    def swap(self, old: View, new: View) -> bool:
        """Replace the view if it is still `old`, and return whether it was."""
        new.inherit_gaps(old)
        # This statement makes no call, so no thread or signal can divide it.
        swapped, self.view = self.view is old, new if self.view is old else self.view
        return swapped

    def adopt(self, dependent: Any) -> None:
        self._dependents.add(weakref.ref(dependent, self._forget))
        if self.view is None:  # closed by another thread, which may have missed it
            dependent.close()

    def close(self) -> None:
        self.view = None
        for reference in self._dependents.copy():
            if (dependent := reference()) is not None:
                dependent.close()
