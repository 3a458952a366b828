"""What a read sees: the memtables and the tables of one moment.

A view never changes, so a reader takes no lock. A writer or a step makes a new view and publishes
it with one assignment. A table's file stays open until the last view that has it is dropped.
"""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

import cython

from lsmkv._engine.system import RLock
from lsmkv._errors import ClosedError

if TYPE_CHECKING:
    from lsmkv._engine.stack import Stack

if not cython.compiled:
    from lsmkv._engine.memtable import ABSENT, NOW, Memtable, MemtableCursor
    from lsmkv._engine.merge import join_all
    from lsmkv._engine.primitives import address, to_bytes
    from lsmkv._engine.records import TOMBSTONE, Cursor
    from lsmkv._engine.segment import hash_key


class View:
    def __init__(self, active: Memtable, sealed: tuple[Memtable, ...], stack: Stack) -> None:
        self.active = active
        self.sealed = sealed  # newest first; also the queue of steps to take
        self.stack = stack
        self.tables = stack.tables[::-1]
        self.tally = stack.tally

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
        self.tally.reads += 1
        self.tally.probes += probes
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
        self.tally.reads += 1
        for table in self.tables:
            self.tally.probes += 1
            cursor = table.backward(high, self.tally) if reverse else table.forward(low, self.tally)
            cursors.append(cursor)
            lengths.append(table.length)
        return join_all(cursors, lengths, reverse, self.tally)


class ViewHolder:
    """A store's or a snapshot's view. Closing it closes the scans and snapshots taken from it."""

    def __init__(self, view: View, name: str) -> None:
        self.view: View | None = view
        self.name = name
        self._lock = RLock()
        self._dependents: set[weakref.ref[Any]] = set()
        self._forget = self._dependents.discard

    def current(self) -> View:
        view = self.view
        if view is None:
            raise ClosedError(f"{self.name} is closed")
        return view

    def seal(self) -> None:
        """Queue the active memtable and start an empty one."""
        with self._lock:
            view = self.current()
            active = Memtable(view.active.number + 1)
            self.view = View(active, (view.active, *view.sealed), view.stack)

    def publish(self, stack: Stack, flushed: Memtable | None) -> None:
        """Show the result of a step."""
        with self._lock:
            view = self.current()
            sealed = tuple([memtable for memtable in view.sealed if memtable is not flushed])
            self.view = View(view.active, sealed, stack)

    def replace(self, view: View) -> None:
        with self._lock:
            self.current()
            self.view = view

    def adopt(self, dependent: Any) -> None:
        self._dependents.add(weakref.ref(dependent, self._forget))
        if self.view is None:  # closed by another thread, which may have missed it
            dependent.close()

    def close(self) -> None:
        with self._lock:
            self.view = None
        for reference in self._dependents.copy():
            if (dependent := reference()) is not None:
                dependent.close()

    def after_fork(self) -> None:
        self._lock = RLock()
