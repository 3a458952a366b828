"""Users' text in a CSV file."""

from lsmkv.cli.terminal import printable


def inert(text: str) -> str:
    """Escape `text` so that neither a terminal nor a spreadsheet acts on it."""
    return ("'" if text.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(text)
