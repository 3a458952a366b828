"""Holds the answer of every read against the last write."""

from itertools import islice, zip_longest

from sortedcontainers import SortedList
from xxhash import xxh3_64_intdigest

from lsmkv.lab.validation.recorder import Recorder, Rows

_SWEPT_KEYS = 200
_ROWS_PER_SCAN = 100


class Answers:
    """An oracle that keeps a digest of each key's last value, and None for a deleted key."""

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


def read_back(recorder: Recorder, answers: Answers) -> int:
    """Get keys that are present, deleted and absent, and scan all. Returns the bytes scanned."""
    written, scanned = list(answers.digests), 0
    for key in written[:: 1 + len(written) // _SWEPT_KEYS]:
        recorder.get(key)
        recorder.get(key + b"\0")
        recorder.scan(b"", key, limit=2, reverse=True)
    for start in [b"", *answers.live_keys[_ROWS_PER_SCAN::_ROWS_PER_SCAN]]:
        rows = recorder.scan(start, None, limit=_ROWS_PER_SCAN + 1)
        scanned += sum(len(key) + len(value) for key, value in rows[:_ROWS_PER_SCAN])
    recorder.drain()
    return scanned


def _digest(value: bytes | None) -> int | None:
    return None if value is None else xxh3_64_intdigest(value)
