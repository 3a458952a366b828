"""What a row of an operation trace means. The names include CacheLib's and memcached's."""

import itertools
import warnings
from collections.abc import Iterator
from typing import IO

from workloads._ycsb.operations import DELETE, READ, SCAN, UPDATE
from workloads._ycsb.workload import MAX_RECORD_BYTES
from workloads.text.header import NoHeaderError
from workloads.text.numbers import key_text, read_number
from workloads.text.rows import Row, Rows, plain_name

# The kind, the key, the length to pad the key to, the size, and how many times in a row.
Request = tuple[int, bytes, int, int, int]

_MAX_KEY_BYTES = 64 << 10
_MAX_REPEATS = 10**9
_SKIP = -1

_MEANINGS = {"get": READ, "put": UPDATE, "delete": DELETE, "scan": SCAN, "skip": _SKIP}
_KINDS = {
    word: kind
    for kind, words in {
        READ: "get gets get_lease read",
        UPDATE: "put set set_lease write insert update add replace cas append prepend incr decr",
        DELETE: "delete del remove",
        SCAN: "scan",
    }.items()
    for word in words.split()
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


def read_requests(source: IO[bytes], columns: str, ops: str) -> Iterator[Request]:
    """`columns` and `ops` are as for `workloads.trace`. ValueError names a bad row by its line."""
    kinds = dict(_KINDS)
    for word, meaning in _pairs(ops, "ops", "2a=put"):
        if meaning not in _MEANINGS:
            raise ValueError(f"{word} must mean one of {', '.join(_MEANINGS)}, not {meaning!r}")
        kinds[word] = _MEANINGS[meaning]
    in_order = bool(columns) and "=" not in columns
    try:
        rows = _rows_in_order(source, columns) if in_order else _rows_by_header(source, columns)
    except NoHeaderError as error:
        if in_order:
            raise ValueError(f"it has no rows with the columns {columns}") from None
        raise ValueError(f"{error}{'. Name them with --columns' * bool(error.names)}") from None
    numbers = itertools.count()

    def request(row: Row) -> Request | None:
        word = "" if row.get("op") is None else str(row["op"]).strip()
        kind, is_first = kinds.get(word.lower()), not next(numbers)
        if kind is not None:
            return None if kind == _SKIP else _request(kind, row, rows.separator)
        if in_order and is_first and not any(str(cell)[:1].isdigit() for cell in row.values()):
            warnings.warn("the first row is taken for a header, and skipped", stacklevel=2)
            return None
        found = f"the operation {word[:40]!r} is unknown" if word else "it has no operation"
        raise ValueError(f"{found}; expected get, put, delete or scan, or a word from --ops")

    return filter(None, rows.parsed(request))


def _pairs(text: str, option: str, example: str) -> Iterator[tuple[str, str]]:
    for pair in filter(str.strip, text.lower().split(",")):
        left, _, right = map(str.strip, pair.rpartition("="))
        if not left or not right:
            raise ValueError(f"{option} takes pairs such as {example}, not {pair!r}")
        yield left, right


def _rows_by_header(source: IO[bytes], columns: str) -> Rows:
    named = {}
    for column, heading in _pairs(columns, "columns", "key=lbn"):
        if plain_name(column) not in _COLUMNS:
            raise ValueError(f"a column is op, key, size, key_size or op_count, not {column!r}")
        named[plain_name(heading)] = _COLUMNS[plain_name(column)]
    usual = {spelling: name for spelling, name in _COLUMNS.items() if name not in named.values()}
    required = dict.fromkeys(["op", "key", *named.values()])
    return Rows(
        source, required, usual | named, unnamed=_op_key_size if not named else lambda _: None
    )


def _rows_in_order(source: IO[bytes], columns: str) -> Rows:
    names = columns.split(",")
    meant = [_COLUMNS.get(plain_name(name)) for name in names]
    if "op" not in meant or "key" not in meant:
        raise ValueError(f"the columns must include op and key, which {columns!r} does not")
    return Rows(source, (), _COLUMNS, unnamed=lambda cells: names if cells[1:] else None)


def _op_key_size(cells: list[str]) -> list[str] | None:
    cells = list(filter(None, cells))
    is_request = len(cells) in (2, 3) and cells[0].lower() in _KINDS
    return ["op", "key", "size"] if is_request and all(map(str.isdecimal, cells[2:])) else None


def _request(kind: int, row: Row, separator: str | None) -> Request:
    size = _count(row, "size", MAX_RECORD_BYTES, separator)
    if size is None and kind == UPDATE:
        raise ValueError("a write needs a size, the bytes of its value")
    if not size and kind == SCAN:
        raise ValueError("a scan needs a size, the number of records to read")
    repeats = _count(row, "op_count", _MAX_REPEATS, separator)
    if repeats == 0:
        raise ValueError("op_count must be at least 1")
    key_size = _count(row, "key_size", _MAX_KEY_BYTES, separator)
    if not (text := key_text(row.get("key"))):
        raise ValueError("it has no key")
    try:
        key = text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise ValueError("the key is not valid Unicode") from None
    if len(key) > _MAX_KEY_BYTES:
        raise ValueError(f"the key is over {_MAX_KEY_BYTES:,} bytes, which is the limit")
    return kind, key, key_size or 0, size or 0, repeats or 1


def _count(row: Row, column: str, most: int, separator: str | None) -> int | None:
    if (cell := row.get(column)) is None or not str(cell).strip():
        return None
    # A count is whole, so in a file with commas between its cells 1,200 is no decimal.
    number = read_number(cell, column, thousands="," if separator == "," else "")
    if not 0 <= number <= most or number != int(number):
        raise ValueError(f"{column} must be a whole number up to {most:,}, not {str(cell)[:40]!r}")
    return int(number)
