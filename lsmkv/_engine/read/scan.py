"""The live records of a range of keys, at one moment."""

from __future__ import annotations

from typing import Any

import cython

from lsmkv._errors import ClosedError

if not cython.compiled:
    from lsmkv._engine.raw.primitives import address, compare, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.read.gaps import Gap
    from lsmkv._engine.read.view import View

_STREAK = 16  # fewer tombstones in a row are quicker to pass than to remember or jump over


class Scan:
    """An iterator over (key, value) pairs. It holds its files until it ends or is dropped."""

    _left: int  # of the limit
    _with_values: bool

    def _start(self, view: View, moment: int, low: bytes, high: bytes, reverse: bool) -> None:
        self._view: View | None = view  # while it lives, the ledger counts this scan's reads
        self._moment = min(moment, view.active.visible)
        self._gaps = view.gaps_at(self._moment)
        self._reverse = reverse
        self._end = low if reverse else high
        self._busy = False
        self._error: Exception | None = None
        bound = high if reverse else low
        self._origin: bytes | None = bound  # until the first live record
        gap = self._gaps.ahead_of(bound, reverse)
        if gap is not None:
            bound = gap.low if reverse else gap.high
        self._cursor: Cursor | None = view.cursor(bound, reverse, self._moment)
        view._count_read(len(view.tables))

    def __iter__(self) -> Scan:
        return self

    def __next__(self) -> tuple[bytes, bytes]:
        if self._busy:  # two threads in one cursor would free each other's memory
            raise ValueError("this scan is already running in another thread")
        self._busy = True
        try:
            item = self._next()
        except BaseException as error:
            # A cursor that stopped half way could skip records, so the scan keeps failing.
            failure = error if isinstance(error, Exception) else ClosedError("scan was interrupted")
            self._error = self._error or failure
            self._cursor = self._view = None
            raise
        finally:
            self._busy = False
        if item is None:
            self._cursor = self._view = None
            raise StopIteration
        return item  # type: ignore[no-any-return]

    def close(self) -> None:
        """Release the scan's files now. Further use raises ClosedError."""
        self._error = ClosedError("the scan, or the store or snapshot that it reads, is closed")
        self._cursor = self._view = None

    def _next(self) -> Any:
        cursor = self._advance()
        if cursor is None:
            return None
        key = _key(cursor)
        if not self._with_values:
            return key
        if cursor.compressed:
            view = self._view
            if view is None:
                raise self._error or ClosedError()
            return key, view.decompressor.value(cursor)
        return key, to_bytes(cursor.value, cursor.value_at, cursor.value_size)

    def _skip(self, count: int) -> int:
        """Pass up to `count` records, and return how many. No other thread may have the scan."""
        for passed in range(count):
            if self._advance() is None:
                self._left = 0
                return passed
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
        self._origin = None
        return cursor

    def _step(self, cursor: Cursor) -> bool:
        """Move to the next record, and return whether there is one in the range."""
        if not cursor.advance():
            return False
        end = self._end
        order = compare(cursor.key, cursor.key_at, cursor.key_size, address(end), 0, len(end))
        return order >= 0 if self._reverse else order < 0

    def _pass_tombstones(self, cursor: Cursor) -> Cursor | None:
        """Go from a tombstone to the next live record. A long way is remembered as a gap."""
        view = self._view
        if view is None:
            raise self._error or ClosedError()
        first = last = _key(cursor)
        passed = 1
        while (within := self._step(cursor)) and cursor.value_size == TOMBSTONE:
            passed += 1
            if passed % _STREAK == 0:
                last = _key(cursor)
                gap = self._gaps.ahead_of(last, self._reverse)
                if gap is not None:
                    bound = gap.low if self._reverse else gap.high
                    cursor = view.cursor(bound, self._reverse, self._moment)
        if passed >= _STREAK:
            self._remember(view, first, last)
            self._cursor = cursor if self._error is None else None
        return cursor if within else None

    def _remember(self, view: View, first: bytes, last: bytes) -> None:
        """No key is live from `first`, or the origin if that is still set, to `last`."""
        origin = self._origin
        if self._reverse:
            gap = Gap(last, last, first, first + b"\0" if origin is None else origin)
        else:
            gap = Gap(first if origin is None else origin, first, last, last + b"\0")
        # Another scan may have added a gap since this one began.
        known = view.gaps
        self._gaps = (known if known.moment == self._moment else self._gaps).adding(gap)
        view.remember(self._gaps)


def _key(cursor: Cursor) -> bytes:
    return to_bytes(cursor.key, cursor.key_at, cursor.key_size)
