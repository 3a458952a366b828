"""The read methods that a store and a snapshot share."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import cython

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.raw.interpreter import let_others_run
from lsmkv._errors import ClosedError

if not cython.compiled:
    from lsmkv._engine.raw.arguments import as_bytes
    from lsmkv._engine.raw.primitives import address, compare, to_bytes
    from lsmkv._engine.raw.records import TOMBSTONE, Cursor
    from lsmkv._engine.read.memtable import NOW
    from lsmkv._engine.read.view import View, ViewHolder

_COUNTED_AT_ONCE = 4096


class Reader:
    def __init__(
        self,
        holder: ViewHolder,
        moment: int | None = None,
        on_many_reads: Callable[[], None] | None = None,
    ) -> None:
        self._holder = holder
        self._moment = NOW if moment is None else moment
        self._on_many_reads = on_many_reads

    def get(self, key: BytesLike, default: Any = None) -> Any:
        """Return the value of `key`, or `default` if there is none."""
        value = self._get(key, True)
        return default if value is None else value

    def __getitem__(self, key: BytesLike) -> bytes:
        value = self._get(key, True)
        if value is None:
            raise KeyError(key)
        return value

    def __contains__(self, key: object) -> bool:
        return self._get(key, False) is not None

    def scan(
        self,
        start: BytesLike | None = None,
        stop: BytesLike | None = None,
        prefix: BytesLike | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Scan:
        """Iterate lazily over the (key, value) pairs with `start <= key < stop`, in key order.

        `prefix` narrows the range further. The scan sees the store as it is at this call.
        """
        return self._scan(start, stop, prefix, reverse, limit, True)

    def scan_keys(
        self,
        start: BytesLike | None = None,
        stop: BytesLike | None = None,
        prefix: BytesLike | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Iterator[bytes]:
        """Iterate as `scan` does, over the keys alone. No value is copied."""
        keys: Any = self._scan(start, stop, prefix, reverse, limit, False)
        return keys  # type: ignore[no-any-return]

    def _count_keys(
        self,
        start: BytesLike | None = None,
        stop: BytesLike | None = None,
        prefix: BytesLike | None = None,
        limit: int | None = None,
    ) -> int:
        """How many keys `scan_keys` would give."""
        scan = self._scan(start, stop, prefix, False, limit, False)
        count = 0
        while passed := scan._skip(_COUNTED_AT_ONCE):
            count += passed
            let_others_run()
        return count

    def _scan(
        self, start: Any, stop: Any, prefix: Any, reverse: bool, limit: Any, with_values: bool
    ) -> Scan:
        low: bytes = b"" if start is None else as_bytes(start, "start key")
        high: bytes | None = None if stop is None else as_bytes(stop, "stop key")
        if prefix is not None:
            least = as_bytes(prefix, "prefix")
            after = _after_prefix(least)
            low = max(low, least)
            if high is None or (after is not None and after < high):
                high = after
        left = _checked_limit(limit)
        view = self._holder.current()
        cursor = view.cursor(low, high, reverse, self._moment)
        scan = Scan(view, cursor, low if reverse else high, reverse, left, with_values)
        self._holder.adopt(scan)
        self._count_towards_step(view)
        return scan

    def _get(self, key: object, want_value: bool) -> bytes | None:
        view = self._holder.current()
        value = view.get(as_bytes(key, "key"), self._moment, want_value)
        self._count_towards_step(view)
        return value

    def _count_towards_step(self, view: View) -> None:
        if view.tally.reads >= view.tally.step_due and self._on_many_reads is not None:
            view.tally.step_due = sys.maxsize
            self._on_many_reads()


class Scan:
    """An iterator over (key, value) pairs. It holds its files until it ends or is dropped."""

    def __init__(
        self,
        view: View,
        cursor: Cursor,
        end: bytes | None,
        reverse: bool,
        limit: int,
        with_values: bool,
    ) -> None:
        self._view: View | None = view  # while it lives, the ledger counts this scan's reads
        self._cursor: Cursor | None = cursor
        self._end = end
        self._reverse = reverse
        self._left = limit
        self._with_values = with_values
        self._busy = False
        self._error: Exception | None = None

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
        key = to_bytes(cursor.key, cursor.key_at, cursor.key_size)
        if not self._with_values:
            return key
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
        while self._left and cursor is not None and cursor.advance() and self._within(cursor):
            if cursor.value_size != TOMBSTONE:
                self._left -= 1
                return cursor
        return None

    def _within(self, cursor: Cursor) -> bool:
        end = self._end
        if end is None:
            return True
        order = compare(cursor.key, cursor.key_at, cursor.key_size, address(end), 0, len(end))
        return order >= 0 if self._reverse else order < 0


def _after_prefix(prefix: bytes) -> bytes | None:
    """The least key that sorts after all keys with `prefix`, if there is one."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1]) if stem else None


def _checked_limit(limit: int | None) -> int:
    if limit is None:
        return sys.maxsize
    if not hasattr(limit, "__index__"):
        raise TypeError(f"limit must be a whole number or None, not {type(limit).__name__}")
    if limit < 0:
        raise ValueError(f"limit must be 0 or more, not {limit}")
    return min(operator.index(limit), sys.maxsize)
