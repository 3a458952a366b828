"""Counting the keys that a file gives more than once, however many keys it has."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import lsmkv

_MEMTABLE_BYTES = 1 << 20


class Repeats:
    def __init__(self, seen: lsmkv.Store) -> None:
        self._seen = seen
        self.count = 0
        self.first = b""

    def see(self, key: bytes) -> None:
        if key not in self._seen:
            self._seen.put(key, b"")
            return
        if not self.count:
            self.first = key
        self.count += 1


@contextmanager
def counting_repeats() -> Iterator[Repeats]:
    """The keys go into a scratch store. A set would outgrow the memory, and the store that is
    being loaded cannot tell a repeated key from one that it held before.
    """
    with (
        tempfile.TemporaryDirectory(prefix="lsmkv-keys-") as folder,
        lsmkv.open(folder, memtable_bytes=_MEMTABLE_BYTES) as seen,
    ):
        yield Repeats(seen)
