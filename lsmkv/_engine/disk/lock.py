"""The writer's lock, which keeps out every other writer, in this process or another."""

import errno
import os
import time
from contextlib import suppress
from typing import Self

from lsmkv._engine.disk.files import Directory, File, checked_call
from lsmkv._engine.disk.system import RLock, WeakSet, pause, register_at_fork
from lsmkv._errors import LockedError, StorageError

LOCK_NAME = "lock.lsmkv"

_POLL_SECONDS = 0.002

# NFS locks only what is open for writing, which a folder never is. Windows locks no folder.
_CANNOT_LOCK = (errno.EBADF, errno.ENOLCK, errno.EINVAL, errno.EISDIR, errno.ENOTSUP)

# A fork waits while a descriptor is being opened, so the child can find and close every one.
_opening = RLock()
_locks: "WeakSet[WriterLock]" = WeakSet()


class WriterLock:
    """Locks the folder, as release 0.1.0 does, and a file in it, whose lock crosses mounts.

    Without `create`, it changes nothing on disk, and locks the file only if it is there.
    """

    def __init__(self, directory: Directory, create: bool = True, timeout: float = 0) -> None:
        self._files: list[File] = []
        self._held: list[tuple[int, int]] = []  # their identities, once both are locked
        self._directory = directory
        self._deadline = time.monotonic() + timeout
        if create and not directory.may_write():
            problem = "You may not write to this folder; open the store with read_only=True"
            raise StorageError(errno.EACCES, problem, directory.path)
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
            self._held = [file.identity for file in self._files]
        except BaseException:
            self.release()
            raise

    def _lock(self, name: str, flags: int) -> None:
        while not self._try_lock(name, flags):
            if time.monotonic() >= self._deadline:
                raise LockedError(
                    f"{self._directory.path} is locked: {self._holder()} has it open for writing. "
                    "Close it there, wait for it with a timeout, or open it with read_only=True"
                )
            self._files.pop().close()
            pause(_POLL_SECONDS)

    def _try_lock(self, name: str, flags: int) -> bool:
        with _opening:
            self._files.append(File(self._directory, name, flags))
        file = self._files[-1]
        try:
            locked = checked_call(file.path, file.system.lock, file.descriptor)
        except StorageError as error:
            if flags & os.O_RDWR or error.errno not in _CANNOT_LOCK:
                raise
            return True
        return locked and (name != LOCK_NAME or file.status().st_nlink > 0)  # see `withdraw`

    def _holder(self) -> str:
        """Who holds the lock that was tried last."""
        identity = self._files[-1].identity
        for lock in _locks.members():
            if identity in lock._held:
                return "this very process"
        process = self._directory.system.lock_holder(*identity)
        return "another writer" if process is None else f"process {process}"

    def empty_file(self) -> None:
        """Release 0.2.0 kept its reserve for a full disk in the lock's file."""
        with suppress(StorageError):
            if self._directory.size_of(LOCK_NAME):
                self._files[-1].truncate(0)

    def withdraw(self) -> None:
        """Release it, and leave a store that would not open as it was found."""
        if self._is_new:
            self._directory.discard([LOCK_NAME])
        self.release()

    def release(self) -> None:
        """Closing is not enough while a child that was just forked shares the descriptors."""
        self._held = []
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
        lock._held = []
        for file in lock._files:
            file.close()


register_at_fork(
    before=_opening.acquire, after_in_parent=_opening.release, after_in_child=_after_fork
)
