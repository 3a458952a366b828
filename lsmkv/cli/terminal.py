"""What the commands share: data goes to stdout, and progress and problems to stderr."""

import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console

out: "Console"
err: "Console"

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

_CONTROLS = [*range(0x20), *range(0x7F, 0xA0)]
_LAYOUT_MARKS = [*range(0x2028, 0x202F), *range(0x2066, 0x206A)]  # they break or reorder a line
_ESCAPES = {
    **{code: f"\\x{code:02x}" for code in _CONTROLS if code < 0x80},
    **{code: f"\\u{code:04x}" for code in _CONTROLS + _LAYOUT_MARKS if code >= 0x80},
    # What Python makes of a byte that is not UTF-8, in an argument or a file name.
    **{0xDC00 + byte: f"\\x{byte:02x}" for byte in range(0x80, 0x100)},
}
_JSON_ESCAPES = {code: f"\\u{code:04x}" for code in _CONTROLS + _LAYOUT_MARKS}
_WRITE_BYTES = 64 << 10


def __getattr__(name: str) -> "Console":
    """Make `out` or `err` when it is first imported, so that `lsmkv get` loads no rich."""
    if name not in ("out", "err"):
        raise AttributeError(name)
    from rich.console import Console

    # Users' text passes through these consoles, so they read no markup or emoji codes in it.
    console = Console(markup=False, emoji=False, highlight=False, stderr=name == "err")
    globals()[name] = console
    return console


def printable(text: str) -> str:
    """Escape the control characters in a user's text, so that a terminal shows them."""
    return text if text.isprintable() else text.translate(_ESCAPES)


def printable_json(document: object) -> bytes:
    """One line of JSON in UTF-8. Only what a terminal would not show as text is escaped."""
    text = json.dumps(document, ensure_ascii=False)
    if not text.isprintable():
        text = text.translate(_JSON_ESCAPES)
    return text.encode(errors="backslashreplace")  # a lone surrogate becomes JSON's own escape


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def write_bytes(pieces: Iterable[bytes]) -> None:
    """Write to stdout in large calls. If `pieces` raises, what came before is still written."""
    pending = bytearray()

    def drain() -> None:
        while pending:  # with PYTHONUNBUFFERED, a write may take only a part
            del pending[: sys.stdout.buffer.write(pending)]

    try:
        for piece in pieces:
            pending += piece
            if len(pending) >= _WRITE_BYTES:
                drain()
    except Exception:
        drain()
        raise
    drain()


def note(message: object) -> None:
    """Print on stderr, unwrapped so that it can be searched for."""
    print(*map(printable, str(message).split("\n")), sep="\n", file=sys.stderr)


def complain(label: str, message: object) -> None:
    """Print a warning or an error."""
    note(f"{label}: {message}")
