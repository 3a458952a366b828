"""Turning a caller's keys and values into bytes that cannot change."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

from lsmkv._engine.raw.interpreter import warn_program

BytesLike: TypeAlias = bytes | bytearray | memoryview

_MAX_KEY = 64 << 10
_MAX_VALUE = 256 << 20

END = b"\xff" * (_MAX_KEY + 1)  # sorts after every key, so a range needs no missing bound
KEYS_END = END  # for modules that are not compiled

# In a buffer's format: the names of fields, and the codes of items that are addresses in memory.
_FIELD_NAME = re.compile(":[^:]*:")
_POINTER = re.compile("[Oz&]|Z(?![efdg])")  # "Zd" is a complex number

_NUMPY_INTEGER = (
    "a NumPy integer as a key stands for its bytes in memory, so such keys do not scan in numeric "
    "order. Write int(n).to_bytes(8, 'big') for keys that do, or n.tobytes() to keep these keys"
)


def as_bytes(data: Any, what: str) -> bytes:
    """Return a bytes-like object as bytes. `what` names it in the TypeError for anything else."""
    return data if type(data) is bytes else _as_view(data, what).tobytes()


def checked_key(key: Any) -> bytes:
    return _within(key, "key", _MAX_KEY, "64 KiB")


def checked_prefix(prefix: Any) -> bytes:
    return _within(prefix, "prefix", _MAX_KEY, "64 KiB")


def checked_value(value: Any) -> bytes:
    return _within(value, "value", _MAX_VALUE, "256 MiB")


def several(keys: Any) -> Any:
    """Refuse one key where an iterable of keys is wanted, as its items would pass for keys."""
    if isinstance(keys, str | bytes | bytearray):
        raise TypeError(f"keys must be an iterable of keys, not one {type(keys).__name__}")
    return keys


def _within(data: Any, what: str, limit: int, limit_name: str) -> bytes:
    if type(data) is bytes and len(data) <= limit:
        return data
    view = _as_view(data, what)
    if view.nbytes > limit:
        raise ValueError(f"a {what} of {view.nbytes:,} bytes is over the limit of {limit_name}")
    return view.tobytes()


def _as_view(data: Any, what: str) -> memoryview:
    """Return the buffer of a bytes-like object.

    It refuses text and pointers too: their buffers are not the data that the caller means.
    """
    try:
        view = memoryview(data)
    except (TypeError, ValueError) as error:
        if isinstance(error, ValueError) and not _is_text(data):  # such as a closed mmap
            raise
        raise _not_bytes(data, what) from None
    items = view.format
    if items == "B" and not isinstance(data, str):
        return view
    if _is_text(view.obj):
        raise _not_bytes(view.obj, what)
    if what != "value" and view.ndim == 0 and _dtype_kind(data) in ("i", "u"):
        warn_program(_NUMPY_INTEGER)
    if _POINTER.search(_FIELD_NAME.sub("", items)):
        raise TypeError(
            f"a {what} must be bytes-like, and this {type(data).__name__} holds only references "
            "to its data: encode that data, or use the object view, db.objects()"
        )
    return view


def _is_text(data: Any) -> bool:
    """Whether it is a str, or a numpy array of them."""
    return isinstance(data, str) or _dtype_kind(data) in ("U", "T")


def _dtype_kind(data: Any) -> Any:
    return getattr(getattr(data, "dtype", None), "kind", "")


def _not_bytes(data: Any, what: str) -> TypeError:
    message = f"a {what} must be bytes-like, not {type(data).__name__}"
    if _is_text(data):
        return TypeError(
            f"{message}: encode it, or use the object view, db.objects(), which takes str"
        )
    return TypeError(message)
