"""The records in a file that `load` is given: a dump, or any rows that have key fields."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import islice
from typing import IO

from lsmkv._internals import checked_key, checked_value, encode_key
from lsmkv.cli.store import jsonl, objects
from workloads.text.header import NoHeaderError
from workloads.text.json_values import NOT_UTF_8, refuse_repeats
from workloads.text.numbers import key_text
from workloads.text.rows import LONGEST_ROW, TOTAL, Row, Rows

Record = tuple[bytes, bytes]

_LONGEST_DUMP_LINE = 7 * (256 << 20)  # JSON spends up to six characters per byte of a value
_FIELDS_LISTED = 30


def read_records(
    file: str,
    fields: list[str],
    as_objects: bool,
    prefix: bytes,
    encoding: str | None,
    columns: str | None = None,
) -> Iterator[Record]:
    """The records of a dump or, given key `fields`, each whole row as an object. "-" is stdin."""
    fields = list(map(str.strip, fields))
    names, renamed = _parse_columns(columns, fields) if columns is not None else ([], {})
    headings = {name.casefold(): heading for heading, name in renamed.items()}
    required = [*(headings.get(field.casefold(), field) for field in fields), *renamed]
    try:
        with nullcontext(sys.stdin.buffer) if file == "-" else open(file, "rb") as source:
            if rows := _rows(source, list(dict.fromkeys(required)), names, encoding):
                yield from _records(rows, fields, renamed, as_objects, prefix)
    except ValueError as error:
        name, problem = "stdin" if file == "-" else file, str(error)
        if problem.endswith(NOT_UTF_8):
            problem += ", or name its encoding, as in --encoding cp1252"
        raise ValueError(f"{name}{',' if problem.startswith('line') else ':'} {problem}") from None


def _parse_columns(columns: str, fields: list[str]) -> tuple[list[str], dict[str, str]]:
    """The names in order, from "id,name", or each heading's new name, from "id=Customer no"."""
    if not fields:
        raise ValueError("--columns is for a table, so add --key FIELD")
    parts = [part.strip() for part in columns.split(",")]
    if "=" not in columns:
        if not all(parts) or len(set(parts)) < len(parts):
            raise ValueError(f"--columns needs a different name for each column, not {columns!r}")
        if missing := [f for f in fields if f.casefold() not in map(str.casefold, parts)]:
            raise ValueError(f"--columns must include the key {missing[0]!r}")
        return parts, {}
    renamed = {}
    for part in parts:
        name, _, heading = map(str.strip, part.partition("="))
        if not name or not heading:
            raise ValueError(f"--columns takes pairs such as id=number, not {part!r}")
        renamed[heading.casefold()] = name
    return [], renamed


def _rows(
    source: IO[bytes], required: list[str], names: list[str], encoding: str | None
) -> Rows | None:
    """None for an empty file with no key, which is the dump of an empty store."""
    try:
        longest = LONGEST_ROW if required else _LONGEST_DUMP_LINE
        return Rows(source, required, names=names, encoding=encoding, longest=longest)
    except NoHeaderError as error:
        if not required:
            return None
        wanted = " and ".join(f"the field {field!r}" for field in required)
        advice = ". If it has no header, name its columns with --columns" * bool(error.names)
        found = _its_fields(error.names)
        raise ValueError(f"no header line has {wanted}. {found}{advice}") from None


def _records(
    rows: Rows, fields: list[str], renamed: dict[str, str], as_objects: bool, prefix: bytes
) -> Iterator[Record]:
    last: Row = {}

    def record(row: Row) -> Record:
        nonlocal last
        if renamed:
            refuse_repeats(names := [renamed.get(name.casefold(), name) for name in row])
            row = dict(zip(names, row.values(), strict=True))
        last = row
        if fields:
            key = encode_key("/".join([_key_part(field, row) for field in fields]))
            value = objects.packed(row)
        elif jsonl.is_record(row):
            key, value = jsonl.parse_record(row, as_objects)
        else:
            raise _not_a_dump(row)
        return checked_key(prefix + key), checked_value(value)

    if rows.separator and not fields:
        raise _not_a_dump(rows.names)
    yield from rows.parsed(record)
    if rows.separator and TOTAL.fullmatch(next(filter(None, last.values()), "")):
        warnings.warn("the last row looks like a total, and was loaded as a record", stacklevel=2)


def _key_part(field: str, row: Row) -> str:
    names = [field] if field in row else [n for n in row if n.casefold() == field.casefold()]
    if len(names) > 1:
        raise ValueError(f"--key {field} could mean any of {_listed(names)}")
    if not names:
        raise ValueError(f"the row has no key, as it has no field {field!r}. {_its_fields(row)}")
    if not (text := key_text(row[names[0]])).strip():
        raise ValueError(f"the row has no key, as its field {names[0]!r} is empty")
    return text


def _not_a_dump(fields: Iterable[str]) -> ValueError:
    return ValueError(
        'it is not a dump, whose lines are like {"key": "k", "value": "v"}. To store each row as '
        f"an object, add --key FIELD. The fields are {_listed(fields)}"
    )


def _its_fields(fields: Iterable[str]) -> str:
    return f"Its fields are {_listed(fields)}" if fields else "It is empty"


def _listed(fields: Iterable[str]) -> str:
    names = [repr(name[:40]) for name in islice(fields, _FIELDS_LISTED + 1)]
    return ", ".join(names[:_FIELDS_LISTED]) + (" and more" if names[_FIELDS_LISTED:] else "")
