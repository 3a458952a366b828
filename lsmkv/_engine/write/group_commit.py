"""With `sync=True`, the writes of threads that wait together share one WAL entry and one fsync."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from lsmkv._engine.disk.system import new_lock, thread_id

Records = dict[bytes, bytes | None]

_LARGEST_SHARED = 1 << 20

# A follower that hears nothing for this long commits for itself, so no wait depends on its leader.
_PATIENCE_SECONDS = 0.05
_GATHER_SECONDS = 0.0005


class Request:
    """One thread's write, queued until its own thread or a leader has committed it."""

    def __init__(self, records: Records, charge: int) -> None:
        self.records = records
        self.charge = charge
        self.thread = thread_id()
        self.done = False
        self.latch = new_lock()
        self.latch.acquire()

    def wake(self) -> None:
        if self.latch.locked():
            with suppress(RuntimeError):  # another thread has just woken it
                self.latch.release()


class GroupCommit:
    """Queues synced writes. The oldest leads: its thread commits for all that are queued."""

    def __init__(self) -> None:
        self._queue: list[Request] = []
        self._expected = 1  # how many threads were writing at the last commit

    def write(self, request: Request, commit: Callable[[Request], None]) -> None:
        """Queue `request`, and return once a leader or this thread has committed it.

        `commit` takes the write lock, and calls `gather` and `finish` unless the request is done.
        """
        try:
            self._queue.append(request)
            leader = (self._queue[:1] or [request])[0]
            # A greenlet or a signal handler would wait in vain for its own thread.
            if leader.thread != request.thread:
                if len(self._queue) >= self._expected:
                    self._wake_leader()
                request.latch.acquire(True, _PATIENCE_SECONDS)
            if not request.done and len(self._queue) < self._expected:
                # The threads that the last commit released are about to write again.
                request.latch.acquire(True, _GATHER_SECONDS)
            if not request.done:
                commit(request)
        finally:
            if not request.done:
                self._remove([request])

    def gather(self, leader: Request) -> list[Request]:
        """The requests that `leader` commits: its own, and every other that is not large."""
        return [r for r in self._queue.copy() if r is leader or r.charge <= _LARGEST_SHARED]

    def finish(self, group: list[Request]) -> None:
        """Mark a committed group as done, and wake its threads and the next leader."""
        self._expected = len(self._queue)
        for request in group:
            request.done = True
        self._remove(group)
        for request in group:
            request.wake()

    def _remove(self, requests: list[Request]) -> None:
        for request in requests:
            with suppress(ValueError):
                self._queue.remove(request)
        self._wake_leader()

    def _wake_leader(self) -> None:
        for leader in self._queue[:1]:
            leader.wake()
