"""The newest writes, in memory.

A write costs one dict assignment. Order and history cost something only once a scan or a snapshot
asks for them.
"""

from __future__ import annotations

import os
import sys
from itertools import islice
from typing import Any

import cython
from sortedcontainers import SortedList

from lsmkv._engine.disk.system import RLock

if not cython.compiled:
    from lsmkv._engine.raw.primitives import address
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor

NOW = sys.maxsize  # the moment that sees every write
ABSENT: Any = object()  # unlike None, which is a tombstone

# Held for work in memory only, so that a scan never waits for a writer's I/O. It is one lock for
# all memtables so that a fork can wait for it, and leave the child none that is half changed.
_lock = RLock()
os.register_at_fork(
    before=_lock.acquire,
    after_in_parent=_lock.release,
    after_in_child=_lock._at_fork_reinit,  # type: ignore[attr-defined]
)


class Memtable:
    def __init__(self, number: int) -> None:
        self.number = number  # its flush retires the logs up to this one
        self.values: dict[bytes, bytes | None] = {}
        self.written = 0  # bytes logged, overwritten ones too; this bounds the log and the history
        self.barrier = False  # no later write may be accepted until this memtable is flushed
        self.claimed = False  # the caller that sealed it will take its step
        self.epoch = 0  # how many moments were handed out
        # For a key changed since a moment: (epoch of the change, value before, earlier change).
        self.history: dict[bytes, Any] = {}
        self.keys: SortedList | None = None

    def count(self) -> int:
        """How many keys it holds, deleted ones included."""
        return len(self.values)

    def put(self, key: bytes, value: bytes | None) -> None:
        if cython.compiled and not self.epoch:  # no thread can run between these two lines
            self.values[key] = value
        else:
            with _lock:
                if self.epoch:
                    self._remember(key)
                self.values[key] = value

    def update(self, changes: dict[bytes, bytes | None]) -> None:
        with _lock:
            if self.epoch:
                for key in changes:
                    self._remember(key)
            self.values.update(changes)  # one call, so no thread or signal sees a part of it

    def moment(self) -> int:
        """A number with which `get` keeps answering as it would now."""
        with _lock:
            self.epoch += 1
            moment = self.epoch
        return moment

    def get(self, key: bytes, moment: int) -> Any:
        """A value, None or ABSENT. It needs no lock, as a writer changes the history first."""
        value = self.values.get(key, ABSENT)
        if moment != NOW and value is not ABSENT:
            change = self.history.get(key)
            while change is not None and change[0] >= moment:
                value = change[1]
                change = change[2]
        return value

    def values_at(self, moment: int) -> dict[bytes, bytes | None]:
        pairs = [(key, self.get(key, moment)) for key in self.values.copy()]
        return {key: value for key, value in pairs if value is not ABSENT}

    def keys_between(
        self, low: bytes, high: bytes | None, reverse: bool, count: int
    ) -> list[bytes]:
        """The first or last `count` keys in [low, high)."""
        with _lock:
            # If Ctrl-C interrupts the update, the next scan starts the list again.
            keys, self.keys = self.keys, None
            if keys is None:
                keys = SortedList(self.values)
            elif missing := len(self.values) - len(keys):
                # Keys never leave the dict, and it keeps them in order of arrival.
                keys.update(islice(reversed(self.values), missing))
            self.keys = keys
            found = list(islice(keys.irange(low, high, (True, False), reverse), count))
        return found

    def _remember(self, key: bytes) -> None:
        change = self.history.get(key)
        if change is None or change[0] < self.epoch:
            self.history[key] = (self.epoch, self.values.get(key, ABSENT), change)


class MemtableCursor(Cursor):
    """A memtable's records in [low, high) as they were at one moment, while writes go on."""

    def __init__(
        self, memtable: Memtable, moment: int, low: bytes, high: bytes | None, reverse: bool
    ) -> None:
        self.memtable = memtable
        self.moment = moment
        self.low = low
        self.high = high
        self.reverse = reverse
        self.keys: list[bytes] = []
        self.index = 0
        self.wanted = 0
        self.key_at = 0
        self.value_at = 0

    def advance(self) -> bool:
        with cython.gil:
            return self._advance()

    def _advance(self) -> bool:
        value = ABSENT
        while value is ABSENT:
            if self.index == self.wanted:
                self._fetch()
            if self.index == len(self.keys):
                return False
            self.current_key = self.keys[self.index]
            self.index += 1
            value = self.memtable.get(self.current_key, self.moment)
        self.current_value = b"" if value is None else value
        self.key = address(self.current_key)
        self.key_size = len(self.current_key)
        self.value = address(self.current_value)
        self.value_size = TOMBSTONE if value is None else len(self.current_value)
        return True

    def _fetch(self) -> None:
        """Copy some keys, as another scan may change the sorted list under an iterator."""
        if self.keys and self.reverse:
            self.high = self.keys[-1]
        elif self.keys:
            self.low = self.keys[-1] + b"\0"
        self.wanted = min(max(8 * self.wanted, 8), 2048)
        self.keys = self.memtable.keys_between(self.low, self.high, self.reverse, self.wanted)
        self.index = 0
