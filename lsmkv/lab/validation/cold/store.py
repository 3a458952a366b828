"""A store whose every operation starts with no table in the page cache."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import compaction
import lsmkv
from lsmkv.lab.validation.cold import device
from lsmkv.lab.validation.cold.pages import PagePrediction
from lsmkv.lab.validation.measurement import scratch_store
from lsmkv.lab.validation.recorder import Rows

_Answer = TypeVar("_Answer")


class ColdStore:
    """A `workloads.Store`. It times the store's own calls, and neither eviction nor prediction."""

    def __init__(self, store: lsmkv.Store, prediction: PagePrediction) -> None:
        self.prediction = prediction
        self.step_seconds: list[tuple[float, float]] = []
        """For each operation that took a step, the predicted bytes merged and the seconds."""
        self.seconds = {"steps": 0.0, "fetches": 0.0, "operations": 0.0}
        """By what the prediction says that an operation does: a step, a fetch, or neither."""
        self.counts = Counter[str]()
        """How many of each of those, and the predicted `merged_bytes`."""
        self._store = store

    def put(self, key: bytes, value: bytes) -> None:
        self._perform(lambda: self._store.put(key, value), self.prediction.write, key, value)

    def delete(self, key: bytes) -> None:
        self._perform(lambda: self._store.delete(key), self.prediction.write, key, None)

    def get(self, key: bytes) -> bytes | None:
        return self._perform(lambda: self._store.get(key), self.prediction.get, key, None)

    def scan(self, start: bytes, stop: None, *, limit: int) -> Rows:
        rows: Rows = []

        def fill() -> None:
            rows.extend(self._store.scan(start, stop, limit=limit))

        self._perform(fill, self.prediction.scan, start, stop, limit, False, rows)
        return rows

    def flush(self) -> None:
        self._perform(self._store.flush, self.prediction.flush)

    def _perform(
        self, operation: Callable[[], _Answer], predict: Callable[..., None], *arguments: Any
    ) -> _Answer:
        began = time.perf_counter()
        answer = operation()
        seconds = time.perf_counter() - began
        device.evict_tables(self._store.path)

        prediction = self.prediction
        steps, fetches = len(prediction.steps), prediction.device["fetches"]
        predict(*arguments)
        if len(prediction.steps) > steps:
            kind, count, merged = "steps", 1, prediction.steps[-1].merged_bytes
            self.step_seconds.append((merged, seconds))
            self.counts["merged_bytes"] += merged
        elif count := prediction.device["fetches"] - fetches:
            kind = "fetches"
        else:
            kind, count = "operations", 1
        self.seconds[kind] += seconds
        self.counts[kind] += count
        return answer


@contextlib.contextmanager
def open_cold(
    new_policy: Callable[[], compaction.Policy], memtable_bytes: int, bloom_bits: int
) -> Iterator[ColdStore]:
    options = {"memtable_bytes": memtable_bytes, "bloom_bits": bloom_bits, "read_mode": "pread"}
    with scratch_store(new_policy(), **options) as store:
        yield ColdStore(store, PagePrediction(new_policy(), memtable_bytes, bloom_bits))
