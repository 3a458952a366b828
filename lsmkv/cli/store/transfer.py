"""`lsmkv dump` and `lsmkv load`."""

import os
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Annotated, TypeVar

import typer

import lsmkv
from lsmkv.cli.store.jsonl import format_record
from lsmkv.cli.store.spreadsheet import Spreadsheet
from lsmkv.cli.store_options import (
    CompressionOption,
    MaxSpaceOption,
    ObjectsOption,
    PolicyOption,
    StoreArgument,
    TimeoutOption,
    open_to_write,
)
from lsmkv.cli.terminal import complain, note, printable, write_bytes

_Item = TypeVar("_Item")
_RECORDS_PER_TICK = 50_000


def dump(
    directory: StoreArgument,
    as_objects: ObjectsOption = False,
    as_csv: Annotated[
        bool,
        typer.Option("--csv", help="Print CSV, with one column per field. Implies --objects."),
    ] = False,
    prefix: Annotated[
        str,
        typer.Option(metavar="TEXT", help="Print only the keys that begin with this, without it."),
    ] = "",
) -> None:
    """Print every record as JSON Lines, or every object as a row of CSV."""
    with lsmkv.open(directory, read_only=True) as store:
        db = store.prefixed(os.fsencode(prefix)) if prefix else store
        pairs = db.scan() if sys.stdout.isatty() else _with_progress(db.scan())
        if not as_csv:
            write_bytes(format_record(key, value, as_objects) for key, value in pairs)
            return
        sheet = Spreadsheet(_with_progress(db.scan()))
        lines = sheet.lines(pairs)
        if sys.stdout.isatty():
            lines = (printable(line.removesuffix("\r\n")) + "\n" for line in lines)
        write_bytes(line.encode(errors="backslashreplace") for line in lines)
    if sheet.defused:
        note(f"Put an apostrophe before {_some(sheet.defused, 'cell')} that could be a formula.")


def load(
    directory: StoreArgument,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="The output of `lsmkv dump`. With --key: CSV, TSV, JSON Lines or a JSON array.",
            show_default="stdin",
        ),
    ] = "-",
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--key",
            metavar="FIELD",
            help="Store each whole row as an object, with this field or column as its key. "
            "Repeat it to join several with /.",
        ),
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="TEXT", help="Put this before every key.")] = "",
    as_objects: ObjectsOption = False,
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The file's encoding, such as cp1252.",
            show_default="UTF-8, UTF-16 or UTF-32",
        ),
    ] = None,
    policy: PolicyOption = None,
    timeout: TimeoutOption = 0,
    max_space: MaxSpaceOption = None,
    compression: CompressionOption = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="The columns of a table with no header, as in id,name, or new names for "
            "headings, as in id=number.",
        ),
    ] = None,
) -> None:
    """Add the records of a dump or the rows of a table, creating the store if there is none.

    \b
    Examples:
      lsmkv load data people.csv --key id --prefix people/
      lsmkv dump data --objects | lsmkv load copy --objects
    """
    from lsmkv.cli.store.load_input import read_records

    if file == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("give a FILE, or pipe the records in")
    loaded = repeated = changed = 0
    first_repeated = b""
    try:
        records = read_records(
            file, fields or [], as_objects, os.fsencode(prefix), encoding, columns
        )
        first = list(islice(records, 1))  # so that the wrong file leaves no store behind
        with open_to_write(directory, policy, timeout, max_space, compression, create=True) as db:
            before = db.snapshot() if fields else None
            records = _with_progress(chain(first, records))
            if not fields:
                dump = _SortedStart(records)
                loaded = db.ingest(dump)
                records = dump.rest()
            for key, value in records:
                if before is not None and (old := db.get(key)) is not None:
                    if old != before.get(key):  # so this file wrote it
                        repeated, first_repeated = repeated + 1, first_repeated or key
                    elif old != value:
                        changed += 1
                db.put(key, value)
                loaded += 1
    except Exception as error:
        error.add_note(_part_loaded(loaded, directory))
        raise
    except KeyboardInterrupt:
        note(f"Interrupted. {_part_loaded(loaded, directory)}")
        raise
    finally:
        if repeated:
            name = printable(first_repeated[:80].decode(errors="surrogateescape"))
            what = f"{_some(repeated, 'row')} repeated the key of an earlier row and replaced it"
            complain("warning", f"{what}. The first repeated key is '{name}'.")
        if changed:
            what = f"this changed {_some(changed, 'record')} that the store had"
            complain("warning", f"{what}. --prefix keeps tables apart.")
    note(f"Loaded {_some(loaded, 'record')} into {directory}.")


class _SortedStart:
    """The records for as long as they are in key order, which in a dump is all of them.

    A bad line only ends them, so that an ingest keeps the records before it, as puts would.
    """

    def __init__(self, records: Iterator[tuple[bytes, bytes]]) -> None:
        self._records = records
        self._out_of_order: list[tuple[bytes, bytes]] = []
        self._error: BaseException | None = None

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        last = None
        try:
            for record in self._records:
                if last is not None and record[0] <= last:
                    return self._out_of_order.append(record)
                last = record[0]
                yield record
        except (Exception, KeyboardInterrupt) as error:
            self._error = error

    def rest(self) -> Iterator[tuple[bytes, bytes]]:
        """The records that follow. It raises the error that ended the sorted ones, if any did."""
        if self._error is not None:
            raise self._error
        return chain(self._out_of_order, self._records)


def _part_loaded(count: int, directory: str) -> str:
    if not count:
        return "Nothing was loaded."
    loaded = _some(count, "record")
    return f"Loaded {loaded} into {directory} before that. Loading again is harmless."


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _with_progress(items: Iterable[_Item]) -> Iterator[_Item]:
    """On a terminal, keep a count on stderr. The next line printed there overwrites it."""
    if not sys.stderr.isatty():
        yield from items
        return
    for count, item in enumerate(items, 1):
        if count % _RECORDS_PER_TICK == 0:
            print(_some(count, "record"), end="\r", file=sys.stderr, flush=True)
        yield item
    print("\x1b[K", end="", file=sys.stderr, flush=True)
