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
    from lsmkv._engine.raw.primitives import address, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.read.memtable import ABSENT, NOW, Memtable, MemtableCursor
    from lsmkv._engine.table.merge import join_all
    from lsmkv._engine.table.segment import hash_key


class View:
    def __init__(self, active: Memtable, sealed: tuple[Memtable, ...], stack: Stack) -> None:
        self.active = active
        self.sealed = sealed  # newest first; also the queue of steps to take
        self.stack = stack
        self.tables = stack.tables[::-1]
        self.tally = stack.tally
        self.model_probes = stack.model_probes

    def get(self, key: bytes, moment: int, want_value: bool) -> bytes | None:
        """The key's value, or None. Unless `want_value`, any bytes may stand for the value."""
        # Even an empty dict would hash the key.
        value: bytes | None = self.active.get(key, moment) if self.active.values else ABSENT
        for memtable in self.sealed:
            if value is ABSENT:
                value = memtable.get(key, NOW)
        if value is not ABSENT:
            return value

        hashed = hash_key(address(key), 0, len(key))
        probes = 0
        found = None
        for table in self.tables:
            probes += 1
            found = table.find(key, hashed, self.tally)
            if found is not None:
                break
        probes = self._count_read(probes)
        if found is None:
            return None
        self.tally.hits += 1
        self.tally.hit_probes += probes
        if found.value_size == TOMBSTONE:
            return None
        return to_bytes(found.value, found.value_at, found.value_size if want_value else 0)

    def cursor(self, low: bytes, high: bytes | None, reverse: bool, moment: int) -> Cursor:
        """The newest record of each key, from one end of [low, high). It may pass the other end."""
        cursors: list[Cursor] = []
        lengths = []
        if self.active.values:
            moment = self.active.moment() if moment == NOW else moment
            cursors.append(MemtableCursor(self.active, moment, low, high, reverse))
            lengths.append(self.active.written)
        for memtable in self.sealed:
            cursors.append(MemtableCursor(memtable, NOW, low, high, reverse))
            lengths.append(memtable.written)
        probes = 0
        for table in self.tables:
            probes += 1
            cursor = table.backward(high, self.tally) if reverse else table.forward(low, self.tally)
            cursors.append(cursor)
            lengths.append(table.length)
        self._count_read(probes)
        return join_all(cursors, lengths, reverse, self.tally)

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
            self.swap(
                view, View(Memtable(memtable.number + 1), (memtable, *view.sealed), view.stack)
            )
            view = self.current()

    def publish(self, stack: Stack) -> None:
        """Show the result of a commit, without the memtables that are now in its tables."""
        while True:
            view = self.current()
            first = stack.manifest.first_log
            sealed = tuple([memtable for memtable in view.sealed if memtable.number >= first])
            if self.swap(view, View(view.active, sealed, stack)):
                return

    def swap(self, old: View, new: View) -> bool:
        """Compare and swap. The statement makes no call, so no thread or signal can divide it."""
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
