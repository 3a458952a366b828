"""Notices when deletes have taken a store past `max_space`.

A tombstone is small, so deleting most of a store may never fill the memtable. But no merge can drop
a deleted record until the tombstone has been flushed.
"""

import sys
from contextlib import suppress

from lsmkv._engine.read.liveness import flushed_length, live_totals
from lsmkv._engine.read.read_state import ReadState
from lsmkv._engine.write.group_commit import Records
from lsmkv._errors import StorageError

# The live data is sampled again once this share of it has been deleted, or at least these bytes.
_SHARE_PER_SAMPLE = 1 / 8
_MIN_BYTES_PER_SAMPLE = 256 << 10


class DeleteMeter:
    """Only the holder of the write lock calls it."""

    def __init__(self, max_space: float) -> None:
        self._max_space = max_space
        self._deleted = 0  # the length of the records deleted since the last sample
        self._live = sys.maxsize  # as of that sample

    def count(self, read_state: ReadState | None, written: Records) -> None:
        """Count what the tombstones of a write have deleted. With None, the store has closed."""
        for key, value in written.items():
            if value is None and read_state is not None:
                self._deleted += flushed_length(read_state.sealed, read_state.stack, key)

    def calls_for_flush(self, read_state: ReadState) -> bool:
        """Whether the tables now pass `max_space` times the live data."""
        if self._deleted < _MIN_BYTES_PER_SAMPLE:
            return False
        stack, sealed = read_state.stack, read_state.sealed
        stored = stack.file_bytes + sum([memtable.written for memtable in sealed])
        if self._deleted < _SHARE_PER_SAMPLE * min(self._live, stored / self._max_space):
            return False
        self._deleted = 0
        with suppress(StorageError):  # the write stands, and the last estimate will do
            self._live, _ = live_totals([read_state.active, *sealed], stack)
        return bool(stored > self._max_space * self._live)
