"""This platform's file system, the seam where tests make the disk fail; and real threads."""

import _thread
import atexit
import os
import sys
import time
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, TypeVar

if sys.platform == "linux":
    from lsmkv._engine.disk.platforms.linux import FileSystem as FileSystem
elif sys.platform == "darwin":
    from lsmkv._engine.disk.platforms.macos import FileSystem as FileSystem
elif sys.platform == "win32":
    from lsmkv._engine.disk.platforms.windows import FileSystem as FileSystem
else:
    from lsmkv._engine.disk.platforms.posix import FileSystem as FileSystem

# Windows has no fork.
register_at_fork: Callable[..., None] = getattr(os, "register_at_fork", lambda **hooks: None)

_Member = TypeVar("_Member")

# gevent leaves this lock alone, so it stays a lock between real threads.
RLock = _thread.RLock


def _unpatched(module: ModuleType, name: str) -> Any:
    """The function as it was before gevent replaced it, whichever was imported first."""
    monkey = sys.modules.get("gevent.monkey")
    return monkey.get_original(module.__name__, name) if monkey else getattr(module, name)


def thread_id() -> int:
    """Of the real thread, which all its greenlets share."""
    number: int = _unpatched(_thread, "get_ident")()
    return number


_own_threads: set[int] = set()
_unfinished: set[object] = set()  # a token for each of those, and for each that is still to begin
register_at_fork(after_in_child=_own_threads.clear)
register_at_fork(after_in_child=_unfinished.clear)

_EXIT_SECONDS = 0.2


def try_start_thread(work: Callable[[], None]) -> bool:
    """Run `work` on a real thread, for which the interpreter waits only a moment when it exits.

    Returns False if no thread is to be had, as during that exit.
    """

    token = object()

    def run() -> None:
        _own_threads.add(number := thread_id())
        try:
            work()
        finally:
            _own_threads.discard(number)
            _unfinished.discard(token)

    try:
        _unfinished.add(token)
        _unpatched(_thread, "start_new_thread")(run, ())
    except RuntimeError:
        _unfinished.discard(token)
        return False
    return True


@atexit.register
def _let_threads_end() -> None:
    """A thread can outlast `close` by a moment, and one that outlasts a subinterpreter is fatal."""
    deadline = time.monotonic() + _EXIT_SECONDS
    while _unfinished and time.monotonic() < deadline:
        pause(0.001, let_greenlets_run=False)


def start_thread(work: Callable[[], None]) -> None:
    """Run `work` on a real thread, or in the caller if there is none to be had."""
    if not try_start_thread(work):
        work()


def on_own_thread() -> bool:
    """A program's code gets here only as a policy, or as a finalizer that the collector runs."""
    return thread_id() in _own_threads


def pause(seconds: float, let_greenlets_run: bool = True) -> None:
    """Wait a moment for another thread. Waiting on a lock would stop all of gevent."""
    hub = sys.modules.get("gevent.hub")
    # gevent's sleep would leak a hub on our own threads, and fails in a hub's signal handler.
    if hub and (not let_greenlets_run or on_own_thread() or isinstance(hub.getcurrent(), hub.Hub)):
        _unpatched(time, "sleep")(seconds)
    else:
        time.sleep(seconds)


def new_lock() -> "_thread.LockType":
    """A lock between real threads, which any of them may release."""
    lock: _thread.LockType = _unpatched(_thread, "allocate_lock")()
    return lock


class WeakSet(Generic[_Member]):
    """Unlike `weakref.WeakSet`, it runs no Python when a member dies, so it swallows no Ctrl-C."""

    def __init__(self) -> None:
        self._references: set[weakref.ref[_Member]] = set()

    def add(self, member: _Member) -> None:
        self._references.add(weakref.ref(member, self._references.discard))

    def members(self) -> list[_Member]:
        found = [reference() for reference in self._references.copy()]
        return [member for member in found if member is not None]
