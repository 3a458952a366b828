"""A store's folder and its files. Whatever the system refuses becomes a StorageError."""

import errno
import mmap
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Self, TypeVar

from lsmkv._engine.disk.system import FileSystem
from lsmkv._errors import ClosedError, LockedError, StorageError

MANIFEST_NAME = "manifest.lsmkv"

_Result = TypeVar("_Result")


def numbered_name(kind: str, number: int) -> str:
    """The name of a "table" or a "log"."""
    return f"{kind}-{number:06}.lsmkv"


def numbers_in(names: list[str], kind: str) -> list[int]:
    """The numbers of the tables or logs among `names`, in order."""
    found = (re.fullmatch(kind + r"-([0-9]{6}|[1-9][0-9]{6,17})\.lsmkv", name) for name in names)
    return sorted(int(match[1]) for match in found if match)


class MissingFileError(StorageError, FileNotFoundError):
    """Lets callers catch the exception that they know."""


def storage_error(number: int, path: str) -> StorageError:
    kind = MissingFileError if number == errno.ENOENT else StorageError
    return kind(number, os.strerror(number), path)


def _call(path: str, function: Callable[..., _Result], *arguments: object) -> _Result:
    try:
        return function(*arguments)
    except OSError as error:
        raise storage_error(error.errno or errno.EIO, path) from error


class _Handle:
    """Owns a descriptor, and closes it with its last reference."""

    path: str
    descriptor = -1

    def close(self, _close: Callable[[int], None] = os.close) -> None:
        # `os` may be gone when the interpreter's exit calls __del__, hence the default.
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            _close(descriptor)

    def __del__(self) -> None:
        self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class File(_Handle):
    def __init__(self, directory: "Directory", name: str, flags: int) -> None:
        self.path = os.path.join(directory.path, name)
        self.system = directory.system
        self._written = directory.written
        self._kind = re.split(r"[-.]", name)[0]
        try:
            self.descriptor = _call(self.path, self.system.open, name, flags, directory.descriptor)
        except StorageError:
            if directory.descriptor < 0:  # by another thread
                raise ClosedError(f"the store {directory.path} is closed") from None
            raise

    def duplicate(self) -> Self:
        """The same file, to be closed separately."""
        descriptor = _call(self.path, os.dup, self.descriptor)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), descriptor=descriptor)
        return twin

    def size(self) -> int:
        return _call(self.path, os.fstat, self.descriptor).st_size

    def read(self, offset: int, size: int) -> bytes:
        """Returns fewer than `size` bytes only at the end of the file."""
        data = _call(self.path, os.pread, self.descriptor, size, offset)
        if 0 < len(data) < size:
            data += self.read(offset + len(data), size - len(data))
        return data

    def read_all(self) -> bytes:
        return self.read(0, self.size())

    def write(self, data: bytes, offset: int) -> None:
        rest = memoryview(data)
        while rest:
            count = _call(self.path, self.system.write, self.descriptor, rest, offset)
            if count == 0:
                raise storage_error(errno.ENOSPC, self.path)
            self.count_written(count)
            rest, offset = rest[count:], offset + count

    def count_written(self, count: int) -> None:
        self._written[self._kind] = self._written.get(self._kind, 0) + count

    def map(self, offset: int, size: int, writable: bool = False) -> mmap.mmap:
        return _call(self.path, self.system.map, self.descriptor, offset, size, writable)

    def sync(self) -> None:
        _call(self.path, self.system.sync, self.descriptor)


class Directory(_Handle):
    """Names files from its own descriptor, so that a change of working directory does no harm."""

    def __init__(self, path: str, system: FileSystem, create: bool = False) -> None:
        self.path = os.path.abspath(path)
        self.system = system
        # Bytes passed to write calls, by the first word of the file's name.
        self.written: dict[str, int] = {}
        if create and not os.path.lexists(self.path):
            if not os.path.lexists(parent := os.path.dirname(self.path)):
                Directory(parent, system, create=True).close()
            try:
                _call(self.path, system.make_directory, self.path)
            except StorageError as error:
                if error.errno != errno.EEXIST:
                    raise
        flags = os.O_RDONLY | os.O_DIRECTORY
        self.descriptor = _call(self.path, system.open, self.path, flags, None)

    def names(self) -> list[str]:
        # A fresh descriptor has its own position, which no other thread or process moves.
        with File(self, ".", os.O_RDONLY) as listing:
            return _call(self.path, os.listdir, listing.descriptor)

    def open(self, name: str) -> File:
        return File(self, name, os.O_RDONLY)

    def create(self, name: str) -> File:
        """Open an empty file. Its name is not durable until the directory is synced."""
        return File(self, name, os.O_RDWR | os.O_CREAT | os.O_TRUNC)

    def extend(self, name: str) -> File:
        """Open a file for writing, keeping what it holds."""
        return File(self, name, os.O_WRONLY | os.O_CREAT)

    def rename(self, name: str, new_name: str) -> None:
        _call(os.path.join(self.path, name), self.system.rename, name, new_name, self.descriptor)

    def remove(self, name: str) -> None:
        _call(os.path.join(self.path, name), self.system.remove, name, self.descriptor)

    def discard(self, names: Iterable[str]) -> None:
        """Remove what can be removed. The rest is still garbage after the next step."""
        for name in names:
            with suppress(StorageError):
                self.remove(name)

    def sync(self) -> None:
        _call(self.path, self.system.sync_directory, self.descriptor)

    def sync_path(self) -> None:
        """Make the folder's own name durable, and its parents'. Whoever made them may not have."""
        path = os.path.realpath(self.path)
        while not os.path.ismount(path):
            path = os.path.dirname(path)
            try:
                with Directory(path, self.system) as parent:
                    parent.sync()
            except StorageError as error:
                if error.errno not in (errno.EACCES, errno.EPERM, errno.EINVAL, errno.EROFS):
                    raise

    def lock(self) -> None:
        if not _call(self.path, self.system.lock, self.descriptor):
            raise LockedError(
                f"{self.path} is locked: another writer has it open. Close that one, or open "
                "this one with read_only=True"
            )

    def unlock(self) -> None:
        """Closing is not enough while a child that was just forked shares the descriptor."""
        _call(self.path, self.system.unlock, self.descriptor)

    def give_up_lock(self) -> None:
        """In a forked child: stop sharing the parent's lock, without releasing it."""
        shared = self.descriptor
        self.descriptor = os.open(".", os.O_RDONLY, dir_fd=shared)
        os.close(shared)
