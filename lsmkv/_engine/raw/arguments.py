"""Turning a caller's keys and values into bytes that cannot change."""

from __future__ import annotations

from typing import Any, TypeAlias

BytesLike: TypeAlias = bytes | bytearray | memoryview

_MAX_KEY = 64 << 10
_MAX_VALUE = 256 << 20


def as_bytes(data: Any, what: str) -> bytes:
    return data if type(data) is bytes else _as_view(data, what).tobytes()


def checked_key(key: Any) -> bytes:
    return _within(key, "key", _MAX_KEY, "64 KiB")


def checked_value(value: Any) -> bytes:
    return _within(value, "value", _MAX_VALUE, "256 MiB")


def _within(data: Any, what: str, limit: int, limit_name: str) -> bytes:
    if type(data) is bytes and len(data) <= limit:
        return data
    view = _as_view(data, what)
    if view.nbytes > limit:
        raise ValueError(f"a {what} of {view.nbytes:,} bytes is over the limit of {limit_name}")
    return view.tobytes()


def _as_view(data: Any, what: str) -> memoryview:
    try:
        return memoryview(data)
    except TypeError:
        message = f"a {what} must be bytes-like, not {type(data).__name__}"
        if isinstance(data, str):
            message += ": encode it, or use the object view, db.objects(), which takes str"
        raise TypeError(message) from None
