"""The calls on files that Python lacks on Windows. They take descriptors, and raise OSError."""

import ctypes
import errno
import msvcrt
import os
import sys
from collections.abc import Callable
from ctypes import byref
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPCWSTR, LPVOID, LPWSTR
from typing import Any

assert sys.platform == "win32"  # so that mypy reads on only for that platform

GENERIC_READ, GENERIC_WRITE = 0x80000000, 0x40000000
FILE_ADD_FILE, FILE_READ_ATTRIBUTES = 0x2, 0x80
CREATE_ALWAYS, OPEN_EXISTING, OPEN_ALWAYS = 2, 3, 4
_SHARE_READ_WRITE_DELETE = 0x7
_FILE_FLAG_BACKUP_SEMANTICS = 0x02000000  # lets a folder be opened
_MOVEFILE_REPLACE_EXISTING, _MOVEFILE_WRITE_THROUGH = 0x1, 0x8
_LOCKFILE_FAIL_IMMEDIATELY, _LOCKFILE_EXCLUSIVE_LOCK = 0x1, 0x2

_ERROR_INVALID_FUNCTION, _ERROR_ACCESS_DENIED, _ERROR_INVALID_HANDLE = 1, 5, 6
ERROR_SHARING_VIOLATION, _ERROR_LOCK_VIOLATION, _ERROR_HANDLE_EOF = 32, 33, 38
_ERROR_NOT_SUPPORTED, _ERROR_INVALID_PARAMETER, _ERROR_INVALID_NAME = 50, 87, 123
_ERROR_HANDLE_DISK_FULL, _ERROR_DISK_QUOTA_EXCEEDED = 39, 1295
_STATUS_DELETE_PENDING = 0xC0000056

_IN_USE = (_ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION)
# The errors which say that a call was not carried out, and not that the disk failed.
REFUSALS = (
    *_IN_USE,
    _ERROR_INVALID_FUNCTION,
    _ERROR_INVALID_HANDLE,
    _ERROR_INVALID_PARAMETER,
    _ERROR_NOT_SUPPORTED,
)
# Python makes EINVAL of every error that it does not know. Those that are not here become EIO.
_ERRNO = {
    _ERROR_HANDLE_DISK_FULL: errno.ENOSPC,
    _ERROR_DISK_QUOTA_EXCEEDED: errno.ENOSPC,
    _ERROR_INVALID_NAME: errno.EINVAL,
}

_OPEN_MILLISECONDS = 250
_CHANGE_MILLISECONDS = 2000
_MAX_TRANSFER = 1 << 30
_LOCKED_BYTE = 1 << 62  # a lock keeps readers out too, so it lies past any data
_INVALID_HANDLE = HANDLE(-1).value

_library = ctypes.WinDLL("kernel32", use_last_error=True)


class _Overlapped(ctypes.Structure):
    _fields_ = (
        ("status", LPVOID),
        ("count", LPVOID),
        ("offset", ctypes.c_uint64),
        ("event", HANDLE),
    )


def _function(name: str, result: Any, *arguments: Any) -> Any:
    function = getattr(_library, name)
    function.restype, function.argtypes = result, arguments
    return function


_create = _function("CreateFileW", HANDLE, LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE)
_reopen = _function("ReOpenFile", HANDLE, HANDLE, DWORD, DWORD, DWORD)
_final_path = _function("GetFinalPathNameByHandleW", DWORD, HANDLE, LPWSTR, DWORD, DWORD)
_read = _function("ReadFile", BOOL, HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
_write = _function("WriteFile", BOOL, HANDLE, LPVOID, DWORD, LPVOID, LPVOID)
_flush = _function("FlushFileBuffers", BOOL, HANDLE)
_move = _function("MoveFileExW", BOOL, LPCWSTR, LPCWSTR, DWORD)
_delete = _function("DeleteFileW", BOOL, LPCWSTR)
_free_space = _function("GetDiskFreeSpaceExW", BOOL, LPCWSTR, LPVOID, LPVOID, LPVOID)
_lock = _function("LockFileEx", BOOL, HANDLE, DWORD, DWORD, DWORD, DWORD, LPVOID)
_unlock = _function("UnlockFileEx", BOOL, HANDLE, DWORD, DWORD, DWORD, LPVOID)
_sleep = _function("Sleep", None, DWORD)  # gevent's time.sleep must not run on the store's threads
_ticks = _function("GetTickCount64", ctypes.c_uint64)
_last_status = ctypes.WinDLL("ntdll").RtlGetLastNtStatus
_last_status.restype = DWORD
_handle = msvcrt.get_osfhandle


def _last_error() -> OSError:
    code = ctypes.get_last_error()
    error = ctypes.WinError(code)
    if error.errno == errno.EINVAL:
        error.errno = _ERRNO.get(code, errno.EIO)
    return error


def _check(result: int, harmless: int | None = None) -> int:
    if not result and ctypes.get_last_error() != harmless:
        raise _last_error()
    return result


def _retry(call: Callable[[], int], milliseconds: int) -> int:
    """Repeat a call while its file is in use, as by a reader or a virus scanner."""
    deadline, pause = _ticks() + milliseconds, 1
    while not (result := call()):
        if ctypes.get_last_error() not in _IN_USE or _ticks() >= deadline:
            raise _last_error()
        _sleep(pause)
        pause = min(pause + 1, 10)
    return result


def _unless_deleted(result: int) -> int:
    """Windows denies access to a deleted file whose name lingers. Only its status tells why."""
    denied = not result and ctypes.get_last_error() == _ERROR_ACCESS_DENIED
    if denied and _last_status() == _STATUS_DELETE_PENDING:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
    return result


def _valid(handle: int) -> int:
    return 0 if handle == _INVALID_HANDLE else handle


def _at(offset: int) -> object:
    return byref(_Overlapped(offset=offset))


def open_file(path: str, access: int, creation: int = OPEN_EXISTING, patient: bool = True) -> int:
    """Unlike `os.open`, it opens folders too, and lets others rename and delete the file."""
    how = (access, _SHARE_READ_WRITE_DELETE, None, creation, _FILE_FLAG_BACKUP_SEMANTICS, None)
    wait = _OPEN_MILLISECONDS if patient else 0
    handle = _retry(lambda: _unless_deleted(_valid(_create(path, *how))), wait)
    return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)


def reopen(descriptor: int, access: int) -> int:
    how = (_handle(descriptor), access, _SHARE_READ_WRITE_DELETE, 0)
    handle = _retry(lambda: _unless_deleted(_valid(_reopen(*how))), _CHANGE_MILLISECONDS)
    return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)


def path_of(descriptor: int) -> str:
    """Where an open file is now, in the form that has no limit of 260 characters."""
    needed = 260
    while True:
        buffer = ctypes.create_unicode_buffer(needed)
        needed = _check(_final_path(_handle(descriptor), buffer, len(buffer), 0))
        if needed < len(buffer):
            return buffer.value


def preadv(descriptor: int, buffers: list[memoryview], offset: int) -> int:
    """As `os.preadv`, but it fills only the first buffer."""
    size, count = min(len(buffers[0]), _MAX_TRANSFER), DWORD()
    target = byref(ctypes.c_char.from_buffer(buffers[0])) if size else None
    _check(_read(_handle(descriptor), target, size, byref(count), _at(offset)), _ERROR_HANDLE_EOF)
    return count.value


def pread(descriptor: int, size: int, offset: int) -> bytes:
    buffer = memoryview(bytearray(min(size, _MAX_TRANSFER)))
    return bytes(buffer[: preadv(descriptor, [buffer], offset)])


def pwrite(descriptor: int, data: bytes | memoryview, offset: int) -> int:
    part, count = bytes(data[:_MAX_TRANSFER]), DWORD()
    _check(_write(_handle(descriptor), part, len(part), byref(count), _at(offset)))
    return count.value


def flush(descriptor: int) -> None:
    _check(_flush(_handle(descriptor)))


def replace(path: str, new_path: str) -> None:
    """It cannot succeed while anyone has the file at `new_path` open."""
    flags = _MOVEFILE_REPLACE_EXISTING | _MOVEFILE_WRITE_THROUGH
    _retry(lambda: _move(path, new_path, flags), _CHANGE_MILLISECONDS)


def delete(path: str) -> None:
    """It tries once: the store deletes again, at a later step, what a scanner has held."""
    _check(_unless_deleted(_delete(path)))


def free_bytes(folder: str) -> int:
    """Within this user's quota."""
    free = ctypes.c_uint64()
    _check(_free_space(os.path.join(folder, ""), byref(free), None, None))
    return free.value


def lock(descriptor: int) -> bool:
    flags = _LOCKFILE_EXCLUSIVE_LOCK | _LOCKFILE_FAIL_IMMEDIATELY
    locked = _lock(_handle(descriptor), flags, 0, 1, 0, _at(_LOCKED_BYTE))
    return bool(_check(locked, _ERROR_LOCK_VIOLATION))


def unlock(descriptor: int) -> None:
    _check(_unlock(_handle(descriptor), 0, 1, 0, _at(_LOCKED_BYTE)))
