"""A store's folder and its files. Whatever the system refuses becomes a StorageError."""

import errno
import mmap
import os
import re
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from operator import attrgetter
from typing import Self, TypeVar

from lsmkv._engine.disk.system import FileSystem
from lsmkv._errors import ClosedError, StorageError

MANIFEST_NAME = "manifest.lsmkv"
INGEST_NAME = "table-new.lsmkv"

# Some network shares answer so. PostgreSQL goes on after the same two.
_CANNOT_SYNC_FOLDERS = (errno.EINVAL, errno.EBADF)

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


def checked_call(path: str, function: Callable[..., _Result], *arguments: object) -> _Result:
    try:
        return function(*arguments)
    except OSError as error:
        if error.errno is None:  # not from the system, but such as a signal handler's TimeoutError
            raise
        raise storage_error(error.errno, path) from error


class _Handle:
    """Owns a descriptor, and closes it with its last reference."""

    path: str
    descriptor = -1
    _identity: tuple[int, int] | None = None
    _close: Callable[[], object] = int  # until there is a descriptor, it does nothing

    # A finalizer in Python would swallow the exception of a signal that arrived while it ran.
    __del__ = property(attrgetter("_close"))

    def _own(self, descriptor: int) -> None:
        self.descriptor, self._close = descriptor, partial(os.close, descriptor)

    def close(self) -> None:
        close, self._close, self.descriptor = self._close, int, -1
        close()

    def status(self) -> os.stat_result:
        return checked_call(self.path, os.fstat, self.descriptor)

    @property
    def identity(self) -> tuple[int, int]:
        """No other file has it while this one is open or mapped."""
        if self._identity is None:
            status = self.status()
            self._identity = (status.st_dev, status.st_ino)
        return self._identity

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
        like = directory.manifest_status() if flags & os.O_CREAT else None
        mode = directory.file_mode(like)
        self._own(
            directory.call(self.path, self.system.open, name, flags, directory.descriptor, mode)
        )
        if like is not None:
            with suppress(StorageError):
                checked_call(self.path, self.system.follow_owner, self.descriptor, like)

    def size(self) -> int:
        return self.status().st_size

    def read(self, offset: int, size: int) -> bytes:
        """Returns fewer than `size` bytes only at the end of the file."""
        data = checked_call(self.path, self.system.read, self.descriptor, size, offset)
        if 0 < len(data) < size:
            data += self.read(offset + len(data), size - len(data))
        return data

    def read_all(self) -> bytes:
        return self.read(0, self.size())

    def write(self, data: bytes | memoryview, offset: int) -> None:
        rest = memoryview(data)
        while rest:
            count = checked_call(self.path, self.system.write, self.descriptor, rest, offset)
            if count == 0:
                raise storage_error(errno.ENOSPC, self.path)
            self.count_written(count)
            rest, offset = rest[count:], offset + count

    def count_written(self, count: int) -> None:
        self._written[self._kind] = self._written.get(self._kind, 0) + count

    def map(self, offset: int, size: int, writable: bool = False) -> mmap.mmap:
        try:
            return checked_call(self.path, self.system.map, self.descriptor, offset, size, writable)
        except StorageError as error:
            if error.errno in (errno.ENOMEM, errno.ENODEV):
                error.strerror = f'{error.strerror} for a mapping; read_mode="pread" needs none'
            raise

    def truncate(self, size: int) -> None:
        checked_call(self.path, self.system.truncate, self.descriptor, size)

    def sync(self) -> None:
        checked_call(self.path, self.system.sync, self.descriptor)


class Directory(_Handle):
    """Names files from its own descriptor, so that a change of working directory does no harm."""

    def __init__(
        self, path: str, system: FileSystem, create: bool = False, like: "Directory | None" = None
    ) -> None:
        """What it creates is no more open to other users than the store `like`."""
        self.path = os.path.abspath(path)
        self.system = system
        # Bytes passed to write calls, by the first word of the file's name.
        self.written: dict[str, int] = {}
        self._file_mode = 0o666
        folder_mode = 0o777 if like is None else stat.S_IMODE(like.status().st_mode) | 0o700
        if like is not None:
            like.keep_permissions()
            # An existing folder keeps its mode, so the files themselves shut out whom `like` does.
            admitted = sum([7 << shift for shift in (0, 3, 6) if folder_mode >> shift & 1])
            self._file_mode = like.file_mode(like.manifest_status()) & admitted
        if create and not os.path.lexists(self.path):
            if not os.path.lexists(parent := os.path.dirname(self.path)):
                Directory(parent, system, create=True).close()
            try:
                checked_call(self.path, system.make_directory, self.path, folder_mode & 0o777)
            except StorageError as error:
                if error.errno != errno.EEXIST:
                    raise
        self._own(checked_call(self.path, system.open_directory, self.path))

    def status(self) -> os.stat_result:
        return self.call(self.path, os.fstat, self.descriptor)

    def keep_permissions(self) -> None:
        """From now on, give no new file a permission that one of the tables or logs lacks."""
        for name in self.names():
            if name.startswith(("table-", "log-")) and name.endswith(".lsmkv"):
                with suppress(StorageError):
                    self._file_mode &= self._status_of(name).st_mode

    def file_mode(self, like: os.stat_result | None) -> int:
        return self._file_mode & (0o666 if like is None else like.st_mode) | 0o600

    def manifest_status(self) -> os.stat_result | None:
        """New files follow the manifest's mode and owner, which may change at any time."""
        with suppress(StorageError):
            return self._status_of(MANIFEST_NAME)
        return None

    def size_of(self, name: str) -> int:
        """0 for a file that is not there."""
        with suppress(MissingFileError):
            return self._status_of(name).st_size
        return 0

    def _status_of(self, name: str) -> os.stat_result:
        return self.call(self.path, self.system.status, name, self.descriptor)

    def call(self, path: str, function: Callable[..., _Result], *arguments: object) -> _Result:
        """For a call on the folder's descriptor, which a thread or a handler may have closed."""
        try:
            return checked_call(path, function, *arguments)
        except (StorageError, ValueError):  # fsync refuses a closed descriptor with the latter
            self._check_open()
            raise

    def _check_open(self) -> None:
        if self.descriptor < 0:
            raise ClosedError(f"the store {self.path} is closed") from None

    def free_bytes(self) -> int:
        return self.call(self.path, self.system.free_bytes, self.descriptor)

    def may_write(self) -> bool:
        return self.call(self.path, self.system.may_write, self.descriptor)

    def check_in_place(self, name: str) -> None:
        """Raise if the file `name` was removed, or if the path now leads to another folder.

        An fsync succeeds all the same.
        """
        try:
            status = checked_call(self.path, self.system.status, self.path, None)
            replaced = (status.st_dev, status.st_ino) != self.identity
        except StorageError:  # a folder that was only moved still holds its data
            replaced = False
        if replaced or not self.call(self.path, self.system.exists, name, self.descriptor):
            self._check_open()
            raise MissingFileError(errno.ENOENT, "The store was removed or replaced", self.path)

    def names(self) -> list[str]:
        # A fresh descriptor has its own position, which no other thread or process moves.
        with File(self, ".", os.O_RDONLY) as listing:
            return checked_call(self.path, self.system.names, listing.descriptor)

    def open(self, name: str) -> File:
        return File(self, name, os.O_RDONLY)

    def create(self, name: str) -> File:
        """Open an empty file. Its name is not durable until the directory is synced."""
        return File(self, name, os.O_RDWR | os.O_CREAT | os.O_TRUNC)

    def extend(self, name: str) -> File:
        """Open a file for writing, keeping what it holds."""
        return File(self, name, os.O_WRONLY | os.O_CREAT)

    def rename(self, name: str, new_name: str) -> None:
        self.call(
            os.path.join(self.path, name), self.system.rename, name, new_name, self.descriptor
        )

    def remove(self, name: str) -> None:
        checked_call(os.path.join(self.path, name), self.system.remove, name, self.descriptor)

    def discard(self, names: Iterable[str]) -> None:
        """Remove what can be removed. The rest is still garbage after the next step."""
        for name in names:
            with suppress(StorageError):
                self.remove(name)

    def sync(self) -> None:
        """Make its names durable, on a file system that can be asked to."""
        try:
            self.call(self.path, self.system.sync_directory, self.descriptor)
        except StorageError as error:
            if error.errno not in _CANNOT_SYNC_FOLDERS:
                raise

    def sync_path(self) -> None:
        """Make the folder's own name durable, and its parents'. Whoever made them may not have."""
        path = os.path.realpath(self.path)
        while not os.path.ismount(path):
            path = os.path.dirname(path)
            try:
                with Directory(path, self.system) as parent:
                    parent.sync()
            except StorageError as error:
                if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                    raise

    def revoke(self) -> None:
        """Close it under a call that may have read the descriptor and not yet used it.

        The number stays taken until this object goes, so that call fails, and touches no folder.
        """
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            with open(os.devnull, "rb", buffering=0) as nothing:
                os.dup2(nothing.fileno(), descriptor, inheritable=False)
