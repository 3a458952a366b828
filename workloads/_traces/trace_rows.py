"""What a row of an operation trace means. The names include CacheLib's and memcached's."""

import itertools
import json
import warnings
from collections.abc import Iterator
from typing import IO

from workloads._traces.basic_binding import printed_operations
from workloads._traces.spool import Spool
from workloads._ycsb.operations import DELETE, READ, SCAN, UPDATE
from workloads._ycsb.workload import MAX_RECORD_BYTES
from workloads.text.header import NoHeaderError
from workloads.text.numbers import Notation, key_text, read_number
from workloads.text.rows import NumberedRows, Row, Rows, plain_name

# The kind, the key, the length to pad the key to, the size, and how many times in a row.
Request = tuple[int, bytes, int, int, int]

_MAX_KEY_BYTES = 64 << 10
_MAX_REPEATS = 10**9
_SKIP = -1
_COUNTS = ("size", "op_count", "key_size")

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
        "value": "value",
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
        rows, key_columns = (_rows_in_order if in_order else _rows_by_header)(source, columns)
    except NoHeaderError as error:
        if in_order:
            raise ValueError(f"it has no rows with the columns {columns}") from None
        raise ValueError(f"{error}{'. Name them with --columns' * bool(error.names)}") from None
    if rows.separator and not rows.has_header and not columns:
        warnings.warn(
            "there is no header, so the columns are taken as op, key and size. If the third is "
            "the value itself, add --columns op,key,value",
            stacklevel=2,
        )
    # A count is whole, so in a file with commas between its cells 1,200 is no decimal.
    counts = _Counts(thousands="," if rows.separator == "," else "")
    numbered = counts.settled(rows.parsed(lambda row: (rows.line, row)))
    for position, (line, row) in enumerate(numbered):
        word = "" if row.get("op") is None else str(row["op"]).strip()
        kind = kinds.get(word.lower())
        if kind is None and in_order and not position and not _has_numbers(row):
            warnings.warn("the first row is taken for a header, and skipped", stacklevel=2)
        elif kind is None:
            found = f"the operation {word[:40]!r} is unknown" if word else "it has no operation"
            expected = "expected get, put, delete or scan, or a word from --ops"
            raise ValueError(f"line {line}: {found}; {expected}")
        elif kind != _SKIP:
            try:
                yield _request(kind, row, key_columns, counts)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None


def _has_numbers(row: Row) -> bool:
    return any(str(cell)[:1].isdigit() for cell in row.values())


def _pairs(text: str, option: str, example: str) -> Iterator[tuple[str, str]]:
    for pair in filter(str.strip, text.lower().split(",")):
        left, _, right = map(str.strip, pair.rpartition("="))
        if not left or not right:
            raise ValueError(f"{option} takes pairs such as {example}, not {pair!r}")
        yield left, right


def _rows_by_header(source: IO[bytes], columns: str) -> tuple[Rows, list[str]]:
    """With the names of the columns that make up the key."""
    named: dict[str, str] = {}
    key_columns: list[str] = []
    for column, heading in _pairs(columns, "columns", "key=lbn"):
        if not (meant := _COLUMNS.get(plain_name(column))):
            choices = "op, key, size, value, key_size or op_count"
            raise ValueError(f"a column is {choices}, not {column!r}")
        if meant == "key" and plain_name(heading) not in named:
            key_columns.append(meant := f"key ({heading})" if key_columns else "key")
        named.setdefault(plain_name(heading), meant)
    if not named:
        rows = Rows(
            source, ["op", "key"], _COLUMNS, unnamed=_op_key_size, other_format=printed_operations
        )
        return rows, ["key"]
    usual = {spelling: name for spelling, name in _COLUMNS.items() if name not in named.values()}
    required = dict.fromkeys(["op", "key", *named.values()])
    return Rows(source, required, usual | named), key_columns or ["key"]


def _rows_in_order(source: IO[bytes], columns: str) -> tuple[Rows, list[str]]:
    """With the names of the columns that make up the key."""
    names = columns.split(",")
    meant = [_COLUMNS.get(plain_name(name)) for name in names]
    if "op" not in meant or "key" not in meant:
        raise ValueError(f"the columns must include op and key, which {columns!r} does not")
    parts = {}
    for position in [position for position, column in enumerate(meant) if column == "key"][1:]:
        name = names[position] = f"key (column {position + 1})"
        parts[plain_name(name)] = name
    rows = Rows(source, (), _COLUMNS | parts, unnamed=lambda cells: names if cells[1:] else None)
    return rows, ["key", *parts.values()]


def _op_key_size(cells: list[str]) -> list[str] | None:
    cells = list(filter(None, cells))
    is_request = len(cells) in (2, 3) and cells[0].lower() in _KINDS
    return ["op", "key", "size"] if is_request and all(map(str.isdecimal, cells[2:])) else None


class _Counts:
    """Reads a trace's whole numbers. `thousands` is a mark that is known from the start."""

    def __init__(self, thousands: str) -> None:
        self._thousands, self._notation = thousands, Notation()

    def settled(self, rows: NumberedRows) -> NumberedRows:
        """The same rows. One with a number such as 1.200 waits until another settles its mark."""
        for line, row in rows:
            if self._is_in_doubt(row):
                yield from Spool(itertools.chain([(line, row)], self._until_settled(rows)))
            else:
                yield line, row

    def _is_in_doubt(self, row: Row) -> bool:
        marks = "".join([self._notation.note(row[name]) for name in _COUNTS if name in row])
        return bool(marks.strip(self._thousands)) and not self._notation.decimal

    def _until_settled(self, rows: NumberedRows) -> NumberedRows:
        for line, row in rows:
            self._is_in_doubt(row)
            yield line, row
            if self._notation.decimal:
                return

    def read(self, row: Row, column: str, most: int) -> int | None:
        if (cell := row.get(column)) is None or not str(cell).strip():
            return None
        thousands = self._thousands + self._notation.thousands
        decimal = self._notation.decimal.strip(self._thousands)
        number = read_number(cell, column, thousands=thousands, decimal=decimal)
        if not 0 <= number <= most or number != int(number):
            found = str(cell)[:40]
            raise ValueError(f"{column} must be a whole number up to {most:,}, not {found!r}")
        return int(number)


def _request(kind: int, row: Row, key_columns: list[str], counts: _Counts) -> Request:
    size = counts.read(row, "size", MAX_RECORD_BYTES)
    if size is None and kind == UPDATE:
        size = _value_size(row.get("value"))
    if size is None and kind == SCAN:  # whose count is where a put has its value
        size = counts.read(row, "value", MAX_RECORD_BYTES)
    if not size and kind == SCAN:
        raise ValueError("a scan needs a size, the number of records to read")
    repeats = counts.read(row, "op_count", _MAX_REPEATS)
    if repeats == 0:
        raise ValueError("op_count must be at least 1")
    key_size = counts.read(row, "key_size", _MAX_KEY_BYTES)
    parts = [key_text(row.get(column)) for column in key_columns]
    if not all(parts):
        raise ValueError(f"it has no {key_columns[parts.index('')]}")
    text = "/".join(parts)
    try:
        key = text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise ValueError("the key is not valid Unicode") from None
    if len(key) > _MAX_KEY_BYTES:
        raise ValueError(f"the key is over {_MAX_KEY_BYTES:,} bytes, which is the limit")
    return kind, key, key_size or 0, size or 0, repeats or 1


def _value_size(value: object) -> int:
    if value is None:
        raise ValueError("a write needs a size, the bytes of its value, or the value itself")
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    # A byte that is not valid text came as a surrogate, and becomes one byte again.
    if (size := len(value.encode(errors="replace"))) > MAX_RECORD_BYTES:
        raise ValueError(f"the value is over {MAX_RECORD_BYTES:,} bytes, which is the limit")
    return size
