"""The writes of a batch until it commits, and what a write counts for in a memtable."""

from __future__ import annotations

import warnings
from functools import partial

import cython

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._errors import ClosedError

if not cython.compiled:
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.raw.records import share_gil

MIN_CHARGE = 8  # even an empty record takes room in the WAL
_MIN_CHARGE = MIN_CHARGE  # as a C number
_MAX_BATCH = 1 << 30


def charge_of(key: bytes, value: bytes | None) -> int:
    """What a record counts for against `memtable_bytes`."""
    return max(len(key) + (0 if value is None else len(value)), _MIN_CHARGE)


def total_charge(records: dict[bytes, bytes | None]) -> int:
    charge = 0
    for count, (key, value) in enumerate(records.items()):
        charge += charge_of(key, value)
        share_gil(count)
    return charge


def charged(length: int, key: bytes, value: bytes | None, what: str) -> int:
    """The length of a batch or transaction with one more record, which must be within the limit."""
    length += charge_of(key, value)
    if length > _MAX_BATCH:
        raise ValueError(f"the {what} would be over the limit of 1 GiB")
    return length


class _Uncommitted:
    """Warns when it is dropped. A finalizer in Python would swallow the exception of a signal."""

    __del__ = staticmethod(
        partial(
            warnings.warn,
            "a batch's writes were dropped: it commits only at the end of a `with` block",
            RuntimeWarning,
        )
    )


class _Entered:
    pass


_ENTERED = _Entered()


class Changes:
    """Collects a batch's writes. It is the part of `lsmkv.Batch` that is compiled, for speed."""

    def __init__(self) -> None:
        self._changes: dict[bytes, bytes | None] | None = {}
        self._length = 0
        self._reminder: object = None

    def _enter(self) -> None:
        """Begin the `with` block. `__exit__` is now sure to come, so no warning is needed."""
        if self._changes is None:
            raise ClosedError("the batch has ended")
        self._forget_reminder()

    def _end(self) -> dict[bytes, bytes | None] | None:
        """End the batch and return its writes, or None if it has ended before."""
        self._forget_reminder()
        changes, self._changes = self._changes, None
        return changes

    def _forget_reminder(self) -> None:
        if type(self._reminder) is _Uncommitted:
            self._reminder.__class__ = _Entered  # type: ignore[assignment]
        self._reminder = _ENTERED

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key` when the batch commits. A later write of that key replaces it.

        Raises TypeError or ValueError for a key or a value that `Store.put` would refuse,
        ValueError if the batch would pass 1 GiB, and ClosedError if it has ended.
        """
        self._add(checked_key(key), checked_value(value))

    def delete(self, key: BytesLike) -> None:
        """Remove `key`, whether or not it is there, when the batch commits. It raises as `put`."""
        self._add(checked_key(key), None)

    def _add(self, key: bytes, value: bytes | None) -> None:
        if self._changes is None:
            raise ClosedError("the batch has ended")
        self._length = charged(self._length, key, value, "batch")
        if self._reminder is None:
            self._reminder = _Uncommitted()
        self._changes[key] = value
