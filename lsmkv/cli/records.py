"""`lsmkv get`, `put`, `delete` and `scan`."""

import os
import re
import sys
from typing import Annotated

import typer

import lsmkv
from lsmkv._engine.raw.arguments import checked_key
from lsmkv.cli.jsonl import format_record
from lsmkv.cli.store_options import PolicyOption, StoreArgument, open_to_write
from lsmkv.cli.terminal import printable, write_bytes

KeyArgument = Annotated[str, typer.Argument(metavar="KEY", help="Put -- before one like -1.")]
HexOption = Annotated[
    bool, typer.Option("--hex", help="Keys and values are hexadecimal, as typed and as printed.")
]

_MOST_STDIN_BYTES = 256 << 20  # the largest value; an endless pipe must not fill the memory
_LOOKS_LIKE_AN_ESCAPE = re.compile(rb"\\(?=x[0-9a-f]{2}|u[0-9a-f]{4})")


def get(directory: StoreArgument, key: KeyArgument, as_hex: HexOption = False) -> None:
    """Print a key's value.

    A pipe or a file gets the exact bytes, with no newline added.
    """
    wanted = _typed(key, as_hex)
    with lsmkv.open(directory, read_only=True) as db:
        value = db.get(wanted)
    if value is None:
        raise ValueError(f"there is no key '{printable(key)}' in {directory}")
    if as_hex:
        value = _hexadecimal(value) + b"\n"
    elif sys.stdout.isatty():
        lines = value.removesuffix(b"\n").split(b"\n")
        value = b"".join(b"\t".join(map(_escaped, line.split(b"\t"))) + b"\n" for line in lines)
    write_bytes([value])


def put(
    directory: StoreArgument,
    key: KeyArgument,
    value: Annotated[
        str | None, typer.Argument(metavar="VALUE", show_default="all of stdin, as it is")
    ] = None,
    as_hex: HexOption = False,
    policy: PolicyOption = None,
) -> None:
    """Store a value under a key, creating the store if need be."""
    stored_key = checked_key(_typed(key, as_hex))
    stored_value = _from_stdin() if value is None else _typed(value, as_hex)
    with open_to_write(directory, policy, create=True) as db:
        db.put(stored_key, stored_value)


def delete(
    directory: StoreArgument,
    keys: Annotated[list[str], typer.Argument(metavar="KEY...", help="All go, or none.")],
    as_hex: HexOption = False,
    policy: PolicyOption = None,
) -> None:
    """Remove keys, whether or not they are there."""
    doomed = [_typed(key, as_hex) for key in keys]
    with open_to_write(directory, policy, create=False) as db, db.batch() as batch:
        for key in doomed:
            batch.delete(key)


def scan(
    directory: StoreArgument,
    start: Annotated[str | None, typer.Option(metavar="KEY", help="From this key on.")] = None,
    stop: Annotated[str | None, typer.Option(metavar="KEY", help="Before this key.")] = None,
    prefix: Annotated[str | None, typer.Option(help="Only keys that begin so.")] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Greatest key first.")] = False,
    limit: Annotated[int | None, typer.Option(min=0, metavar="N", help="At most N keys.")] = None,
    keys_only: Annotated[bool, typer.Option("--keys", help="Leave out the values.")] = False,
    as_hex: HexOption = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the lines of `dump`.")] = False,
) -> None:
    """List keys and values in order.

    A tab stands between them, and control bytes are escaped.
    """
    if as_json and keys_only:
        raise ValueError("choose one of --json and --keys")
    low, high, stem = (None if b is None else _typed(b, as_hex) for b in (start, stop, prefix))
    shown = _hexadecimal if as_hex else _escaped
    with lsmkv.open(directory, read_only=True) as db:
        pairs = db.scan(low, high, stem, reverse, limit)
        if as_json:
            write_bytes(format_record(key, value) for key, value in pairs)
        elif keys_only:
            write_bytes(shown(key) + b"\n" for key, _ in pairs)
        else:
            write_bytes(b"%b\t%b\n" % (shown(key), shown(value)) for key, value in pairs)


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
