"""macOS, whose fsync stops at the drive's cache."""

import errno
import fcntl
import os

from lsmkv._engine.disk.platforms import posix

_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY)


class FileSystem(posix.FileSystem):
    def sync(self, descriptor: int) -> None:
        _full_sync(descriptor)

    def sync_directory(self, directory: int) -> None:
        _full_sync(directory)


def _full_sync(descriptor: int) -> None:
    try:
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise  # an fsync after a real failure could succeed, though the data is lost
        os.fsync(descriptor)  # as on SMB, WebDAV and FUSE
