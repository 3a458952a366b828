"""The state of an open store that decides who may write, and the list of all shared state.

Three kinds of thread use a store: the program's own (callers), the worker, which runs flushes and
compactions, and the thread of a long merge. An exception or a signal handler can interrupt a caller
anywhere. So each field below changes in one assignment, every wait polls, and `close` takes no
lock. Any thread may read any of them. Nothing else that changes is shared, apart from counters and
the list of writers that wait for a group commit.

    Field                           Written by                      Read by, and what for

    StoreState.phase                close; a forked child           writes and waits, to give up
    StoreState.write_lock           callers that write              a put, to skip a free lock
    StoreState.reservation          a transaction or an ingest      its own thread's other writes
    StoreState.wal_state            the holder of the write lock    writes; close, to wait for one
    StoreState.background_threads   each of those threads           calls, to refuse a finalizer

    ReadStateHolder.read_state      callers, to seal a memtable;    every read; the worker, whose
                                    the worker, to install a stack  queue is the sealed memtables

    InFlight.tasks                  callers add; worker removes     callers, to see one done
    InFlight.wanted                 any thread sets; worker clears  the worker; waits, to restart it
    InFlight.cancelled              callers set; worker clears      the worker, to give up a job
    InFlight.failure                worker sets; callers clear      callers, to raise it
    InFlight.progress               the worker, after each job      callers, to see work done
    InFlight.job_began              the worker                      the write throttle
    InFlight.table_job              the worker                      cancelling; the write throttle
    InFlight.long_merge             the worker                      cancelling; space; the throttle
    InFlight.awaits_long_merge      the worker                      the write throttle
    InFlight.freeing                worker adds; freeing removes    callers, to see space come back

A read state is replaced by compare and swap, as two threads write it. A long merge hands over its
outcome in its own object. The ledger replaces its books whole, and only the worker does so.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from typing import Any

import cython

from lsmkv._engine.disk import system
from lsmkv._engine.waiting import poll
from lsmkv._errors import ClosedError, Error, ReadOnlyError

_SLOWEST_WRITE_SECONDS = 30


class Phase(Enum):
    """The lifecycle of an open store. A writable one goes from OPEN through CLOSING to CLOSED."""

    OPEN = "takes writes and steps"
    CLOSING = "refuses writes, and finishes its steps"
    CLOSED = "refuses writes, and gives up its steps"
    READ_ONLY = "is open read-only"
    FORKED = "was inherited through fork"


class WalState(Enum):
    """Whether the write-ahead log (WAL) can take a write."""

    READY = "the WAL and the memtable agree"
    WRITING = "one of the two is being changed"
    BLOCKED = "the WAL cannot be continued, so a table must replace it before the next write"


_OPEN, _WRITING = Phase.OPEN, WalState.WRITING  # an enum's attributes are slow to look up


class WriteLock:
    """An RLock that a compiled put can see to be free. Plain Python uses a bare RLock instead."""

    def __init__(self) -> None:
        self.lock: Any = system.RLock()
        self.users = 0  # its holder, and those that wait for it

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
    """The store's phase, its write lock and the state of its WAL."""

    def __init__(self, path: str, phase: Phase, wal_state: WalState = WalState.READY) -> None:
        self.path = path
        self.phase = phase
        self.wal_state = wal_state
        self.write_lock = _new_write_lock()
        self.reservation: Any = system.RLock()
        self.background_threads: list[int] = []
        _states.add(self)

    def start_thread(self, work: Callable[[], None]) -> None:
        """Run background work on a thread of its own, or on the caller's if none can start."""
        system.start_thread(partial(self._run_in_background, work))

    def _run_in_background(self, work: Callable[[], None]) -> None:
        thread = system.thread_id()
        try:
            self.background_threads.append(thread)
            work()
        finally:
            with suppress(ValueError):  # a fork has emptied the list
                self.background_threads.remove(thread)

    def in_background(self) -> bool:
        """Whether the caller is a policy, finalizer or handler inside this store's own work."""
        return bool(self.background_threads) and system.thread_id() in self.background_threads

    def check_not_in_background(self) -> None:
        """Refuse such a caller before it waits: the lock's holder may be waiting for its thread."""
        if self.in_background():
            raise Error("a policy, finalizer or signal handler used the store during a step")

    def check_may_lock(self) -> None:
        """Raise unless the caller may take the write lock.

        The lock is re-entrant, so it would let other tasks and greenlets of one thread write beside
        that thread's transaction. The transaction therefore holds the reservation too.
        """
        self.check_not_in_background()
        if self.reservation._is_owned():
            raise Error(
                "this thread has a transaction or an ingest under way on the store, and cannot "
                "also write to it directly: write through the transaction, or after it"
            )

    def check_writable(self) -> None:
        """Raise unless the caller may begin a write."""
        if self.phase is not _OPEN:
            if self.phase in (Phase.READ_ONLY, Phase.FORKED):
                raise ReadOnlyError(f"{self.path} {self.phase.value}")
            raise self.closed_error()
        if self.in_a_write():
            raise Error("a signal handler or finalizer used the store in the middle of a write")

    def closed_error(self) -> ClosedError:
        return ClosedError(f"the store {self.path} is closed")

    def begin_closing(self) -> None:
        """Refuse writes from now on. A store that is further along stays as it is."""
        self.phase = Phase.CLOSING if self.phase is Phase.OPEN else self.phase

    def in_a_write(self) -> bool:
        """Whether the caller has interrupted a write of its own thread."""
        return self.wal_state is _WRITING and bool(self.write_lock._is_owned())

    def cannot_wait(self) -> bool:
        """Whether the caller has interrupted the very work that it would have to wait for."""
        return self.in_a_write() or self.in_background()

    def wait_for_write(self) -> bool:
        """Wait for the write that another thread may be in. Returns whether it has ended.

        The store must be closing, so that no other follows it.
        """
        return poll(self._is_between_writes, _SLOWEST_WRITE_SECONDS, self.pause)

    def _is_between_writes(self) -> bool:
        return self.wal_state is not WalState.WRITING

    def pause(self, seconds: float) -> None:
        """Sleep, and let other greenlets run unless this thread holds the write lock.

        The lock is re-entrant, so it would not keep them out.
        """
        system.pause(seconds, not self.write_lock._is_owned())

    def after_fork(self) -> None:
        """Make the store read-only in a forked child, where the other threads are gone."""
        self.write_lock = _new_write_lock()
        self.reservation = system.RLock()
        self.background_threads = []
        self.wal_state = WalState.READY
        if self.phase is not Phase.READ_ONLY and self.phase is not Phase.CLOSED:
            self.phase = Phase.FORKED


def _new_write_lock() -> Any:
    # Ctrl-C could stop a plain WriteLock between two of its lines.
    return WriteLock() if cython.compiled else system.RLock()


def _after_fork() -> None:
    for state in _states.members():
        state.after_fork()


_states: system.WeakSet[StoreState] = system.WeakSet()
system.register_at_fork(after_in_child=_after_fork)
