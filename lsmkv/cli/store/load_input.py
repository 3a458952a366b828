"""The records in a file that `load` is given: a dump, or any rows that have key fields."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

from lsmkv._internals import checked_key, checked_value, encode_key
from lsmkv.cli.store import jsonl, objects
from workloads.text.header import NoHeaderError
from workloads.text.numbers import key_text
from workloads.text.rows import TOTAL, Row, Rows

Record = tuple[bytes, bytes]

_LONGEST_DUMP_LINE = 7 * (256 << 20)  # JSON spends up to six characters per byte of a value
_FIELDS_LISTED = 30


def read_dump(
    source: IO[bytes], as_objects: bool, prefix: bytes, encoding: str | None
) -> Iterator[Record]:
    def record(row: Row) -> Record:
        if not jsonl.is_record(row):
            raise _not_a_dump(row)
        key, value = jsonl.parse_record(row, as_objects)
        return checked_key(prefix + key), checked_value(value)

    try:
        rows = Rows(source, encoding=encoding, longest=_LONGEST_DUMP_LINE)
    except NoHeaderError:  # an empty file is the dump of an empty store
        return
    if rows.separator is not None:
        raise _not_a_dump(rows.names)
    yield from rows.parsed(record)


def read_rows(
    source: IO[bytes], fields: list[str], prefix: bytes, encoding: str | None
) -> Iterator[Record]:
    """Each whole row as an object. Its key is the text of its `fields`, with "/" between them."""
    fields = [field.strip() for field in fields]
    last: Row = {}

    def record(row: Row) -> Record:
        nonlocal last
        last = row
        key = "/".join([_key_part(field, row) for field in fields])
        return checked_key(prefix + encode_key(key)), checked_value(objects.packed(row))

    try:
        rows = Rows(source, fields, encoding=encoding)
    except NoHeaderError as error:
        wanted = " and ".join(f"the field {field!r}" for field in fields)
        raise ValueError(f"no header line has {wanted}. {_its_fields(error.names)}") from None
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
