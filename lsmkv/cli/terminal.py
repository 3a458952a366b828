"""What the commands share: data goes to stdout, and progress and problems to stderr."""

import json
from typing import Annotated

import typer
from rich.console import Console

# Users' text passes through these consoles, so they read no markup or emoji codes in it.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

_ESCAPES = {code: f"\\x{code:02x}" for code in [*range(0x20), *range(0x7F, 0xA0)]}


def printable(text: str) -> str:
    """Escape the control characters in a user's text, so that a terminal shows them."""
    return text.translate(_ESCAPES)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def complain(label: str, message: object) -> None:
    """Print a warning or an error on stderr, unwrapped so that it can be searched for."""
    lines = map(printable, str(message).split("\n"))
    err.print(f"{label}: " + "\n".join(lines), soft_wrap=True)
