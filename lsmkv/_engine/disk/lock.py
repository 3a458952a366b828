"""The writer's lock, which keeps out every other writer, in this process or another."""

import errno
import os
from contextlib import suppress
from typing import Self

from lsmkv._engine.disk.files import Directory, File, checked_call
from lsmkv._engine.disk.system import RLock, WeakSet, register_at_fork
from lsmkv._errors import LockedError, StorageError

LOCK_NAME = "lock.lsmkv"

# NFS locks only what is open for writing, which a folder never is.
_CANNOT_LOCK = (errno.EBADF, errno.ENOLCK, errno.EINVAL, errno.EISDIR, errno.ENOTSUP)

# A fork waits while a descriptor is being opened, so the child can find and close every one.
_opening = RLock()
_locks: "WeakSet[WriterLock]" = WeakSet()


class WriterLock:
    """Locks the folder, as release 0.1.0 does, and a file in it, whose lock crosses mounts.

    Without `create`, it changes nothing on disk, and locks the file only if it is there.
    """

    def __init__(self, directory: Directory, create: bool = True) -> None:
        self._files: list[File] = []
        self._directory = directory
        self._reserved = 0
        _locks.add(self)
        try:
            self._lock(".", os.O_RDONLY)
            self._is_new = create and LOCK_NAME not in directory.names()
            try:
                self._lock(LOCK_NAME, os.O_RDWR | os.O_CREAT if create else os.O_RDONLY)
            except StorageError as error:
                if error.errno == errno.EACCES and create and not self._is_new:
                    self._lock(LOCK_NAME, os.O_RDONLY)  # another user has made it
                elif error.errno != errno.ENOENT or create:
                    raise
        except BaseException:
            self.release()
            raise

    def _lock(self, name: str, flags: int) -> None:
        directory = self._directory
        with _opening:
            self._files.append(File(directory, name, flags))
        file = self._files[-1]
        self._reserved = file.size()
        try:
            locked = checked_call(file.path, file.system.lock, file.descriptor)
        except StorageError as error:
            if flags & os.O_RDWR or error.errno not in _CANNOT_LOCK:
                raise
        else:
            if not locked or (name == LOCK_NAME and not file.status().st_nlink):  # see `withdraw`
                raise LockedError(
                    f"{directory.path} is locked: another writer has it open. Close that one, "
                    "wait for it with a timeout, or open this one with read_only=True"
                )

    def reserve(self, size: int) -> None:
        """Hold this much of the disk in the lock's file, if there is room for it."""
        if size != self._reserved:
            with suppress(StorageError), self._directory.extend(LOCK_NAME) as file:
                checked_call(file.path, file.system.allocate, file.descriptor, size)
                self._reserved = size

    def withdraw(self) -> None:
        """Release it, and leave a store that would not open as it was found."""
        if self._is_new:
            self._directory.discard([LOCK_NAME])
        self.release()

    def release(self) -> None:
        """Closing is not enough while a child that was just forked shares the descriptors."""
        for file in reversed(self._files):
            with suppress(StorageError, ValueError):  # it was closed by an earlier call
                checked_call(file.path, file.system.unlock, file.descriptor)
            file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def _after_fork() -> None:
    """The child stops sharing the parent's locks, without releasing them."""
    _opening._at_fork_reinit()  # type: ignore[attr-defined]
    for lock in _locks.members():
        for file in lock._files:
            file.close()


register_at_fork(
    before=_opening.acquire, after_in_parent=_opening.release, after_in_child=_after_fork
)
