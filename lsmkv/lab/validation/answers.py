"""Holds the answer of every read against the last write."""

from itertools import islice, zip_longest

from sortedcontainers import SortedList
from xxhash import xxh3_64_intdigest

from lsmkv.lab.validation.recorder import Rows


class Answers:
    """A witness that keeps a digest of each key's last value, and None for a deleted key."""

    def __init__(self) -> None:
        self.digests: dict[bytes, int | None] = {}
        self.live_keys = SortedList()
        self.examined = 0
        self.first_wrong: str | None = None

    def write(self, key: bytes, value: bytes | None) -> None:
        was_live = self.digests.get(key) is not None
        if was_live and value is None:
            self.live_keys.remove(key)
        elif not was_live and value is not None:
            self.live_keys.add(key)
        self.digests[key] = _digest(value)

    def get(self, key: bytes, answer: bytes | None) -> None:
        self.examined += 1
        if _digest(answer) != self.digests.get(key):
            found = "nothing" if answer is None else "a stale or wrong value"
            self._wrong(f"a get of {key[:40]!r} returned {found}")

    def scan(
        self, start: bytes, stop: bytes | None, limit: int, reverse: bool, answer: Rows
    ) -> None:
        self.examined += 1
        keys = islice(self.live_keys.irange(start, stop, (True, False), reverse), limit)
        right = [(key, self.digests[key]) for key in keys]
        given = [(key, _digest(value)) for key, value in answer]
        if given != right:
            row = next(n for n, (a, b) in enumerate(zip_longest(given, right), 1) if a != b)
            self._wrong(f"a scan from {start[:40]!r} is wrong at row {row}")

    def _wrong(self, what: str) -> None:
        self.first_wrong = self.first_wrong or what


def _digest(value: bytes | None) -> int | None:
    return None if value is None else xxh3_64_intdigest(value)
