"""`lsmkv dump` and `lsmkv load`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Annotated, TypeVar

import typer

import lsmkv
from lsmkv.cli.jsonl import format_record, read_records
from lsmkv.cli.store_options import PolicyOption, StoreArgument, open_to_write
from lsmkv.cli.terminal import note, write_bytes

_Item = TypeVar("_Item")
_RECORDS_A_TICK = 50_000


def dump(directory: StoreArgument) -> None:
    """Print every record as JSON Lines, with binary data in base64."""
    with lsmkv.open(directory, read_only=True) as db:
        pairs = db.scan() if sys.stdout.isatty() else _with_progress(db.scan())
        write_bytes(format_record(key, value) for key, value in pairs)


def load(
    directory: StoreArgument,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help='Lines like {"key": "k", "value": "v"}.', show_default="stdin"
        ),
    ] = "-",
    policy: PolicyOption = None,
) -> None:
    """Add the records of a dump, creating the store if need be."""
    if file == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("give a FILE, or pipe the records in")
    db = None
    loaded = 0
    try:
        with ExitStack() as stack:
            source = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
            for key, value in _with_progress(
                read_records(source, "stdin" if file == "-" else file)
            ):
                if db is None:  # only now, so that the wrong file leaves no store behind
                    db = stack.enter_context(open_to_write(directory, policy, create=True))
                db.put(key, value)
                loaded += 1
            if db is None:
                open_to_write(directory, policy, create=True).close()
    except Exception as error:
        error.add_note(_part_loaded(loaded, directory))
        raise
    except KeyboardInterrupt:
        note(f"Interrupted. {_part_loaded(loaded, directory)}")
        raise
    note(f"Loaded {_records(loaded)} into {directory}.")


def _part_loaded(count: int, directory: str) -> str:
    if not count:
        return "Nothing was loaded."
    return f"Loaded {_records(count)} into {directory} before that. Loading again is harmless."


def _records(count: int) -> str:
    return "1 record" if count == 1 else f"{count:,} records"


def _with_progress(items: Iterable[_Item]) -> Iterator[_Item]:
    """On a terminal, keep a count on stderr. The next line printed there overwrites it."""
    if not sys.stderr.isatty():
        yield from items
        return
    for count, item in enumerate(items, 1):
        if count % _RECORDS_A_TICK == 0:
            print(_records(count), end="\r", file=sys.stderr, flush=True)
        yield item
    print("\x1b[K", end="", file=sys.stderr, flush=True)
