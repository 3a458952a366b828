"""The JSON Lines that `dump` writes and `load` reads, one record a line.

    {"key": "name", "value": "Ada"}
    {"key": "photo", "value_base64": "/9j/4A=="}

A key or a value that is UTF-8 is a string, and any other is base64.
"""

import base64
import io
import json
import re
from collections.abc import Iterator
from typing import IO, Any

from lsmkv._engine.raw.arguments import checked_key, checked_value

_FIELDS = ("key", "value", "key_base64", "value_base64")
_COMMENTS = ("#", "//", "```")
_RULE = 'Each record must be like {"key": "k", "value": "v"}'

# Objects become tuples of pairs, where a dict would hide a field that is given twice.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple)


def format_record(key: bytes, value: bytes) -> bytes:
    """ASCII, so that it comes through any terminal, shell or editor unchanged."""
    return f"{{{_field('key', key)}, {_field('value', value)}}}\n".encode()


def _field(name: str, data: bytes) -> str:
    try:
        return f'"{name}": {json.dumps(data.decode())}'
    except UnicodeDecodeError:
        return f'"{name}_base64": "{base64.b64encode(data).decode()}"'


def read_records(source: IO[bytes], name: str) -> Iterator[tuple[bytes, bytes]]:
    """From lines, or from one JSON array. ValueError names the first bad line or item."""
    text = _decoded(source)
    unit, number, started = "line", 1, False
    try:
        for line in text:
            # Joining files leaves a byte-order mark at the start of each.
            line = line.strip(" \t\n\ufeff\xa0\x1a")
            if line.startswith("[") and not started:
                items = _parse("\n" * (number - 1) + line + "\n" + text.read())
                unit, number = "item", 1
                for item in items:
                    yield _record(item)
                    number += 1
            elif line and not line.startswith(_COMMENTS):
                started = True
                yield _record(_parse(line.removesuffix(",")))
            number += 1
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at').lower()} at column {error.colno}"
        raise ValueError(
            f"{name}, line {number if started else error.lineno}: it is not JSON ({problem}). "
            + _advice(error.doc)
        ) from None
    except ValueError as error:
        raise ValueError(f"{name}, {unit} {number}: {error}") from None


def _advice(not_json: str) -> str:
    if not_json == "{":
        return "If a record takes several lines, pipe the file through jq -c ."
    if not_json.startswith("\x1f\udc8b"):
        return "The file is compressed: pipe it through zcat"
    return "Save the file as UTF-8" if re.search("[\udc80-\udcff]", not_json) else _RULE


def _decoded(source: IO[bytes]) -> IO[str]:
    """UTF-8, UTF-16 or UTF-32, with any line ending."""
    head = source.read(4)
    encoding = json.detect_encoding(head)
    # Bad text gets through, so that the error comes at its line and not a buffer earlier.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "surrogatepass"
    return io.TextIOWrapper(io.BufferedReader(_Rejoined(head, source)), encoding, errors)


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back. A pipe cannot seek, and may peek too few."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head = head
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head or self._rest.read1(len(buffer)), b""
        buffer[: len(data)] = data
        return len(data)


def _parse(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError(f"it is nested too deeply. {_RULE}") from None


def _record(pairs: object) -> tuple[bytes, bytes]:
    if not isinstance(pairs, tuple):
        raise ValueError(f"it is not a JSON object. {_RULE}")
    fields = {}
    for name, text in pairs:
        field = name if name in _FIELDS else name.strip().lower()
        if field not in _FIELDS:
            raise ValueError(f"the field {name[:40]!r} is not one of {', '.join(_FIELDS)}")
        role = field.removesuffix("_base64")
        if role in fields:
            raise ValueError(f"it has more than one {role}")
        fields[role] = _field_bytes(field, text)
    if len(fields) < 2:
        raise ValueError(f"it has no {'value' if 'key' in fields else 'key'}")
    return checked_key(fields["key"]), checked_value(fields["value"])


def _field_bytes(field: str, text: object) -> bytes:
    if not isinstance(text, str):
        raise ValueError(f"its {field} must be a string, in quotes")
    if field.endswith("_base64"):
        try:
            return base64.b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise ValueError(f"its {field} is not base64") from None
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise ValueError(
            f"its {field} is not valid Unicode. Save the file as UTF-8, or give binary data "
            f"as {field}_base64"
        ) from None
