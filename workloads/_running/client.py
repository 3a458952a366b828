"""The loop that performs operations on a store and times them."""

import threading
from collections.abc import Callable, Iterable
from time import perf_counter_ns
from typing import Any, Protocol

from workloads._running.results import NOT_FOUND, UNEXPECTED_STATE, Result
from workloads._traces.trace import Replay
from workloads._ycsb.operations import (
    DELETE,
    INSERT,
    NAMES,
    READ,
    SCAN,
    UPDATE,
    Operation,
    Operations,
)
from workloads._ycsb.records import CheckedRecords


class Store(Protocol):
    """What a workload needs of a store. An exception from it ends the phase."""

    def get(self, key: bytes, /) -> bytes | None:
        """Return the value of `key`, or None if there is none."""

    def put(self, key: bytes, value: bytes, /) -> object:
        """Store `value` under `key`. The result is ignored."""

    def delete(self, key: bytes, /) -> object:
        """Remove `key`, and raise nothing if it is not there. The result is ignored."""

    def scan(self, start: bytes, stop: None, /, *, limit: int) -> Iterable[tuple[bytes, bytes]]:
        """Return the first `limit` (key, value) pairs from `start` on. `stop` is always None."""


class Client:
    """One phase on one store. Any number of threads may `perform` and `collect` at once."""

    def __init__(self, store: Store, operations: Operations | Replay) -> None:
        self._store, self._records = store, operations.records
        self.workload = operations.workload
        self.result = Result()
        self.collecting = threading.RLock()  # guards the result
        self.latencies: list[list[int]] = [[] for _ in NAMES]
        self.problems: list[tuple[int, str]] = []

    def perform(
        self, operations: Iterable[Operation], begin: Callable[[], int] = perf_counter_ns
    ) -> None:
        """`begin` gives the time from which the next operation is measured."""
        # This loop is most of the harness's cost, so all that it needs is in local names.
        store, clock, latencies = self._store, perf_counter_ns, self.latencies
        get, put = store.get, store.put
        patch: Any = self._records and self._records.patch
        whole, verify = self.workload.writeallfields, self.workload.dataintegrity
        found: Any
        put_bytes = 0
        for kind, key, field, payload in operations:
            start = begin()
            if kind == READ:
                found = get(key)
            elif kind == INSERT or (whole and kind == UPDATE):
                put(key, payload)
                found = False
            elif kind == SCAN:
                found = list(store.scan(key, None, limit=payload)) or None
            elif kind == DELETE:
                store.delete(key)
                found, payload = False, b""
            elif (found := get(key)) is not None:
                put(key, payload := payload if whole else patch(found, field, payload))
            latencies[kind].append(clock() - start)
            if found is None:
                self.problems.append((kind, NOT_FOUND))
                continue
            if kind != READ and kind != SCAN:
                put_bytes += len(key) + len(payload)
            if verify and found is not False and not self._is_intact(kind, key, field, found):
                self.problems.append((kind, UNEXPECTED_STATE))
        self.result.put_bytes += put_bytes

    def is_failure(self, outcome: str) -> bool:
        return outcome != NOT_FOUND or not self.workload.expects_misses

    def collect(self) -> int:
        """Move what has been measured so far into the result, and return its operations."""
        with self.collecting:
            for name, latencies in zip(NAMES, self.latencies, strict=True):
                if taken := _take(latencies):
                    self.result._add_latencies(name, taken)
            for kind, outcome in _take(self.problems):
                self.result._add_problem(NAMES[kind], outcome, self.is_failure(outcome))
            return self.result.operations

    def _is_intact(self, kind: int, key: bytes, field: int, found: Any) -> bool:
        assert isinstance(self._records, CheckedRecords)
        rows = found if kind == SCAN else [(key, found)]
        keys = [row[0] for row in rows]
        starts_right = keys[0] >= key if self.workload.expects_misses else keys[0] == key
        intact = all(self._records.is_intact(key, record, field) for key, record in rows)
        return intact and starts_right and keys == sorted(set(keys))


def _take(items: list[Any]) -> list[Any]:
    """Empty a list without losing what another thread appends meanwhile."""
    taken = items[:]
    del items[: len(taken)]
    return taken
