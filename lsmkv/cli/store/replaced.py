"""Counting what the rows of a file replace, however many keys it has."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import lsmkv


@dataclass
class Replaced:
    seen: lsmkv.Store
    rows: int = 0  # of the same file
    first: bytes = b""  # the key of the first of those
    stored: int = 0  # records that the store had before, with other values

    def see(self, key: bytes, changes: bool) -> None:
        if key in self.seen:
            self.rows, self.first = self.rows + 1, self.first or key
        else:
            self.seen.put(key, b"")
            self.stored += changes


@contextmanager
def counting_replaced() -> Iterator[Replaced]:
    """The keys go into a scratch store, as a set would outgrow the memory."""
    with (
        tempfile.TemporaryDirectory(prefix="lsmkv-keys-") as folder,
        lsmkv.open(folder, memtable_bytes=1 << 20) as seen,
    ):
        yield Replaced(seen)
