"""Errors that say that the disk is full, and what will make room."""

import errno

from lsmkv._errors import StorageError

_REMEDY = "; clear() always works, and so does freeing space elsewhere on the disk"
_NO_RESERVE = (
    "; clear() has no reserve to write over, as in a backup from release 0.3.0 or on a "
    "copy-on-write file system, so free a few kilobytes elsewhere on the disk"
)


def is_full_disk(error: BaseException | None) -> bool:
    """Whether the error says that the disk, or the user's quota on it, is full."""
    return isinstance(error, StorageError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def no_room(path: str, purpose: str) -> StorageError:
    """The error for work that the store refuses to begin, because it would not fit."""
    return StorageError(errno.ENOSPC, f"No space left on device for {purpose}{_REMEDY}", path)


def with_remedy(error: BaseException) -> BaseException:
    """Add what will free space, if the error is a full disk."""
    return _with_advice(error, _REMEDY)


def without_reserve(error: BaseException) -> BaseException:
    """Add why `clear` has failed on a full disk, in place of the advice to call it."""
    return _with_advice(error, _NO_RESERVE)


def _with_advice(error: BaseException, advice: str) -> BaseException:
    if isinstance(error, OSError) and is_full_disk(error) and "clear()" not in str(error.strerror):
        error.strerror = f"{error.strerror}{advice}"
    return error
