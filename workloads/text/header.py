"""Which of a table's first lines is its header, and what separates its cells."""

import csv
import re
import warnings
from collections.abc import Callable, Collection
from typing import NamedTuple

_SEPARATOR_LINE = re.compile(r'"?sep=(.)', re.IGNORECASE)
_TITLE_LINES = 10  # how far above the header a title that looks like one is noticed


class NoHeaderError(ValueError):
    """No line near the top names the required columns. `names` are those of the likeliest line."""

    def __init__(self, required: Collection[str], names: list[str]) -> None:
        found = f"found {', '.join(name[:40] for name in names[:20])}" if names else "it is empty"
        super().__init__(f"expected a line that names the columns {', '.join(required)}; {found}")
        self.names = names


class Split(NamedTuple):
    """A line, as one separator divides it. `names` are its cells that are not empty."""

    line: int
    separator: str
    cells: list[str]
    names: list[str]


def split(line: int, text: str, separator: str) -> Split:
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    return Split(line, separator, cells, list(filter(None, cells)))


def possible_splits(top: list[str], separators: str) -> list[Split]:
    """Each line under each separator, or those after a `sep=` line under the one that it names."""
    splits: list[Split] = []
    for line, text in enumerate(top, 1):
        if declared := _SEPARATOR_LINE.match(text):
            separators = declared[1]
        else:
            splits += [split(line, text, separator) for separator in separators]
    return splits


def choose_header(splits: list[Split], is_header: Callable[[Split], bool]) -> Split | None:
    """The first that could be, unless it is a title such as "Sorted by,id" above a wider one."""
    rivals = filter(is_header, splits)
    if not (header := next(rivals, None)):
        return None
    for rival in rivals:
        is_far = rival.line > header.line + _TITLE_LINES
        has_numbers = any(name[0].isdigit() for name in rival.names)
        if rival.names == header.names or (rival.line > header.line and (is_far or has_numbers)):
            continue
        is_below, is_wider = rival.line > header.line, len(rival.names) > len(header.names)
        is_comment = header.names[0].startswith("# ") and rival.names[1:] == header.names[1:]
        doubt = f"line {header.line}: this or line {rival.line} could be the header"
        if is_wider and is_below and not header.names[0].startswith("# "):
            # It may instead be a row with a stray separator, and then rows above it are lost.
            warnings.warn(f"{doubt}, and all above the second is skipped", stacklevel=2)
        if is_wider or (is_comment and is_below):
            header = rival
        elif len(rival.names) == len(header.names) and is_below:
            if any(title.names for title in splits if title.line < header.line):
                raise ValueError(f"{doubt}; delete the lines above the header")
            warnings.warn(f"{doubt}, and the first is taken", stacklevel=2)
    for title in splits[: splits.index(header)]:
        is_as_wide = title.separator == header.separator and len(title.names) >= len(header.names)
        if is_as_wide and not title.names[0].startswith("#"):
            warnings.warn(f"line {title.line} is above the header, and is skipped", stacklevel=2)
            break
    return header
