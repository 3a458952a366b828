"""The calls that Linux, macOS and the BSDs share."""

import fcntl
import os
import sys

from lsmkv._engine.disk.platforms import base


class FileSystem(base.FileSystem):
    """It maps no log, because POSIX does not promise that fsync covers writes to a mapping."""

    maps_tables = True

    def open(self, name: str, flags: int, directory: int | None, mode: int = 0o666) -> int:
        return os.open(name, flags, mode, dir_fd=directory)

    def open_directory(self, path: str) -> int:
        return self.open(path, os.O_RDONLY | os.O_DIRECTORY, None)

    def read(self, descriptor: int, size: int, offset: int) -> bytes:
        return os.pread(descriptor, size, offset)

    def write(self, descriptor: int, data: bytes | memoryview, offset: int) -> int:
        return os.pwrite(descriptor, data, offset)

    def sync(self, descriptor: int) -> None:
        os.fsync(descriptor)

    def sync_directory(self, directory: int) -> None:
        os.fsync(directory)

    def rename(self, name: str, new_name: str, directory: int) -> None:
        os.replace(name, new_name, src_dir_fd=directory, dst_dir_fd=directory)

    def remove(self, name: str, directory: int) -> None:
        os.unlink(name, dir_fd=directory)

    def names(self, directory: int) -> list[str]:
        return os.listdir(directory)

    def status(self, name: str, directory: int | None) -> os.stat_result:
        return os.stat(name, dir_fd=directory)

    def may_write(self, directory: int) -> bool:
        return os.access(".", os.W_OK, dir_fd=directory, effective_ids=True)

    def follow_owner(self, descriptor: int, like: os.stat_result) -> None:
        if like.st_uid != 0 and os.geteuid() == 0:  # or `sudo lsmkv` would lock the owner out
            os.fchown(descriptor, like.st_uid, like.st_gid)

    def free_bytes(self, directory: int) -> int:
        status = os.fstatvfs(directory)
        # A file system that reports no size, as some FUSE ones do, has no known limit.
        return status.f_bavail * status.f_frsize if status.f_blocks else sys.maxsize

    def lock(self, descriptor: int) -> bool:
        """Unlike a POSIX lock, flock also excludes this very process."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(self, descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)
