"""Linux, where a mapping and the write calls share one cache, all of which fdatasync covers.

A no from `os.access` is always checked in another way, because the C library makes it a call of
faccessat2, which the sandboxes of older container runtimes refuse.
"""

import errno
import os
from contextlib import suppress

from lsmkv._engine.disk.platforms import posix


class FileSystem(posix.FileSystem):
    maps_logs = True

    def sync(self, descriptor: int) -> None:
        os.fdatasync(descriptor)

    def exists(self, name: str, directory: int) -> bool:
        # A stat would slow the file's next fsync, as the kernel then keeps finer times for it.
        found = os.access(name, os.F_OK, dir_fd=directory, effective_ids=True)
        return found or super().exists(name, directory)

    def may_write(self, directory: int) -> bool:
        if super().may_write(directory):
            return True
        try:  # a file with no name, which leaves nothing behind
            os.close(os.open(".", os.O_TMPFILE | os.O_WRONLY, 0o600, dir_fd=directory))
        except OSError as error:  # the kernel checks the permission before anything else
            return error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS)
        return True

    def lock_holder(self, device: int, inode: int) -> str | None:
        place = f"{os.major(device):02x}:{os.minor(device):02x}:{inode}"
        with suppress(OSError), open("/proc/locks") as listing:
            for line in listing:
                match line.split():
                    case [_, "FLOCK", _, _, process, file, *_] if file == place:
                        return process
        return None
