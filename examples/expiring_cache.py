"""A cache on disk whose entries expire, and whose size is bounded.

    with lsmkv.open("cache", max_space=2.0) as db:
        cache = ExpiringCache(db, max_bytes=1 << 30)
        cache.set(b"page", b"<html>", seconds=60)
        cache.get(b"page")

Each write culls a few expired entries, and as many more as it needs room for, so no call pays for a
large clean-up. Threads may share the cache.

Its limits:

- When it is full, it evicts what would expire soonest, not what was used least.
- Nothing is culled while nothing is written, though an expired entry is never returned.
- `max_bytes` bounds the live data. With `max_space=2.0` the tables take up to twice that, and a
  merge briefly needs one more copy. The logs add up to four times `memtable_bytes`.
- It goes by the wall clock, so setting the clock changes what has expired.
"""

import struct
import time
from collections.abc import Callable

import lsmkv

CULLED_PER_WRITE = 4  # more than one, so that the culling catches up
DEADLINE = struct.Struct(">d")  # as bytes, positive floats sort in their numeric order


class ExpiringCache:
    """Keeps three collections, which each write changes in one transaction.

    entry/KEY          the deadline and the value
    due/DEADLINE KEY   an index in the order of the deadlines
    size               the bytes of both
    """

    def __init__(
        self, db: lsmkv.Store, max_bytes: int, clock: Callable[[], float] = time.time
    ) -> None:
        self._db = db
        self._max_bytes = max_bytes
        self._clock = clock

    def get(self, key: bytes) -> bytes | None:
        """Return the value of `key`, or None if there is none or it has expired."""
        entry = self._db.get(b"entry/" + key)
        if entry is None or DEADLINE.unpack_from(entry)[0] <= self._clock():
            return None
        return entry[DEADLINE.size :]

    def set(self, key: bytes, value: bytes, seconds: float) -> None:
        """Keep `value` for so many seconds, or until its room is needed."""
        now = self._clock()
        entry = DEADLINE.pack(now + max(seconds, 0)) + value
        needed = _size_of(key, entry)
        if needed > self._max_bytes:
            raise ValueError(f"an entry of {needed:,} bytes is larger than the whole cache")
        with self._db.transaction() as t:
            size = int(t.get(b"size", b"0")) - _remove(t, key) + needed
            for culled, due in enumerate(t.prefixed(b"due/")):
                expired = DEADLINE.unpack_from(due)[0] <= now
                if size <= self._max_bytes and not (expired and culled < CULLED_PER_WRITE):
                    break
                size -= _remove(t, due[DEADLINE.size :])
            t[b"entry/" + key] = entry
            t[_due_key(key, entry)] = b""
            t[b"size"] = b"%d" % size


def _remove(t: lsmkv.Transaction, key: bytes) -> int:
    """Remove an entry and its place in the index, and return how many bytes that frees."""
    entry = t.pop(b"entry/" + key, None)
    if entry is None:
        return 0
    del t[_due_key(key, entry)]
    return _size_of(key, entry)


def _due_key(key: bytes, entry: bytes) -> bytes:
    return b"due/" + entry[: DEADLINE.size] + key


def _size_of(key: bytes, entry: bytes) -> int:
    return len(b"entry/" + key) + len(entry) + len(_due_key(key, entry))
