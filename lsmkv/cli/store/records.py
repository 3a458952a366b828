"""`lsmkv get`, `put`, `delete` and `scan`."""

import json
import os
import re
import sys
from typing import Annotated

import typer

import lsmkv
from lsmkv._internals import checked_key, decode_key
from lsmkv.cli.store import objects
from lsmkv.cli.store.jsonl import format_record
from lsmkv.cli.store_options import (
    CompressionOption,
    MaxSpaceOption,
    ObjectsOption,
    PolicyOption,
    StoreArgument,
    TimeoutOption,
    open_to_write,
)
from lsmkv.cli.terminal import note, printable, printable_json, write_bytes

KeyArgument = Annotated[
    str, typer.Argument(metavar="KEY", help="The key. Put -- before one that starts with a dash.")
]
HexOption = Annotated[
    bool, typer.Option("--hex", help="Read and print keys and values as hexadecimal.")
]

_MOST_STDIN_BYTES = 256 << 20  # the largest value; an endless pipe must not fill the memory
_LOOKS_LIKE_AN_ESCAPE = re.compile(rb"\\(?=x[0-9a-f]{2}|u[0-9a-f]{4})")


def get(
    directory: StoreArgument,
    key: KeyArgument,
    as_hex: HexOption = False,
    as_objects: ObjectsOption = False,
) -> None:
    """Print a key's value.

    Without --hex or --objects, a pipe or a file gets the exact bytes, with no newline added.
    """
    _at_most_one(hex=as_hex, objects=as_objects)
    wanted = _typed(key, as_hex)
    with lsmkv.open(directory, read_only=True) as db:
        value = db.get(wanted)
    if value is None:
        raise ValueError(f"there is no key '{printable(key)}' in {directory}")
    if as_objects:
        value = printable_json(objects.to_json(wanted, value)) + b"\n"
    elif as_hex:
        value = _hexadecimal(value) + b"\n"
    elif sys.stdout.isatty():
        if objects.looks_packed(value):
            note("This value looks like an object. Add --objects to see it as JSON.")
        lines = value.removesuffix(b"\n").split(b"\n")
        value = b"".join(b"\t".join(map(_escaped, line.split(b"\t"))) + b"\n" for line in lines)
    write_bytes([value])


def put(
    directory: StoreArgument,
    key: KeyArgument,
    value: Annotated[
        str | None, typer.Argument(metavar="VALUE", help="The value.", show_default="all of stdin")
    ] = None,
    as_hex: HexOption = False,
    as_objects: ObjectsOption = False,
    policy: PolicyOption = None,
    timeout: TimeoutOption = 0,
    max_space: MaxSpaceOption = None,
    compression: CompressionOption = None,
) -> None:
    """Store a value under a key, creating the store if there is none."""
    _at_most_one(hex=as_hex, objects=as_objects)
    stored_key = checked_key(_typed(key, as_hex))
    stored_value = _from_stdin() if value is None else _typed(value, as_hex)
    if as_objects:
        decode_key(stored_key)  # the object view could not read any other key
        stored_value = objects.from_json(_parsed(stored_value))
    with open_to_write(directory, policy, timeout, max_space, compression, create=True) as db:
        db.put(stored_key, stored_value)


def delete(
    directory: StoreArgument,
    keys: Annotated[list[str], typer.Argument(metavar="KEY...", help="The keys to remove.")],
    as_hex: HexOption = False,
    policy: PolicyOption = None,
    timeout: TimeoutOption = 0,
    max_space: MaxSpaceOption = None,
    compression: CompressionOption = None,
) -> None:
    """Remove keys in one atomic batch. A key that is absent is not an error."""
    doomed = [_typed(key, as_hex) for key in keys]
    db = open_to_write(directory, policy, timeout, max_space, compression, create=False)
    with db, db.batch() as batch:
        for key in doomed:
            batch.delete(key)


def scan(
    directory: StoreArgument,
    start: Annotated[
        str | None, typer.Option(metavar="KEY", help="List only keys from this one on.")
    ] = None,
    stop: Annotated[
        str | None, typer.Option(metavar="KEY", help="List only keys that sort before this one.")
    ] = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="TEXT", help="List only keys that begin with this.")
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="List in descending order.")] = False,
    limit: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="List at most N keys.")
    ] = None,
    keys_only: Annotated[bool, typer.Option("--keys", help="Leave out the values.")] = False,
    as_hex: HexOption = False,
    as_objects: ObjectsOption = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON Lines, as `lsmkv dump` does.")
    ] = False,
) -> None:
    """List keys and values in key order.

    Each line has a key, a tab and a value. Control characters are escaped.
    """
    _at_most_one(json=as_json, keys=keys_only)
    _at_most_one(hex=as_hex, objects=as_objects)
    low, high, stem = (None if b is None else _typed(b, as_hex) for b in (start, stop, prefix))
    shown = _hexadecimal if as_hex else _escaped
    with lsmkv.open(directory, read_only=True) as db:
        if keys_only:
            write_bytes(shown(key) + b"\n" for key in db.scan_keys(low, high, stem, reverse, limit))
            return
        pairs = db.scan(low, high, stem, reverse, limit)
        if as_json:
            write_bytes(format_record(key, value, as_objects) for key, value in pairs)
        elif as_objects:
            write_bytes(
                b"%b\t%b\n" % (shown(key), printable_json(objects.to_json(key, value)))
                for key, value in pairs
            )
        else:
            write_bytes(b"%b\t%b\n" % (shown(key), shown(value)) for key, value in pairs)


def _at_most_one(**flags: bool) -> None:
    if sum(flags.values()) > 1:
        raise ValueError(f"choose one of {' and '.join(f'--{name}' for name in flags)}")


def _parsed(value: bytes) -> object:
    try:
        return json.loads(value.decode(json.detect_encoding(value)))
    except UnicodeDecodeError:
        raise ValueError("with --objects the value must be JSON, and it is not UTF-8") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"with --objects the value must be JSON ({error}). "
            """A string needs double quotes, which the shell must leave on, as in '"text"'"""
        ) from None
    except RecursionError:
        raise ValueError("the value is nested too deeply") from None


def _typed(argument: str, as_hex: bool) -> bytes:
    if not as_hex:
        return os.fsencode(argument)
    try:
        return bytes.fromhex(argument.lower().removeprefix("0x"))
    except ValueError:
        raise ValueError(f"--hex takes pairs of the digits 0-9 and a-f, not {argument!r}") from None


def _from_stdin() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("give a VALUE, or pipe one in")
    value = sys.stdin.buffer.read(_MOST_STDIN_BYTES + 1)
    if len(value) > _MOST_STDIN_BYTES:
        raise ValueError(f"the value on stdin is over the limit of {_MOST_STDIN_BYTES >> 20} MiB")
    return value


def _hexadecimal(data: bytes) -> bytes:
    return data.hex().encode()


def _escaped(data: bytes) -> bytes:
    """One line of UTF-8, different for different data. Most backslashes stay as they are."""
    if b"\\" in data:
        data = _LOOKS_LIKE_AN_ESCAPE.sub(rb"\\x5c", data)
    return printable(data.decode(errors="surrogateescape")).encode()
