"""A scan: the live records of a range of keys, as of one sequence number."""

from __future__ import annotations

from typing import Any

import cython

from lsmkv._engine.raw.interpreter import let_others_run
from lsmkv._errors import ClosedError

if not cython.compiled:
    from lsmkv._engine.raw.arguments import END
    from lsmkv._engine.raw.primitives import address, compare, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.read.read_state import ReadState

# How many tombstones in a row are remembered. A scan that starts among them leaves for free. Later
# on, a jump costs a seek in every table, which only a long run of tombstones repays.
_LEADING_RUN = 16
_LATER_RUN = 1024

# How much a scan reads before it offers the GIL. Each record counts as a little more than it holds.
_BYTES_PER_PAUSE = 1 << 20
_BYTES_PER_RECORD = 128


class Scan:
    """An iterator over (key, value) pairs. It holds its files until it ends or is dropped."""

    _left: int  # of the limit
    _with_values: bool

    def _start(
        self, read_state: ReadState, sequence: int, low: bytes, high: bytes, reverse: bool
    ) -> None:
        # While the read state lives, the ledger counts this scan's reads.
        self._read_state: ReadState | None = read_state
        self._sequence = min(sequence, read_state.active.visible)
        self._tombstone_runs = read_state.tombstone_runs_at(self._sequence)
        self._reverse = reverse
        self._end = low if reverse else high
        self._bounded = len(low) > 0 if reverse else high is not END
        self._until_pause = _BYTES_PER_PAUSE
        self._busy = False
        self._error: Exception | None = None
        bound = high if reverse else low
        self._origin: bytes | None = bound  # until the first live record
        bound = self._tombstone_runs.skip(bound, reverse)
        self._cursor: Cursor | None = read_state.cursor(bound, reverse, self._sequence)
        read_state._count_read(len(read_state.tables))

    def __iter__(self) -> Scan:
        return self

    def __next__(self) -> tuple[bytes, bytes]:
        self._share_gil()
        if self._busy:  # two threads in one cursor would free each other's memory
            raise ValueError("this scan is already running in another thread")
        self._busy = True
        try:
            item = self._next()
        except BaseException as error:
            # A cursor that stopped half way could skip records, so the scan keeps failing.
            failure = error if isinstance(error, Exception) else ClosedError("scan was interrupted")
            self._error = self._error or failure
            self._cursor = self._read_state = None
            raise
        finally:
            self._busy = False
        if item is None:
            self._cursor = self._read_state = None
            raise StopIteration
        return item  # type: ignore[no-any-return]

    def close(self) -> None:
        """Release the scan's files now. Further use raises ClosedError."""
        self._error = ClosedError("the scan, or the store or snapshot that it reads, is closed")
        self._cursor = self._read_state = None

    def _next(self) -> Any:
        cursor = self._advance()
        if cursor is None:
            return None
        key = to_bytes(cursor.key, cursor.key_at, cursor.key_size)
        if not self._with_values:
            return key
        if cursor.compressed:
            return key, self._open_read_state().decompressor.value(cursor)
        return key, to_bytes(cursor.value, cursor.value_at, cursor.value_size)

    def _count(self) -> int:
        """Pass all the records, and return how many. No other thread may have the scan."""
        count = 0
        while self._advance() is not None:
            count += 1
            self._share_gil()
        return count

    def _advance(self) -> Cursor | None:
        """The cursor at the next live record, if there is one."""
        cursor = self._cursor  # a reference of its own, in case another thread closes the scan
        if self._error is not None:
            raise self._error
        if not self._left or cursor is None or not self._step(cursor):
            return None
        if cursor.value_size == TOMBSTONE:
            cursor = self._pass_tombstones(cursor)
        self._left -= 1
        if self._origin is not None:
            self._origin = None
        return cursor

    def _step(self, cursor: Cursor) -> bool:
        """Move to the next record, and return whether there is one in the range."""
        if not cursor.advance():
            return False
        self._until_pause -= cursor.key_size + cursor.value_size + _BYTES_PER_RECORD
        if not self._bounded:
            return True
        end = self._end
        order = compare(cursor.key, cursor.key_at, cursor.key_size, address(end), 0, len(end))
        return order >= 0 if self._reverse else order < 0

    def _pass_tombstones(self, cursor: Cursor) -> Cursor | None:
        """Go from a tombstone to the next live record. A long run of them is remembered."""
        read_state = self._open_read_state()
        run = _LATER_RUN if self._origin is None else _LEADING_RUN
        first = last = to_bytes(cursor.key, cursor.key_at, cursor.key_size)
        passed = 1
        while (within := self._step(cursor)) and cursor.value_size == TOMBSTONE:
            passed += 1
            self._share_gil()
            if passed % run == 0:
                last = to_bytes(cursor.key, cursor.key_at, cursor.key_size)
                bound = self._tombstone_runs.skip(last, self._reverse)
                if bound is not last:
                    cursor = read_state.cursor(bound, self._reverse, self._sequence)
        if passed >= run:
            self._remember(read_state, first, last)
            self._cursor = cursor if self._error is None else None
        return cursor if within else None

    def _remember(self, read_state: ReadState, first: bytes, last: bytes) -> None:
        """Record a tombstone run from `first`, or the origin if that is still set, to `last`."""
        origin = self._origin
        # Another scan may have added a run since this one began.
        known = read_state.tombstone_runs
        runs = known if known.sequence == self._sequence else self._tombstone_runs
        if self._reverse:
            self._tombstone_runs = runs.adding(last, first + b"\0" if origin is None else origin)
        else:
            self._tombstone_runs = runs.adding(first if origin is None else origin, last + b"\0")
        read_state.remember(self._tombstone_runs)

    def _share_gil(self) -> None:
        """Offer the GIL now and then. A caller such as `list` would keep it to the end."""
        if self._until_pause < 0:
            self._until_pause = _BYTES_PER_PAUSE
            let_others_run()

    def _open_read_state(self) -> ReadState:
        read_state = self._read_state
        if read_state is None:
            raise self._error or ClosedError()
        return read_state
