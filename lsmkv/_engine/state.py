"""The state that decides who may write, and the one way to wait for another thread.

An exception or a signal handler can interrupt a caller anywhere. So each state changes in one
assignment, every wait polls, and `close` takes no lock.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from typing import Any

import cython

from lsmkv._engine.disk import system
from lsmkv._errors import ClosedError, Error, ReadOnlyError

_POLL_SECONDS = 0.0003
_SLOWEST_WRITE_SECONDS = 30


class Phase(Enum):
    """The life of an open store."""

    OPEN = "takes writes and steps"
    CLOSING = "refuses writes, and finishes its steps"
    CLOSED = "refuses writes, and gives up its steps"
    READ_ONLY = "is open read-only"
    FORKED = "was inherited through fork"


class WalState(Enum):
    """Whether the log can take a write. Only the holder of the write lock changes it."""

    READY = "the log and the memtable agree"
    WRITING = "a write is on its way from the log to the memtable"
    BLOCKED = "the logs cannot be continued, so tables must replace them before the next write"


class WriteLock:
    """An RLock that a compiled put can see to be free. Only compiled is it proof against Ctrl-C."""

    def __init__(self) -> None:
        self.lock: Any = system.RLock()
        self.users = 0

    def __enter__(self) -> None:
        self.users += 1
        try:
            self.lock.acquire()
        except BaseException:
            self.users -= 1
            raise

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self.lock.release()
        self.users -= 1

    def _is_owned(self) -> bool:
        return bool(self.lock._is_owned())


class StoreState:
    def __init__(self, path: str, phase: Phase, wal_state: WalState = WalState.READY) -> None:
        self.path = path
        self.phase = phase
        self.wal_state = wal_state
        self.write_lock = _new_write_lock()
        self._background_threads: list[int] = []
        _states.add(self)

    def start_thread(self, work: Callable[[], None]) -> None:
        """Run background work on a thread of its own, or on the caller's if none can start."""
        system.start_thread(partial(self._run_in_background, work))

    def _run_in_background(self, work: Callable[[], None]) -> None:
        thread = system.thread_id()
        try:
            self._background_threads.append(thread)
            work()
        finally:
            with suppress(ValueError):  # a fork has emptied the list
                self._background_threads.remove(thread)

    def in_background(self) -> bool:
        """Whether the caller is a policy, finalizer or handler inside this store's own work."""
        return bool(self._background_threads) and system.thread_id() in self._background_threads

    def check_not_in_background(self) -> None:
        """Refuse such a caller before it waits: the lock's holder may be waiting for its thread."""
        if self.in_background():
            raise Error("a policy, finalizer or signal handler used the store during a step")

    def check_writable(self) -> None:
        if self.phase in (Phase.READ_ONLY, Phase.FORKED):
            raise ReadOnlyError(f"{self.path} {self.phase.value}")
        if self.phase is not Phase.OPEN:
            raise self.closed_error()
        if self.in_a_write():
            raise Error("a signal handler or finalizer used the store in the middle of a write")

    def closed_error(self) -> ClosedError:
        return ClosedError(f"the store {self.path} is closed")

    def begin_closing(self) -> None:
        self.phase = Phase.CLOSING if self.phase is Phase.OPEN else self.phase

    def in_a_write(self) -> bool:
        """Whether the caller has interrupted a write of its own thread."""
        return self.wal_state is WalState.WRITING and bool(self.write_lock._is_owned())

    def cannot_wait(self) -> bool:
        """Whether the caller has interrupted the very work that it would have to wait for."""
        return self.in_a_write() or self.in_background()

    def wait_for_write(self) -> bool:
        """Once the store is closing, no write follows the one that another thread may be in."""
        return poll(
            lambda: self.wal_state is not WalState.WRITING, _SLOWEST_WRITE_SECONDS, self.pause
        )

    def pause(self, seconds: float) -> None:
        # The write lock is re-entrant, so it would not keep this thread's other greenlets out.
        system.pause(seconds, not self.write_lock._is_owned())

    def after_fork(self) -> None:
        """In the child, where the thread that held the lock is gone."""
        self.write_lock = _new_write_lock()
        self._background_threads = []
        self.wal_state = WalState.READY
        if self.phase is not Phase.READ_ONLY and self.phase is not Phase.CLOSED:
            self.phase = Phase.FORKED


def _new_write_lock() -> Any:
    return WriteLock() if cython.compiled else system.RLock()


def poll(
    done: Callable[[], bool], seconds: float, pause: Callable[[float], None] | None = None
) -> bool:
    """Wait until another thread has made `done()` true. Returns whether it did in time."""
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline or sys.is_finalizing():
            return False
        (pause or system.pause)(_POLL_SECONDS)
    return True


def without_frames(error: BaseException) -> BaseException:
    """An error to keep. Its frames would hold tables, and so keep deleted ones on the disk."""
    link: BaseException | None = error
    while link is not None:
        traceback.clear_frames(link.__traceback__)
        link = link.__cause__ or link.__context__
    return error.with_traceback(None)


def _after_fork() -> None:
    for state in _states.members():
        state.after_fork()


_states: system.WeakSet[StoreState] = system.WeakSet()
system.register_at_fork(after_in_child=_after_fork)
