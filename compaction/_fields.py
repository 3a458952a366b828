"""Docstrings for the fields of a named tuple, which `help` would call "Alias for field number"."""

import re
import textwrap
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def document_fields(kind: _Class) -> _Class:
    """Give each field the paragraph `name: text` of its class's docstring."""
    _, _, body = (kind.__doc__ or "").partition("\n")  # python -OO leaves no docstring
    for name, text in re.findall(r"^(\w+): (.*(?:\n .*)*)", textwrap.dedent(body), re.MULTILINE):
        getattr(kind, name).__doc__ = " ".join(text.split())
    return kind
