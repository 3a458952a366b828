"""Who performs the next operation, and when: several threads, a time limit and a target rate.

Under gevent the threads are greenlets, so locks and sleeps are looked up at the moment of use.
"""

import math
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator

from workloads._ycsb.operations import INSERT, Batch, Operation

# A sleep can overrun by a millisecond, which would be charged to the store.
_POLL_BELOW_NS = 1_500_000

Turns = Generator[Operation, None, None]


class Schedule:
    """One sequence of operations, which any number of threads work through together."""

    def __init__(self, batches: Iterator[Batch], target: float, seconds: float) -> None:
        self._batches = batches
        self._ready: deque[Operation] = deque()
        self._inserting: set[bytes] = set()
        self._refilling, self._waiting = threading.Lock(), threading.Lock()
        self._interval = 1e9 / target if target else 0.0
        self._due: float = time.perf_counter_ns()
        self._end = self._due + seconds * 1e9 if seconds else math.inf
        self._own_delay = 0.0

    def join(self) -> tuple[Turns, Callable[[], int]]:
        """The arguments of one thread's `Client.perform`: its operations, and when each begins."""
        starts: list[int] = []
        return self._turns(starts), starts.pop if self._interval else time.perf_counter_ns

    def stop(self) -> None:
        self._end = 0

    def _turns(self, starts: list[int]) -> Turns:
        """The caller performs each operation before it asks for the next."""
        ready, inserting, clock = self._ready, self._inserting, time.perf_counter_ns
        while clock() < self._end:
            try:
                operation = ready.popleft()
            except IndexError:
                if self._refill():
                    continue
                return
            kind, key, _, _ = operation
            try:
                if self._interval:
                    starts.append(self._wait_until_due())
                    if clock() >= self._end:
                        return
                # A record's insert comes earlier in the sequence, so another thread is at it.
                while key in inserting and kind != INSERT:
                    time.sleep(1e-5)
                    if clock() >= self._end:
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
            self._own_delay += time.perf_counter_ns() - start
            return True

    def _wait_until_due(self) -> int:
        """Return the intended start, so that a stall is charged to every operation it delays."""
        with self._waiting:
            due, self._due = self._due, self._due + self._interval
            while (early := min(due, self._end) - (now := time.perf_counter_ns())) > 0:
                if early > _POLL_BELOW_NS:
                    time.sleep(min((early - _POLL_BELOW_NS) / 1e9, 0.1))
                else:
                    select.select([], [], [], 0)  # lets other threads run, and returns at once
            # Time spent drawing a batch is not the store's doing, until it has been caught up.
            self._own_delay = min(self._own_delay, max(now - due, 0))
            return int(due + self._own_delay)
