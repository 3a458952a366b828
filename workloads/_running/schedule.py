"""Who performs the next operation, and when: several threads, a time limit and a target rate.

Under gevent the threads are greenlets, so locks and sleeps are looked up at the moment of use.
"""

import math
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator

import numpy as np

from workloads._running.results import Result
from workloads._ycsb.operations import INSERT, NAMES, Batch, Operation

# A sleep can overrun by a millisecond, which would be charged to the store.
_POLL_BELOW_NS = 1_500_000
# A target far out of reach leaves billions of operations unissued, so a sample stands for them.
_MAX_SAMPLED_BATCHES = 64
_MAX_SAMPLED_WAITS = 250_000

Turns = Generator[Operation, None, None]


class Schedule:
    """One sequence of operations, which any number of threads work through together."""

    def __init__(self, batches: Iterator[Batch], target: float, seconds: float) -> None:
        self._batches = batches
        self._ready: deque[Operation] = deque()
        self._inserting: set[bytes] = set()
        self._refilling, self._waiting = threading.Lock(), threading.Lock()
        self._interval = 1e9 / target if target else 0.0
        self._start = time.perf_counter_ns()
        self._end = self._start + round(seconds * 1e9) if seconds else math.inf
        self._due: float = self._start
        self._drawn = 0
        self._own_delay = 0.0

    def join(self) -> tuple[Turns, Callable[[], int]]:
        """The arguments of one thread's `Client.perform`: its operations, and when each begins."""
        starts: list[int] = []
        return self._turns(starts), starts.pop if self._interval else time.perf_counter_ns

    def stop(self) -> None:
        self._end = min(self._end, time.perf_counter_ns())

    def add_unissued(self, result: Result, planned: int) -> None:
        """Record the operations that were due and never issued, with their waits until now.

        Call it once every thread has left. `planned` is the length of the sequence, or 0.
        """
        if not self._interval:
            return
        now, issued = time.perf_counter_ns(), self._drawn - len(self._ready)
        due = math.ceil(round((min(now, self._end) - self._start) / self._interval, 6))
        kinds, are_all = self._next_kinds(due - issued)
        left = len(kinds) if are_all else max(len(kinds), (planned or due) - issued)
        if (count := min(due - issued, left)) <= 0 or not kinds:
            return
        edges = np.linspace(issued, issued + count, min(count, _MAX_SAMPLED_WAITS) + 1).round()
        middles, repeats = (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges).astype(np.int64)
        waits = now - self._start - self._own_delay - middles * self._interval
        sampled = np.resize(kinds, len(waits))
        for kind in np.unique(sampled):
            result._add_unissued(NAMES[kind], waits[sampled == kind], repeats[sampled == kind])

    def _next_kinds(self, wanted: int) -> tuple[list[int], bool]:
        """The kinds of the operations that come next, and whether the sequence ends with them."""
        kinds = [operation[0] for operation in self._ready]
        for _ in range(_MAX_SAMPLED_BATCHES):
            if len(kinds) >= wanted:
                break
            if (batch := next(self._batches, None)) is None:
                return kinds, True
            kinds += [operation[0] for operation in batch]
        return kinds, False

    def _turns(self, starts: list[int]) -> Turns:
        """The caller performs each operation before it asks for the next."""
        ready, inserting, clock = self._ready, self._inserting, time.perf_counter_ns
        while True:
            try:
                operation = ready.popleft()
            except IndexError:
                if clock() < self._end and self._refill():
                    continue
                return
            kind, key, _, _ = operation
            try:
                if self._interval:
                    starts.append(self._wait_until_due())
                # A record's insert comes earlier in the sequence, so another thread is at it.
                while key in inserting and kind != INSERT and clock() < self._end:
                    time.sleep(1e-5)
                if clock() >= self._end:
                    ready.appendleft(operation)
                    return
                yield operation
            finally:
                if kind == INSERT:
                    inserting.discard(key)

    def _refill(self) -> bool:
        with self._refilling:
            if self._ready:
                return True
            start = time.perf_counter_ns()
            if (batch := next(self._batches, None)) is None:
                return False
            operations = list(batch)
            self._inserting.update([key for kind, key, _, _ in operations if kind == INSERT])
            self._ready.extend(operations)
            self._drawn += len(operations)
            self._own_delay += time.perf_counter_ns() - start
            return True

    def _wait_until_due(self) -> int:
        """Return the intended start, so that a stall is charged to every operation it delays."""
        with self._waiting:
            due, self._due = self._due, self._due + self._interval
            while (early := min(due, self._end) - (now := time.perf_counter_ns())) > 0:
                if early > _POLL_BELOW_NS:
                    time.sleep(min((early - _POLL_BELOW_NS) / 1e9, 0.1))
                elif sys.platform == "win32":  # where select refuses empty lists
                    time.sleep(0)
                else:
                    select.select([], [], [], 0)  # lets other threads run, and returns at once
            # Time spent drawing a batch is not the store's doing, until it has been caught up.
            self._own_delay = min(self._own_delay, max(now - due, 0))
            return int(due + self._own_delay)
