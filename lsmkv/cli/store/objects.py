"""The values of the object view as JSON, and back.

What JSON cannot hold becomes an object whose one field is a tag, such as {"$bytes": "/w=="}.
A dict that looks like one of those is itself written with a tag, so nothing is ambiguous.
"""

import base64
import math
from collections.abc import Callable
from typing import Any

from msgpack import ExtType, Timestamp

from lsmkv._internals import Msgpack, hashable

_CODEC = Msgpack()
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}
_TOO_DEEP = "is nested too deeply for JSON"


def to_json(key: bytes, value: bytes) -> Any:
    """What `json.dumps` needs to write a stored value. The key is for messages."""
    try:
        return _tagged(_CODEC.loads(value))
    except RecursionError:
        problem = _TOO_DEEP
    except (ValueError, TypeError):
        problem = "is not an object in msgpack, the default codec"
    name = key[:80].decode(errors="surrogateescape")
    raise ValueError(
        f"the value of '{name}' {problem}. Leave out --objects to get its bytes, "
        "or list one collection with --prefix"
    )


def from_json(document: Any) -> bytes:
    """The value to store for parsed JSON, which may have tags."""
    try:
        return packed(_untagged(document))
    except RecursionError:
        raise ValueError(f"the value {_TOO_DEEP}") from None


def packed(document: Any) -> bytes:
    """The value to store for parsed JSON, in which no field is a tag."""
    try:
        return _CODEC.dumps(document)
    except ValueError as error:  # the codec's own advice is for programs
        problem = str(error).partition(":")[0]
        raise ValueError(f"the value cannot be stored, as {problem}") from None


def looks_packed(value: bytes) -> bool:
    """Whether it is probably an object. A single character is one too, but more likely text."""
    try:
        _CODEC.loads(value)
    except (ValueError, TypeError):
        return False
    return len(value) > 1


def from_base64(text: str) -> bytes:
    return base64.b64decode("".join(text.split()), validate=True)


def _tagged(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        if all(isinstance(name, str) for name in value) and not is_tag(value):
            return dict(zip(value, map(_tagged, value.values()), strict=True))
        return {"$map": list(map(_tagged, value.items()))}
    if isinstance(value, bytes):
        return {"$bytes": base64.b64encode(value).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, Timestamp):
        return {"$timestamp": [value.seconds, value.nanoseconds]}
    if isinstance(value, ExtType):
        return {"$ext": [value.code, base64.b64encode(value.data).decode()]}
    return list(map(_tagged, value)) if isinstance(value, list | tuple) else value


def _untagged(document: Any) -> Any:
    if isinstance(document, list):
        return list(map(_untagged, document))
    if not isinstance(document, dict):
        return document
    if not is_tag(document):
        return dict(zip(document, map(_untagged, document.values()), strict=True))
    ((tag, content),) = document.items()
    read, expected = _TAGS[tag]
    try:
        return read(content)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise ValueError(f'"{tag}" must be followed by {expected}') from None


def is_tag(fields: dict[Any, Any]) -> bool:
    return len(fields) == 1 and next(iter(fields)) in _TAGS


def _read_map(pairs: Any) -> dict[Any, Any]:
    if not isinstance(pairs, list) or not all(isinstance(pair, list) for pair in pairs):
        raise TypeError
    return {hashable(key): value for key, value in _untagged(pairs)}


def _read_ext(content: Any) -> ExtType:
    code, text = content
    return ExtType(code, from_base64(text))


def _read_timestamp(content: Any) -> Timestamp:
    seconds, nanoseconds = content
    if not -(1 << 63) <= seconds < 1 << 63:
        raise OverflowError
    return Timestamp(seconds, nanoseconds)


_TAGS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "$bytes": (from_base64, "a string in base64"),
    "$float": (_NOT_FINITE.__getitem__, '"nan", "inf" or "-inf"'),
    "$map": (_read_map, "a list of [key, value] pairs"),
    "$timestamp": (_read_timestamp, "[seconds, nanoseconds]"),
    "$ext": (_read_ext, "[type code, data in base64]"),
}
