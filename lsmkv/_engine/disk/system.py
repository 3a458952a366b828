"""Every call that differs between platforms, and the seam where tests make the disk fail."""

import _thread
import fcntl
import mmap
import os
import sys
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any


class FileSystem:
    """The system calls that the engine makes on files. A test replaces them in a subclass."""

    # Lets a merge call pwrite from C, free of the GIL. A subclass that must see writes clears it.
    direct_writes = True

    def open(self, name: str, flags: int, directory: int | None) -> int:
        return os.open(name, flags, 0o666, dir_fd=directory)

    def write(self, descriptor: int, data: bytes | memoryview, offset: int) -> int:
        return os.pwrite(descriptor, data, offset)

    def map(self, descriptor: int, offset: int, size: int, writable: bool) -> mmap.mmap:
        access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
        return mmap.mmap(descriptor, size, access=access, offset=offset)

    def sync(self, descriptor: int) -> None:
        """Make a file's bytes and size durable, those written through a mapping too."""
        if hasattr(fcntl, "F_FULLFSYNC"):  # macOS, whose fsync stops at the drive's cache
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        else:
            os.fdatasync(descriptor)

    def sync_directory(self, directory: int) -> None:
        if hasattr(fcntl, "F_FULLFSYNC"):
            fcntl.fcntl(directory, fcntl.F_FULLFSYNC)
        else:
            os.fsync(directory)

    def rename(self, name: str, new_name: str, directory: int) -> None:
        os.replace(name, new_name, src_dir_fd=directory, dst_dir_fd=directory)

    def remove(self, name: str, directory: int) -> None:
        os.unlink(name, dir_fd=directory)

    def make_directory(self, path: str) -> None:
        os.mkdir(path)

    def lock(self, directory: int) -> bool:
        """Take the writer's lock. Unlike a POSIX lock, flock also excludes this very process."""
        try:
            fcntl.flock(directory, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(self, directory: int) -> None:
        fcntl.flock(directory, fcntl.LOCK_UN)


# gevent leaves this lock alone, so it stays a lock between real threads.
RLock = _thread.RLock


def _unpatched(module: ModuleType, name: str) -> Any:
    """The function as it was before gevent replaced it, whichever was imported first."""
    monkey = sys.modules.get("gevent.monkey")
    return monkey.get_original(module.__name__, name) if monkey else getattr(module, name)


def start_thread(work: Callable[[], None]) -> None:
    """Run `work` on a real thread. The interpreter exits without waiting for it."""
    _unpatched(_thread, "start_new_thread")(work, ())


def pause(let_greenlets_run: bool) -> None:
    """Wait a moment for another thread. Waiting on a lock would stop all of gevent."""
    sleep = time.sleep if let_greenlets_run else _unpatched(time, "sleep")
    sleep(0.0005)
