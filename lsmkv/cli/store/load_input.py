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
from workloads.text.json_values import NOT_UTF_8
from workloads.text.numbers import key_text
from workloads.text.rows import LONGEST_ROW, TOTAL, Row, Rows

Record = tuple[bytes, bytes]

_LONGEST_DUMP_LINE = 7 * (256 << 20)  # JSON spends up to six characters per byte of a value
_FIELDS_LISTED = 30


def read_records(
    file: str, fields: list[str], as_objects: bool, prefix: bytes, encoding: str | None
) -> Iterator[Record]:
    """The records of a dump or, given key `fields`, each whole row as an object. "-" is stdin."""
    try:
        with nullcontext(sys.stdin.buffer) if file == "-" else open(file, "rb") as source:
            yield from _records(source, list(map(str.strip, fields)), as_objects, prefix, encoding)
    except ValueError as error:
        name, problem = "stdin" if file == "-" else file, str(error)
        if problem.endswith(NOT_UTF_8):
            problem += ", or name its encoding, as in --encoding cp1252"
        raise ValueError(f"{name}{',' if problem.startswith('line') else ':'} {problem}") from None


def _records(
    source: IO[bytes], fields: list[str], as_objects: bool, prefix: bytes, encoding: str | None
) -> Iterator[Record]:
    last: Row = {}

    def record(row: Row) -> Record:
        nonlocal last
        last = row
        if fields:
            key = encode_key("/".join([_key_part(field, row) for field in fields]))
            value = objects.packed(row)
        elif jsonl.is_record(row):
            key, value = jsonl.parse_record(row, as_objects)
        else:
            raise _not_a_dump(row)
        return checked_key(prefix + key), checked_value(value)

    try:
        longest = LONGEST_ROW if fields else _LONGEST_DUMP_LINE
        rows = Rows(source, fields, encoding=encoding, longest=longest)
    except NoHeaderError as error:
        if not fields:  # an empty file is the dump of an empty store
            return
        wanted = " and ".join(f"the field {field!r}" for field in fields)
        raise ValueError(f"no header line has {wanted}. {_its_fields(error.names)}") from None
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
