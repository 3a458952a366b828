"""Every call that differs between platforms, and the seam where tests make the disk fail."""

import _thread
import errno
import mmap
import os
import sys
import time
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, TypeVar

from lsmkv._errors import Error

# Windows can hold no store, but the package must import there, for the commands that need none.
_IS_POSIX = hasattr(os, "pread")
if _IS_POSIX:
    import fcntl
register_at_fork: Callable[..., None] = getattr(os, "register_at_fork", lambda **hooks: None)

_Member = TypeVar("_Member")
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY)


class FileSystem:
    """The system calls that the engine makes on files. A test replaces them in a subclass."""

    # Lets a merge call pwrite from C, free of the GIL. A subclass that must see writes clears it.
    direct_writes = True

    def __init__(self) -> None:
        if not _IS_POSIX:
            raise Error("the store needs Linux, macOS or WSL, of which only Linux is tested")

    def open(self, name: str, flags: int, directory: int | None, mode: int = 0o666) -> int:
        return os.open(name, flags, mode, dir_fd=directory)

    def read(self, descriptor: int, size: int, offset: int) -> bytes:
        return os.pread(descriptor, size, offset)

    def write(self, descriptor: int, data: bytes | memoryview, offset: int) -> int:
        return os.pwrite(descriptor, data, offset)

    def map(self, descriptor: int, offset: int, size: int, writable: bool) -> mmap.mmap:
        access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
        return mmap.mmap(descriptor, size, access=access, offset=offset)

    def sync(self, descriptor: int) -> None:
        """Make a file's bytes and size durable, those written through a mapping too."""
        if not _full_sync(descriptor):
            getattr(os, "fdatasync", os.fsync)(descriptor)

    def sync_directory(self, directory: int) -> None:
        if not _full_sync(directory):
            os.fsync(directory)

    def rename(self, name: str, new_name: str, directory: int) -> None:
        os.replace(name, new_name, src_dir_fd=directory, dst_dir_fd=directory)

    def remove(self, name: str, directory: int) -> None:
        os.unlink(name, dir_fd=directory)

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        os.mkdir(path, mode)

    def free_bytes(self, directory: int) -> int:
        status = os.fstatvfs(directory)
        # A file system that reports no size, as some FUSE ones do, has no known limit.
        return status.f_bavail * status.f_frsize if status.f_blocks else sys.maxsize

    def truncate(self, descriptor: int, size: int) -> None:
        os.ftruncate(descriptor, size)

    def lock(self, descriptor: int) -> bool:
        """Unlike a POSIX lock, flock also excludes this very process."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(self, descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def _full_sync(descriptor: int) -> bool:
    """Sync past the drive's cache on macOS, whose fsync stops there. False if it is unsupported."""
    if not hasattr(fcntl, "F_FULLFSYNC"):
        return False
    try:
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno in _UNSUPPORTED:  # as on SMB, WebDAV and FUSE
            return False
        raise  # an fsync after a real failure could succeed, though the data is lost
    return True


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
register_at_fork(after_in_child=_own_threads.clear)


def try_start_thread(work: Callable[[], None]) -> bool:
    """Run `work` on a real thread, for which the interpreter does not wait when it exits.

    Returns False if no thread is to be had, as during that exit.
    """

    def run() -> None:
        _own_threads.add(number := thread_id())
        try:
            work()
        finally:
            _own_threads.discard(number)

    try:
        _unpatched(_thread, "start_new_thread")(run, ())
    except RuntimeError:
        return False
    return True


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
