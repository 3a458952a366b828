"""The read methods that a store and a snapshot share."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cython

from lsmkv._engine.raw.arguments import BytesLike, several

if not cython.compiled:
    from lsmkv._engine.memtable.memtable import LATEST
    from lsmkv._engine.raw.arguments import END, as_bytes
    from lsmkv._engine.raw.primitives import nanoseconds
    from lsmkv._engine.raw.records import share_gil
    from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
    from lsmkv._engine.read.scan import Scan

# Cached, so many gets take far less than this long, besides a nanosecond for each byte.
_GETS_PER_CLOCK = 4
_DISK_NANOSECONDS = 50_000
_MAX_ASKED = 256  # keys whose blocks are on their way at once

_NEXT_BYTE = tuple([bytes([byte + 1]) for byte in range(0xFF)])


class Reader:
    """Reads through a holder's read state: up to `sequence` for a snapshot, or else the latest."""

    def __init__(
        self,
        holder: ReadStateHolder,
        sequence: int | None = None,
        on_many_reads: Callable[[], None] | None = None,
    ) -> None:
        self._holder = holder
        self._sequence = LATEST if sequence is None else sequence
        self._on_many_reads = on_many_reads

    def get(self, key: BytesLike, default: Any = None) -> Any:
        """Return the value of `key` as bytes, or `default` if there is none.

        Raises TypeError for a key that is not bytes-like, ClosedError after `close`,
        CorruptionError for a damaged file, and StorageError if the system cannot read one.

        >>> db.put(b"colour", b"red")
        >>> db.get(b"colour"), db.get(b"size"), db.get(b"size", b"unknown")
        (b'red', None, b'unknown')
        """
        value = self._get(key, True)
        return default if value is None else value

    def get_many(self, keys: Iterable[BytesLike], default: Any = None) -> list[Any]:
        """Return a list with the value of each of `keys`, or `default` where there is none.

        All the values are of one moment. Where the data is not in memory, this is several times
        as fast as a loop of `get`, because the disk is asked for many blocks at once.

        Raises TypeError for a key that is not bytes-like, and otherwise what `get` raises.

        >>> db.update({b"a": b"1", b"c": b"3"})
        >>> db.get_many([b"c", b"b", b"a"])
        [b'3', None, b'1']
        """
        wanted = [as_bytes(key, "key") for key in several(keys)]
        read_state = self._whole_state()
        sequence = min(self._sequence, read_state.active.visible)
        values: list[Any] = []
        asked_up_to = 0
        waits = 0
        due = nanoseconds() + _DISK_NANOSECONDS
        for index in range(len(wanted)):
            value = read_state.get(wanted[index], sequence, True)
            values.append(default if value is None else value)
            share_gil(index)
            # To ask for a block that is cached would cost more than the get. So it begins to ask
            # only when the clock shows two waits. A single one is often just an interrupt.
            due += 0 if value is None else len(value)
            if cython.compiled and index % _GETS_PER_CLOCK == 0:
                now = nanoseconds()
                waits += now > due
                if now > due and waits >= 2 and index >= asked_up_to:
                    asked_up_to = index + _MAX_ASKED
                    read_state.ask_for_blocks(wanted[index + 1 : asked_up_to + 1])
                due = now + _DISK_NANOSECONDS
        self._count_towards_step(read_state)
        return values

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
        """Return a lazy iterator over the (key, value) pairs with `start <= key < stop`.

        start, stop: the bounds, where None is no bound.
        prefix: take only the keys that also start with these bytes.
        reverse: go from the greatest key down. The range is the same, so `start` is still its lower
            bound.
        limit: yield at most this many pairs, which with `reverse` are the greatest.

        Keys come in the order of their bytes. The scan sees the store as it is at this call, so you
        may write while you iterate. It keeps its files on the disk until it ends, is dropped, or
        has its `close()` called.

        Raises TypeError for a bound that is not bytes-like or a limit that is not a whole number,
        and ValueError for a negative limit. The call and the iterator raise what `get` raises.

        >>> db.update({b"a1": b"x", b"a2": b"y", b"b1": b"z"})
        >>> list(db.scan(b"a2"))
        [(b'a2', b'y'), (b'b1', b'z')]
        >>> list(db.scan(prefix=b"a", reverse=True, limit=1))
        [(b'a2', b'y')]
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
        """Return a lazy iterator over keys alone, with the arguments and errors of `scan`.

        No value is copied or decompressed.
        """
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
        if start is None and stop is None and prefix is None and limit is None:
            count = self._whole_state().known_count(self._sequence)
            if count is not None:
                return count
        return self._scan(start, stop, prefix, False, limit, False)._count()

    def _scan(
        self, start: Any, stop: Any, prefix: Any, reverse: bool, limit: Any, with_values: bool
    ) -> Scan:
        low: bytes = b"" if start is None else as_bytes(start, "start key")
        high: bytes = END if stop is None else as_bytes(stop, "stop key")
        if prefix is not None:
            least = as_bytes(prefix, "prefix")
            low = max(low, least)
            high = min(high, _after_prefix(least))
        scan = Scan.__new__(Scan)
        scan._left = _checked_limit(limit)
        scan._with_values = with_values
        read_state = self._whole_state()
        scan._start(read_state, self._sequence, low, high, reverse)
        self._holder.adopt(scan)
        self._count_towards_step(read_state)
        return scan

    def _get(self, key: object, want_value: bool) -> bytes | None:
        read_state = self._holder.current()
        value = read_state.get(as_bytes(key, "key"), self._sequence, want_value)
        self._count_towards_step(read_state)
        return value

    def _whole_state(self) -> ReadState:
        """The read state for a call that reads many keys. A transaction adds its writes to it."""
        return self._holder.current()

    def _count_towards_step(self, read_state: ReadState) -> None:
        """Wake the worker if this read has earned a read-aware policy a step."""
        if (
            read_state.counters.reads >= read_state.counters.step_due
            and self._on_many_reads is not None
        ):
            read_state.counters.step_due = sys.maxsize
            self._on_many_reads()


def _after_prefix(prefix: bytes) -> bytes:
    """The least key that sorts after all keys with `prefix`."""
    size = len(prefix)
    while size and prefix[size - 1] == 0xFF:
        size -= 1
    return prefix[: size - 1] + _NEXT_BYTE[prefix[size - 1]] if size else END


def _checked_limit(limit: int | None) -> int:
    if limit is None:
        return sys.maxsize
    if type(limit) is not int and not hasattr(limit, "__index__"):
        raise TypeError(f"limit must be a whole number or None, not {type(limit).__name__}")
    if limit < 0:
        raise ValueError(f"limit must be 0 or more, not {limit}")
    return min(operator.index(limit), sys.maxsize)
