"""The JSON Lines that `dump` writes and `load` reads, with one record per line.

    {"key": "name", "value": "Ada"}
    {"key": "photo", "value_base64": "/9j/4A=="}

A key or a value that is UTF-8 is a string, and any other is base64. With `--objects`, the value
is any JSON, and one that is no object is under "raw" in place of "value".
"""

import base64
import json
from contextlib import suppress
from typing import Any

from lsmkv._internals import decode_key, encode_key
from lsmkv.cli.store import objects

_FIELDS = ("key", "value", "raw", "key_base64", "value_base64", "raw_base64")


def format_record(key: bytes, value: bytes, as_objects: bool) -> bytes:
    """ASCII, so that it comes through any terminal, shell or editor unchanged."""
    if as_objects:
        with suppress(ValueError):
            record = {"key": decode_key(key), "value": objects.to_json(key, value)}
            return f"{json.dumps(record)}\n".encode()
    return f"{{{_field('key', key)}, {_field('raw' if as_objects else 'value', value)}}}\n".encode()


def _field(name: str, data: bytes) -> str:
    try:
        return f'"{name}": {json.dumps(data.decode())}'
    except UnicodeDecodeError:
        return f'"{name}_base64": "{base64.b64encode(data).decode()}"'


def is_record(row: dict[str, Any]) -> bool:
    """Whether a JSON object is meant as a line of a dump, though perhaps a faulty one."""
    return all(name.lower() in _FIELDS for name in row)


def parse_record(row: dict[str, Any], as_objects: bool) -> tuple[bytes, bytes]:
    (key_field, key), (value_field, value) = _find(row, "key"), _find(row, "value", "raw")
    if not as_objects and value_field.startswith("raw"):
        raise ValueError("it is from a dump of objects. Add --objects")
    if not as_objects or value_field.startswith("raw"):
        return _bytes(key_field, key), _bytes(value_field, value)
    if (key_field, value_field) != ("key", "value"):
        raise ValueError("it has base64, so it is from a dump of bytes. Leave out --objects")
    if not isinstance(key, str):
        raise ValueError("its key must be a string, in quotes")
    return encode_key(key), objects.from_json(value)


def _find(row: dict[str, Any], *roles: str) -> tuple[str, Any]:
    found = [(name.lower(), row[name]) for name in row if name.lower().startswith(roles)]
    if len(found) != 1:
        raise ValueError(f"it has {'more than one' if found else 'no'} {roles[0]}")
    return found[0]


def _bytes(field: str, text: object) -> bytes:
    if not isinstance(text, str):
        advice = ". To load any JSON as a value, add --objects" if field == "value" else ""
        raise ValueError(f"its {field} must be a string, in quotes{advice}")
    if field.endswith("_base64"):
        try:
            return objects.from_base64(text)
        except ValueError:
            raise ValueError(f"its {field} is not base64") from None
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise ValueError(
            f"its {field} is not valid Unicode. Give binary data as {field}_base64"
        ) from None
