"""All the state that decides who may write, take a step or close, and the one way to wait for it.

docs/architecture.md gives the threads and the locks. Three rules keep this safe wherever an
exception or a signal handler interrupts it. A state changes in one assignment. Every wait polls,
and restarts the work that it waits for. Nothing ever blocks on the turn, and `close` takes no lock.
"""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable
from enum import Enum
from typing import Any

import cython

from lsmkv._engine.disk import system
from lsmkv._errors import ClosedError, Error, ReadOnlyError

_POLLS_PER_RESTART = 40
_SLOWEST_WRITE_SECONDS = 30


class Phase(Enum):
    """The life of an open store."""

    OPEN = "takes writes and steps"
    CLOSING = "refuses writes, and finishes its steps"
    CLOSED = "refuses writes, and gives up its steps"
    READ_ONLY = "is open read-only"
    FORKED = "was inherited through fork"


class Gate(Enum):
    """Whether the log can take a write. Only the holder of the write lock changes it."""

    READY = "the log and the memtable agree"
    WRITING = "a write is on its way from the log to the memtable"
    BLOCKED = "the logs cannot be continued, so tables must replace them before the next write"


class Health(Enum):
    """How the last step ended."""

    WORKING = "steps are taken as they fall due"
    FAILED = "steps have stopped, and the next caller that waits is told why"
    REPORTED = "a caller was told, and the next one that waits tries again"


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


class Coordinator:
    def __init__(self, path: str, phase: Phase, gate: Gate = Gate.READY) -> None:
        self.path = path
        self.phase = phase
        self.gate = gate
        self.health = Health.WORKING
        self._failure: BaseException | None = None
        self._new_locks()
        _coordinators.add(self)

    def _new_locks(self) -> None:
        self.write_lock: Any = WriteLock() if cython.compiled else system.RLock()
        self._turn: Any = system.RLock()

    def check_writable(self) -> None:
        if self.phase in (Phase.READ_ONLY, Phase.FORKED):
            raise ReadOnlyError(f"{self.path} {self.phase.value}")
        if self.phase is not Phase.OPEN:
            raise self.closed_error()
        if self.in_a_write():
            raise Error("a signal handler or finalizer used the store in the middle of a write")

    def check_not_in_a_step(self) -> None:
        """A step cannot be waited for by the thread that it runs on."""
        if self.in_a_step():
            raise Error("a signal handler, finalizer or policy used the store during a step")

    def closed_error(self) -> ClosedError:
        return ClosedError(f"the store {self.path} is closed")

    def begin_closing(self) -> None:
        self.phase = Phase.CLOSING if self.phase is Phase.OPEN else self.phase

    def in_a_write(self) -> bool:
        """Whether the caller has interrupted a write of its own thread."""
        return self.gate is Gate.WRITING and bool(self.write_lock._is_owned())

    def in_a_step(self) -> bool:
        """Whether the caller has interrupted a step of its own thread."""
        return bool(self._turn._is_owned())

    def cannot_wait(self) -> bool:
        """Whether the caller has interrupted the very work that it would have to wait for."""
        return self.in_a_write() or self.in_a_step() or system.on_own_thread()

    def try_turn(self, work: Callable[[], object]) -> bool:
        """Do `work` as the one thread that may change tables and the manifest, if none other is."""
        if self.in_a_step():
            return False
        try:
            taken = self._turn.acquire(False)
            if taken:
                work()
                self._turn.release()
        except BaseException:
            try:  # noqa: SIM105 - a second signal could arrive in any call before the release
                self._turn.release()
            except RuntimeError:
                pass
            raise
        return bool(taken)

    def fail(self, error: BaseException) -> None:
        self._failure = without_frames(error)
        self.health = Health.FAILED

    def forget_failure(self) -> None:
        self.health, self._failure = Health.WORKING, None

    def wait_for_write(self) -> bool:
        """Once the store is closing, no write follows the one that another thread may be in."""
        return self.poll(lambda: self.gate is not Gate.WRITING, _SLOWEST_WRITE_SECONDS)

    def wait(self, done: Callable[[], bool], restart: Callable[[], None]) -> None:
        """Poll until `done()`. Raises if a step fails, or if no step can finish any more."""
        self.check_not_in_a_step()
        if self.health is Health.FAILED and isinstance(self._failure, OSError):
            self.forget_failure()  # a full disk may have room by now
        polls = 0
        while True:
            if self.phase is Phase.CLOSED or sys.is_finalizing():
                raise self.closed_error()
            if self.health is Health.FAILED:
                self.health = Health.REPORTED
                raise self._take_failure()
            if self.health is Health.REPORTED:
                self.health, polls = Health.WORKING, 0
            if done():
                return
            if polls % _POLLS_PER_RESTART:
                self.pause()
            else:
                restart()
            polls += 1

    def poll(self, done: Callable[[], bool], seconds: float) -> bool:
        """Wait for another thread to leave what it is doing. Returns whether it did in time."""
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline or sys.is_finalizing():
                return False
            self.pause()
        return True

    def pause(self, seconds: float = 0.0005) -> None:
        # The write lock is re-entrant, so it would not keep this thread's other greenlets out.
        system.pause(not self.write_lock._is_owned(), seconds)

    def _take_failure(self) -> BaseException:
        """Once raised it holds the caller's frames, so it must not stay here."""
        failure, self._failure = self._failure, None
        return failure or Error("a step failed, and another thread was told why")

    def after_fork(self) -> None:
        """In the child, where the threads that held the locks are gone."""
        self._new_locks()
        self.gate = Gate.READY
        if self.phase is not Phase.READ_ONLY and self.phase is not Phase.CLOSED:
            self.phase = Phase.FORKED


def without_frames(error: BaseException) -> BaseException:
    """An error to keep. Its frames would hold tables, and so keep deleted ones on the disk."""
    link: BaseException | None = error
    while link is not None:
        traceback.clear_frames(link.__traceback__)
        link = link.__cause__ or link.__context__
    return error.with_traceback(None)


def _after_fork() -> None:
    for coordinator in _coordinators.members():
        coordinator.after_fork()


_coordinators: system.WeakSet[Coordinator] = system.WeakSet()
system.register_at_fork(after_in_child=_after_fork)
