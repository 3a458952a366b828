"""A wrapper around a store that shows every operation to oracles, whatever produced it."""

from collections.abc import Sequence
from typing import Any, Protocol

Rows = list[tuple[bytes, bytes]]

_STAMP_BYTES = 4
_MAX_PENDING_BYTES = 64 << 20
_ENTRY_BYTES = 256


class Oracle(Protocol):
    """Follows the operations, to say what the store should have done."""

    def write(self, key: bytes, value: bytes | None) -> None:
        """A put, or with None a delete."""

    def get(self, key: bytes, answer: bytes | None) -> None: ...

    def scan(
        self, start: bytes, stop: bytes | None, limit: int, reverse: bool, answer: Rows
    ) -> None: ...


class Recorder:
    """A `workloads.Store`. Oracles hear of operations at `drain`, outside the timed calls.

    Each value is stored with the write's number over its first bytes, which a read puts back. So a
    stale answer differs from the right one even if the workload wrote the same value twice.
    """

    def __init__(self, store: Any, oracles: Sequence[Oracle]) -> None:
        """`store` is an `lsmkv.Store`, or a wrapper around one."""
        self._store = store
        self._oracles = oracles
        self._writes = 0
        self._covered: dict[bytes, bytes] = {}
        self._pending: list[tuple[str, tuple[Any, ...]]] = []
        self._pending_bytes = 0

    def put(self, key: bytes, value: bytes) -> None:
        self._writes += 1
        covered = self._covered[key] = value[:_STAMP_BYTES]
        stored = self._writes.to_bytes(8, "little")[: len(covered)] + value[_STAMP_BYTES:]
        self._store.put(key, stored)
        self._note("write", len(stored), key, stored)

    def delete(self, key: bytes) -> None:
        self._store.delete(key)
        self._note("write", 0, key, None)

    def get(self, key: bytes) -> bytes | None:
        stored = self._store.get(key)
        self._note("get", len(stored or b""), key, stored)
        return None if stored is None else self._unstamped(key, stored)

    def scan(self, start: bytes, stop: bytes | None, *, limit: int, reverse: bool = False) -> Rows:
        rows = list(self._store.scan(start, stop, reverse=reverse, limit=limit))
        self._note("scan", sum(len(row[1]) for row in rows), start, stop, limit, reverse, rows)
        return [(key, self._unstamped(key, stored)) for key, stored in rows]

    def drain(self) -> None:
        for oracle in self._oracles:
            for method, arguments in self._pending:
                getattr(oracle, method)(*arguments)
        self._pending.clear()
        self._pending_bytes = 0

    def _note(self, method: str, size: int, *arguments: Any) -> None:
        self._pending.append((method, arguments))
        self._pending_bytes += _ENTRY_BYTES + size
        if self._pending_bytes > _MAX_PENDING_BYTES:
            self.drain()

    def _unstamped(self, key: bytes, stored: bytes) -> bytes:
        return self._covered.get(key, stored[:_STAMP_BYTES]) + stored[_STAMP_BYTES:]
