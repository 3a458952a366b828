"""The JSON Lines that `dump` writes and `load` reads, one record a line.

    {"key": "name", "value": "Ada"}
    {"key": "photo", "value_base64": "/9j/4A=="}

A key or a value that is UTF-8 is a string, and any other is base64.
"""

import base64
import io
import json
from collections.abc import Iterator
from typing import IO, Any

from lsmkv._engine.arguments import checked_key, checked_value

_FIELDS = ("key", "value", "key_base64", "value_base64")
_EXAMPLE = '{"key": "k", "value": "v"}'
_HINTS = {
    "[": "If the file is one JSON array, pipe it through jq -c '.[]'",
    "{": "If a record takes several lines, pipe the file through jq -c .",
    "\x1f": "If the file is compressed, pipe it through zcat",
}

# Objects become tuples of pairs, where a dict would hide a field that is given twice.
_parse_json = json.JSONDecoder(object_pairs_hook=tuple).decode


def format_record(key: bytes, value: bytes) -> bytes:
    """ASCII, so that it comes through any terminal, shell or editor unchanged."""
    return f"{{{_field('key', key)}, {_field('value', value)}}}\n".encode()


def _field(name: str, data: bytes) -> str:
    try:
        return f'"{name}": {json.dumps(data.decode())}'
    except UnicodeDecodeError:
        return f'"{name}_base64": "{base64.b64encode(data).decode()}"'


def read_records(source: IO[bytes], name: str) -> Iterator[tuple[bytes, bytes]]:
    """From UTF-8, UTF-16 or UTF-32, with any line ending. ValueError names the first bad line."""
    head = source.read(4)
    encoding = json.detect_encoding(head)
    # Bad text gets through, so that the error comes at its line and not a buffer earlier.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "surrogatepass"
    number = 1
    try:
        for line in io.TextIOWrapper(io.BufferedReader(_Rejoined(head, source)), encoding, errors):
            # Joining files leaves a byte-order mark at the start of each.
            if line := line.strip(" \t\n\ufeff\xa0\x1a"):
                yield _parse_record(line)
            number += 1
    except ValueError as error:
        raise ValueError(f"{name}, line {number}: {error}") from None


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


def _parse_record(line: str) -> tuple[bytes, bytes]:
    try:
        pairs = _parse_json(line)
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at').lower()} at column {error.colno}"
        raise _not_a_record(line, f"it is not JSON ({problem})") from None
    except RecursionError:
        raise _not_a_record(line, "it is nested too deeply") from None
    if not isinstance(pairs, tuple):
        raise _not_a_record(line, "it is not a JSON object")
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


def _not_a_record(line: str, problem: str) -> ValueError:
    hint = _HINTS.get(line[0]) if line[0] != "{" or line == "{" else None
    return ValueError(f"{problem}. {hint or 'Each line must be like ' + _EXAMPLE}")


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
