"""Windows. Nothing is mapped there, because it cannot delete a file that any process has mapped.

Every file is opened so that others may rename and delete it. A deleted file's name may linger until
its last handle closes, and such a file counts as missing.
"""

import errno
import os
import stat
import sys

from lsmkv._engine.disk.platforms import base
from lsmkv._engine.raw import kernel32

assert sys.platform == "win32"  # so that mypy reads on only for that platform

_ACCESS = {
    os.O_RDONLY: kernel32.GENERIC_READ,
    os.O_WRONLY: kernel32.GENERIC_WRITE,
    os.O_RDWR: kernel32.GENERIC_READ | kernel32.GENERIC_WRITE,
}
_CREATION = {
    0: kernel32.OPEN_EXISTING,
    os.O_CREAT: kernel32.OPEN_ALWAYS,
    os.O_CREAT | os.O_TRUNC: kernel32.CREATE_ALWAYS,
}


class FileSystem(base.FileSystem):
    """New files inherit their folder's permissions, so modes and owners mean nothing here."""

    def open(self, name: str, flags: int, directory: int | None, mode: int = 0o666) -> int:
        access = _ACCESS[flags & (os.O_WRONLY | os.O_RDWR)]
        creation = _CREATION[flags & (os.O_CREAT | os.O_TRUNC)]
        return kernel32.open_file(_path(name, directory), access, creation)

    def open_directory(self, path: str) -> int:
        if not stat.S_ISDIR(self.status(path, None).st_mode):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), path)
        return self.open(path, os.O_RDONLY, None)

    def read(self, descriptor: int, size: int, offset: int) -> bytes:
        return kernel32.pread(descriptor, size, offset)

    def write(self, descriptor: int, data: bytes | memoryview, offset: int) -> int:
        return kernel32.pwrite(descriptor, data, offset)

    def sync(self, descriptor: int) -> None:
        try:
            kernel32.flush(descriptor)
        except PermissionError:  # only a handle that may write can flush
            try:
                _flush_and_close(kernel32.reopen(descriptor, kernel32.GENERIC_WRITE))
            except OSError:
                if os.fstat(descriptor).st_nlink:  # or else it has just been deleted
                    raise

    def sync_directory(self, directory: int) -> None:
        path = _path(".", directory)
        try:
            _flush_and_close(kernel32.open_file(path, kernel32.FILE_ADD_FILE, patient=False))
        except OSError as error:
            if error.winerror not in kernel32.REFUSALS:
                raise
            raise OSError(errno.EINVAL, "This folder cannot be flushed", path) from error

    def rename(self, name: str, new_name: str, directory: int) -> None:
        kernel32.replace(_path(name, directory), _path(new_name, directory))

    def remove(self, name: str, directory: int) -> None:
        kernel32.delete(_path(name, directory))

    def names(self, directory: int) -> list[str]:
        return os.listdir(_path(".", directory))

    def status(self, name: str, directory: int | None) -> os.stat_result:
        descriptor = kernel32.open_file(_path(name, directory), kernel32.FILE_READ_ATTRIBUTES)
        try:
            return os.fstat(descriptor)
        finally:
            os.close(descriptor)

    def may_write(self, directory: int) -> bool:
        try:
            os.close(kernel32.open_file(_path(".", directory), kernel32.FILE_ADD_FILE))
        except PermissionError as error:
            return error.winerror == kernel32.ERROR_SHARING_VIOLATION
        return True

    def follow_owner(self, descriptor: int, like: os.stat_result) -> None:
        pass

    def free_bytes(self, directory: int) -> int:
        return kernel32.free_bytes(_path(".", directory))

    def lock(self, descriptor: int) -> bool:
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise IsADirectoryError(errno.EISDIR, "Windows locks no folder")
        return kernel32.lock(descriptor)

    def unlock(self, descriptor: int) -> None:
        kernel32.unlock(descriptor)


def _path(name: str, directory: int | None) -> str:
    """Stands in for `dir_fd`, by asking where the folder is now."""
    if directory is None:
        return name
    folder = kernel32.path_of(directory)
    return folder if name == "." else os.path.join(folder, name)


def _flush_and_close(descriptor: int) -> None:
    try:
        kernel32.flush(descriptor)
    finally:
        os.close(descriptor)
