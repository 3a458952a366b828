"""Every call that differs between platforms, and the seam where tests make the disk fail."""

import _thread
import fcntl
import mmap
import os
import sys
import time
from collections.abc import Callable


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


def start_thread(work: Callable[[], None]) -> None:
    """Run `work` on a real thread, also under gevent. The interpreter exits without waiting."""
    start = _thread.start_new_thread
    if monkey := sys.modules.get("gevent.monkey"):
        start = monkey.get_original("_thread", "start_new_thread")
    start(work, ())


def pause() -> None:
    """Wait a moment for another thread. Unlike a lock, this lets gevent's other greenlets run."""
    time.sleep(0.0005)
