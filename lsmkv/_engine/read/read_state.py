"""What a read sees: the memtables and the tables of one moment.

A read state never changes, so a reader takes no lock. A writer or a step makes a new one and
publishes it with one assignment. Only the active memtable grows, and a sequence number says how
much of it a read sees. A table's file stays open until the last read state that has it is dropped.
"""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

import cython

from lsmkv._errors import ClosedError

if TYPE_CHECKING:
    from lsmkv._engine.read.stack import Stack

if not cython.compiled:
    from lsmkv._engine.memtable.entries import ABSENT
    from lsmkv._engine.memtable.memtable import LATEST, Memtable
    from lsmkv._engine.raw.counters import GETS_PER_SAMPLE, SCANS_PER_SAMPLE
    from lsmkv._engine.raw.primitives import address, nanoseconds, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.read.tombstone_runs import TombstoneRuns
    from lsmkv._engine.table.deleted_ranges import OutsideRanges, is_deleted
    from lsmkv._engine.table.merge import join_all
    from lsmkv._engine.table.segment import hash_key
    from lsmkv._engine.table.table import count_ruled_out


class ReadState:
    """The active memtable, the sealed memtables and the tables. RocksDB's is a SuperVersion."""

    def __init__(self, active: Memtable, sealed: tuple[Memtable, ...], stack: Stack) -> None:
        self.active = active
        self.sealed = sealed  # newest first; also the queue of steps to take
        self.stack = stack
        self.tables = stack.tables[::-1]
        self.counters = stack.counters
        self.decompressor = stack.decompressor
        self.model_probes = stack.model_probes
        self.deleted_edges = stack.deleted_edges or None
        # The only field that is ever replaced. It is a cache, so no answer depends on it.
        self.tombstone_runs = TombstoneRuns([], [], 0)

    def __reduce__(self) -> Any:
        """Refuse pickling. In plain Python it would work, and the copy would close our files."""
        raise TypeError("cannot pickle a snapshot or a scan")

    def get(self, key: bytes, sequence: int, want_value: bool) -> bytes | None:
        """The key's value, or None. Unless `want_value`, any bytes may stand for the value."""
        hashed = hash_key(address(key), 0, len(key))
        number = self.active.find(key, hashed, sequence)
        if number != ABSENT:
            return self.active.value(number, want_value)
        for memtable in self.sealed:
            number = memtable.find(key, hashed, LATEST)
            if number != ABSENT:
                return memtable.value(number, want_value)

        found = None
        timed = self.counters.clock is not None and self.counters.clock.times_get()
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
            found = table.find(key, hashed, self.counters)
            if found is not None:
                break
        if timed:
            files = len(self.tables) - (found is not None)
            self._count_time(passed - began, files, GETS_PER_SAMPLE)
        probes = self._count_read(probes)
        if found is None:
            return None
        self.counters.hits += 1
        self.counters.hit_probes += probes
        if found.value_size == TOMBSTONE:
            return None
        if self.deleted_edges is not None and is_deleted(self.deleted_edges.get(table), key):
            return None
        if found.compressed and want_value:
            return self.decompressor.value(found)
        return to_bytes(found.value, found.value_at, found.value_size if want_value else 0)

    def ask_for_blocks(self, keys: list[bytes]) -> None:
        """Have the disk start on what gets of these keys will read, with no wait for a block.

        The indexes come first, since they say which blocks are needed.
        """
        for table in self.tables:
            table.ask_for_indexes(keys)
        for key in keys:
            hashed = hash_key(address(key), 0, len(key))
            for table in self.tables:
                if table.ask_for_block(key, hashed, self.counters):
                    break

    def cursor(self, bound: bytes, reverse: bool, sequence: int) -> Cursor:
        """The newest record of each key, from `bound` on or back from before it."""
        cursors: list[Cursor] = []
        lengths = []
        if sequence:
            cursors.append(self.active.cursor(bound, reverse, sequence, self.counters))
            lengths.append(self.active.written)
        for memtable in self.sealed:
            cursors.append(memtable.cursor(bound, reverse, memtable.visible, self.counters))
            lengths.append(memtable.written)
        clock = self.counters.clock
        began = nanoseconds() if clock is not None and clock.times_scan() else 0
        for table in self.tables:
            cursors.append(table.cursor(bound, reverse, self.counters))
            if self.deleted_edges is not None and table in self.deleted_edges:
                edges = self.deleted_edges[table]
                cursors[-1] = OutsideRanges(cursors[-1], edges, reverse, self.counters, table)
            lengths.append(table.length)
        if began:
            self._count_time(nanoseconds() - began, len(self.tables), SCANS_PER_SAMPLE)
        return join_all(cursors, lengths, reverse, self.counters)

    def known_count(self, sequence: int) -> int | None:
        """The number of keys if it is known without a scan, or else None.

        It is known if all records are in the oldest table, which has no tombstones.
        """
        records = [table.records for table in self.tables]
        in_memory = min(sequence, self.active.visible) + len(self.sealed)
        if in_memory or any(records[:-1]) or self.deleted_edges is not None:
            return None
        return sum(records)

    def with_memtable(self, private: Memtable) -> ReadState:
        """This state beneath one more memtable. Nothing may be written to the store meanwhile."""
        on_top = ReadState(private, (self.active, *self.sealed), self.stack)
        on_top.learn_from(self)
        return on_top

    def learn_from(self, twin: ReadState) -> None:
        """Take over the tombstone runs of a state that has just the same keys as this one now."""
        runs = twin.tombstone_runs_at(twin.active.visible)
        self.remember(runs.renumbered(self.active.visible))

    def inherit_tombstone_runs(self, old: ReadState) -> None:
        """Take over an earlier state's runs, if every put since then is in this one's memtables.

        A flush or a merge brings no key to life. But an ingest does, and a read-only store does not
        see the writes that were flushed between two of its states, so those start afresh.
        """
        memtables = [*reversed(self.sealed), self.active]
        if old.active in memtables:
            del memtables[: memtables.index(old.active)]
        elif old.sealed or old.active.visible or old.tables != self.tables:
            return
        runs = old.tombstone_runs
        for memtable in memtables[:-1]:
            if memtable.visible and not runs.sequence:  # no scan has used them for a whole memtable
                return
            runs = runs.at(memtable.visible, memtable.entries).renumbered(0)
        self.tombstone_runs = runs

    def tombstone_runs_at(self, sequence: int) -> TombstoneRuns:
        """The tombstone runs that hold at `sequence`, which it also keeps for later scans."""
        runs = self.tombstone_runs.at(sequence, self.active.entries)
        self.remember(runs)
        return runs

    def remember(self, runs: TombstoneRuns) -> None:
        """Keep these runs for later scans, unless it knows of newer ones."""
        if runs.sequence >= self.tombstone_runs.sequence:
            self.tombstone_runs = runs

    def _count_time(self, elapsed: int, files: int, reads: int) -> None:
        clock = self.counters.clock
        if clock is not None and clock.add(elapsed, files, reads):
            self.counters.step_due = 0

    def _count_read(self, probes: int) -> int:
        """Count a read, and return the probes that the model charges for it.

        The inputs of a long merge are one file to the model, so the rest are extra probes.
        """
        charged = probes if self.model_probes is None else self.model_probes[probes]
        self.counters.reads += 1
        self.counters.probes += charged
        self.counters.extra_probes += probes - charged
        return charged


class ReadStateHolder:
    """Holds a store's or a snapshot's read state. Closing it closes its scans and snapshots."""

    def __init__(self, read_state: ReadState, name: str) -> None:
        self.read_state: ReadState | None = read_state
        self.name = name
        self._dependents: set[weakref.ref[Any]] = set()
        self._forget = self._dependents.discard

    def current(self) -> ReadState:
        """The present read state. Raises ClosedError once the holder is closed."""
        read_state = self.read_state
        if read_state is None:
            raise ClosedError(f"{self.name} is closed")
        return read_state

    def seal(self, memtable: Memtable) -> None:
        """Queue `memtable` and start an empty one, unless that has been done."""
        read_state = self.current()
        while read_state.active is memtable:
            successor = ReadState(
                Memtable(memtable.number + 1), (memtable, *read_state.sealed), read_state.stack
            )
            self.swap(read_state, successor)
            read_state = self.current()

    def publish(self, stack: Stack, unlogged: bool = False) -> None:
        """Show a step's stack, without the memtables that are now in its tables.

        An `unlogged` step changes keys by itself. No write is taken meanwhile, and later ones go to
        a new memtable. So no read state, however long a reader has held it, shows a later write
        without that change.
        """
        while True:
            read_state = self.current()
            first = stack.manifest.first_log
            sealed = tuple([memtable for memtable in read_state.sealed if memtable.number >= first])
            active = Memtable(read_state.active.number) if unlogged else read_state.active
            if self.swap(read_state, ReadState(active, sealed, stack)):
                return

    def swap(self, old: ReadState, new: ReadState) -> bool:
        """Replace the read state if it is still `old`, and return whether it was."""
        new.inherit_tombstone_runs(old)
        # This statement makes no call, so no thread or signal can divide it.
        swapped, self.read_state = (
            self.read_state is old,
            new if self.read_state is old else self.read_state,
        )
        return swapped

    def adopt(self, dependent: Any) -> None:
        """Have a scan or another holder closed with this one, without keeping it alive."""
        self._dependents.add(weakref.ref(dependent, self._forget))
        if self.read_state is None:  # closed by another thread, which may have missed it
            dependent.close()

    def close(self) -> None:
        self.read_state = None
        for reference in self._dependents.copy():
            if (dependent := reference()) is not None:
                dependent.close()
