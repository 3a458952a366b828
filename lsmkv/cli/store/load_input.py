"""The records in a file that `load` is given: a dump, or any rows that have a key field."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

from lsmkv._engine.raw.arguments import checked_key, checked_value
from lsmkv._store.codec import encode_key
from lsmkv.cli.store import jsonl, objects
from workloads.text.rows import NoHeaderError, Rows

Record = tuple[bytes, bytes]

_LONGEST_DUMP_LINE = 7 * (256 << 20)  # JSON spends up to six characters per byte of a value
_FIELDS_LISTED = 30


def read_dump(source: IO[bytes], as_objects: bool, encoding: str | None) -> Iterator[Record]:
    parse = jsonl.parse_object if as_objects else jsonl.parse_record

    def record(row: dict[str, Any]) -> Record:
        if not jsonl.is_record(row):
            raise _not_a_dump(row)
        return parse(row)

    try:
        rows = Rows(source, encoding=encoding, longest=_LONGEST_DUMP_LINE)
    except NoHeaderError:  # an empty file is the dump of an empty store
        return
    if rows.separator is not None:
        raise _not_a_dump(rows.names)
    yield from _records(rows, record)


def read_rows(source: IO[bytes], field: str, encoding: str | None) -> Iterator[Record]:
    """Each whole row as an object, under the text of its `field`."""
    field = field.strip()
    try:
        rows = Rows(source, [field], encoding=encoding)
    except NoHeaderError as error:
        found = f"Its fields are {_listed(error.names)}" if error.names else "It is empty"
        raise ValueError(f"no header line has the field {field!r}. {found}") from None
    yield from _records(rows, partial(_keyed_row, field, rows.names))


def _records(rows: Rows, record: Callable[[dict[str, Any]], Record]) -> Iterator[Record]:
    for line, row in rows:
        try:
            key, value = record(row)
            checked = checked_key(key), checked_value(value)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        yield checked


def _keyed_row(field: str, columns: list[str], row: dict[str, Any]) -> Record:
    if len(row) < len(columns):  # some spreadsheets leave out the empty cells at the end
        row = dict.fromkeys(columns, "") | row
    name = field if field in row else _in_another_case(field, row)
    key = row[name]
    if type(key) is int:
        key = str(key)
    if key is None or (isinstance(key, str) and not key.strip()):
        raise ValueError(f"the row has no key, as its field {name!r} is empty")
    if not isinstance(key, str):
        raise ValueError(f"the key field {name!r} must hold a string or a whole number")
    return encode_key(key), objects.packed(row)


def _in_another_case(field: str, row: dict[str, Any]) -> str:
    names = [name for name in row if name.casefold() == field.casefold()]
    if len(names) > 1:
        raise ValueError(f"--key {field} could mean any of {_listed(names)}")
    if not names:
        others = f"Its fields are {_listed(row)}" if row else "It is empty"
        raise ValueError(f"the row has no key, as it has no field {field!r}. {others}")
    return names[0]


def _not_a_dump(fields: Iterable[str]) -> ValueError:
    return ValueError(
        'it is not a dump, whose lines are like {"key": "k", "value": "v"}. To store each row as '
        f"an object, add --key FIELD. The fields are {_listed(fields)}"
    )


def _listed(fields: Iterable[str]) -> str:
    names = [repr(name[:40]) for name in islice(fields, _FIELDS_LISTED + 1)]
    return ", ".join(names[:_FIELDS_LISTED]) + (" and more" if names[_FIELDS_LISTED:] else "")
