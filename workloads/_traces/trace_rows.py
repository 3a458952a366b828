"""What a row of an operation trace means. The names include CacheLib's and memcached's."""

import re
from collections.abc import Iterator
from typing import IO, Any

from workloads._ycsb.operations import DELETE, READ, SCAN, UPDATE
from workloads._ycsb.workload import MAX_RECORD_BYTES
from workloads.text.rows import Rows

# The kind, the key, the length to pad the key to, the size, and how many times in a row.
Request = tuple[int, bytes, int, int, int]

_MAX_KEY_BYTES = 64 << 10
_MAX_REPEATS = 10**9

_KINDS = {
    name: kind
    for kind, names in {
        READ: "get gets get_lease read",
        UPDATE: "put set set_lease write insert update add replace cas",
        DELETE: "delete del remove",
        SCAN: "scan",
    }.items()
    for name in names.split()
}
_COLUMNS = {
    spelling: column
    for column, spellings in {
        "op": "op operation optype command cmd",
        "key": "key",
        "size": "size valuesize valuebytes valuelength valuelen valsize",
        "key_size": "keysize",
        "op_count": "opcount",
    }.items()
    for spelling in spellings.split()
}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'\u2019\s])\d{3}(\1\d{3})*((?!\1)[.,]0*)?")


def read_requests(source: IO[bytes]) -> Iterator[Request]:
    """ValueError names the first bad row by its line."""
    rows = Rows(source, ("op", "key"), _column, strict=False, unnamed=_columns_without_a_header)
    separator = rows.separator
    for line, row in rows:
        try:
            yield _request(row, separator)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None


def _column(name: str) -> str:
    return _COLUMNS.get(re.sub(r"\(bytes\)|[\W_]", "", name.lower()), name)


def _columns_without_a_header(cells: list[str]) -> list[str] | None:
    is_request = len(cells) in (2, 3) and cells[0].lower() in _KINDS
    return ["op", "key", "size"] if is_request and all(map(str.isdecimal, cells[2:])) else None


def _request(row: dict[str, Any], separator: str | None) -> Request:
    name = row.get("op")
    kind = _KINDS.get(name.strip().lower()) if isinstance(name, str) else None
    if kind is None:
        found = f"the operation {str(name)[:40]!r} is unknown" if name else "it has no operation"
        raise ValueError(f"{found}; expected get, put, delete or scan")
    size = _count(row, "size", MAX_RECORD_BYTES, separator)
    if size is None and kind == UPDATE:
        raise ValueError("a write needs a size, the bytes of its value")
    if not size and kind == SCAN:
        raise ValueError("a scan needs a size, the number of records to read")
    repeats = _count(row, "op_count", _MAX_REPEATS, separator)
    if repeats == 0:
        raise ValueError("op_count must be at least 1")
    key_size = _count(row, "key_size", _MAX_KEY_BYTES, separator)
    return kind, _key(row.get("key"), separator), key_size or 0, size or 0, repeats or 1


def _key(cell: Any, separator: str | None) -> bytes:
    if type(cell) is int:
        cell = str(cell)
    if cell is not None and not isinstance(cell, str):
        raise ValueError("the key must be a string or a whole number")
    if not (text := cell.strip() if cell and separator else cell):
        raise ValueError("it has no key")
    try:
        key = text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise ValueError("the key is not valid Unicode") from None
    if len(key) > _MAX_KEY_BYTES:
        raise ValueError(f"the key is over {_MAX_KEY_BYTES:,} bytes, which is the limit")
    return key


def _count(row: dict[str, Any], column: str, most: int, separator: str | None) -> int | None:
    if (cell := row.get(column)) is None or not (text := str(cell).strip()):
        return None
    is_plain = text.isdecimal() and len(text) < 20
    number = int(text) if is_plain else _spelt_number(text, column, separator)
    if number is None or not 0 <= number <= most:
        raise ValueError(f"{column} must be a whole number up to {most:,}, not {text[:40]!r}")
    return number


def _spelt_number(text: str, column: str, separator: str | None) -> int | None:
    """A whole number as a spreadsheet writes it, such as 1,200 or 12,00 or 1.2E+03."""
    if grouped := _GROUPED.fullmatch(text):
        # A file with commas between its cells comes from a place that writes decimal points.
        is_certain = grouped[2] or grouped[3] or (grouped[1], separator) == (",", ",")
        if grouped[1] in ".," and not is_certain:
            whole = text.replace(grouped[1], "")
            raise ValueError(f"{column} {text!r} is ambiguous; if it means {whole}, write that")
        text = text.replace(grouped[1], "")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None
