"""What the engine needs from a platform's file system."""

import mmap
import os
from abc import ABC, abstractmethod


class FileSystem(ABC):
    """The system calls that the engine makes on files. A test replaces them in a subclass.

    A `directory` is a descriptor from `open_directory`. Each call raises OSError if it fails.
    """

    # Lets a merge call pwrite from C, free of the GIL. A subclass that must see writes clears it.
    direct_writes = True
    # Whether tables may be mapped, which takes a system that can remove a mapped file.
    maps_tables = False
    # Whether a log may be written through a mapping, which takes a `sync` that covers such writes.
    maps_logs = False

    @abstractmethod
    def open(self, name: str, flags: int, directory: int | None, mode: int = 0o666) -> int:
        """Open a file, which anyone may still rename or remove. The name "." is the folder."""

    @abstractmethod
    def open_directory(self, path: str) -> int:
        """Open a folder, and refuse anything else with ENOTDIR."""

    @abstractmethod
    def read(self, descriptor: int, size: int, offset: int) -> bytes:
        """Read at most `size` bytes."""

    @abstractmethod
    def write(self, descriptor: int, data: bytes | memoryview, offset: int) -> int:
        """Write some or all of `data`, and return how much."""

    def map(self, descriptor: int, offset: int, size: int, writable: bool) -> mmap.mmap:
        access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
        return mmap.mmap(descriptor, size, access=access, offset=offset)

    def truncate(self, descriptor: int, size: int) -> None:
        os.ftruncate(descriptor, size)

    @abstractmethod
    def sync(self, descriptor: int) -> None:
        """Make a file's bytes and size durable, even through a descriptor that only reads."""

    @abstractmethod
    def sync_directory(self, directory: int) -> None:
        """Make a folder's names durable. EINVAL says that the file system has no such call."""

    @abstractmethod
    def rename(self, name: str, new_name: str, directory: int) -> None:
        """Rename in one step, in place of any file that has the new name."""

    @abstractmethod
    def remove(self, name: str, directory: int) -> None:
        """Remove a file. Whoever has it open can still read it."""

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        os.mkdir(path, mode)

    @abstractmethod
    def names(self, directory: int) -> list[str]:
        """List a folder. This may move its descriptor's position."""

    @abstractmethod
    def status(self, name: str, directory: int | None) -> os.stat_result:
        """What `os.fstat` would say of the file, were it open."""

    def exists(self, name: str, directory: int) -> bool:
        try:
            self.status(name, directory)
        except FileNotFoundError:
            return False
        return True

    @abstractmethod
    def may_write(self, directory: int) -> bool:
        """Whether this process may make files in the folder."""

    @abstractmethod
    def follow_owner(self, descriptor: int, like: os.stat_result) -> None:
        """Keep a file that an administrator has just made open to the owner of the file `like`."""

    @abstractmethod
    def free_bytes(self, directory: int) -> int:
        """How much more this process may write to the folder's disk."""

    @abstractmethod
    def lock(self, descriptor: int) -> bool:
        """Try to lock out every other descriptor of the file, even those of this process."""

    @abstractmethod
    def unlock(self, descriptor: int) -> None:
        """Undo `lock`. The end of the process does so too."""

    def lock_holder(self, device: int, inode: int) -> str | None:
        """The id of the process that has locked a file, if the system tells."""
        return None
