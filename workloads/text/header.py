"""Which of a table's first lines is its header, and what separates its cells."""

import csv
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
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
    """A record, as one separator divides it. `names` are its cells that are not empty."""

    line: int
    text: str
    """It has several lines if a cell in quotes does."""
    separator: str
    cells: list[str]
    names: list[str]


def _split(line: int, text: str, separator: str, cells: list[str]) -> Split:
    cells = [cell.strip() for cell in cells]
    return Split(line, text, separator, cells, list(filter(None, cells)))


def split(line: int, text: str, separator: str) -> Split:
    """One line, whatever its quotes."""
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return _split(line, text, separator, cells)


def regular_table(
    top: list[str], separators: str, is_header: Callable[[Split], bool]
) -> list[Split]:
    """The records, if the first lines are valid CSV of one width that starts with its header.

    Such a file needs no guess at its separator.
    """
    for separator in separators:
        reader, records, start = csv.reader(top, delimiter=separator, strict=True), [], 0
        with suppress(csv.Error):
            for cells in reader:
                if cells:
                    text = "".join(top[start : reader.line_num])
                    records.append(_split(start + 1, text, separator, cells))
                start = reader.line_num
        if records and reader.line_num == len(top) and is_header(records[0]):
            # The file may go on in the middle of the last.
            widths = {len(record.cells) for record in records[: max(len(records) - 1, 2)]}
            if widths == {1}:  # as any text is, under a separator that it does not have
                if separator == "," and not _has_table(top, separators, is_header):
                    return records
            elif len(widths) == 1:
                return records
    return []


def _has_table(top: list[str], separators: str, is_header: Callable[[Split], bool]) -> bool:
    """Whether a header of several columns has a row below it, so that a line above is a title."""
    splits = sorted(possible_splits(top, separators), key=lambda each: each.separator)
    return any(
        is_header(first) and len(first.cells) == len(second.cells) > 1
        for first, second in itertools.pairwise(each for each in splits if each.names)
    )


def possible_splits(top: list[str], separators: str) -> list[Split]:
    """The records under each separator, or after a `sep=` line under the one that it names."""
    splits: list[Split] = []
    last_lines: dict[str, int] = {}
    for line, text in enumerate(top, 1):
        if declared := _SEPARATOR_LINE.match(text):
            separators = declared[1]
            continue
        for separator in separators:
            if line > last_lines.get(separator, 0):
                lines = map(top.__getitem__, range(line - 1, len(top)))
                reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
                try:
                    cells = next(reader)
                except csv.Error:  # a title may have a stray quote
                    splits.append(split(line, text, separator))
                else:
                    last = last_lines[separator] = line + reader.line_num - 1
                    splits.append(_split(line, "".join(top[line - 1 : last]), separator, cells))
    return splits


def first_row(splits: list[Split], width: int) -> Split:
    """In a file with no header. Its separator is the one that gives the most rows of this width."""
    wide = (each for each in splits if len(each.cells) >= width)
    fitting = Counter(each.separator for each in wide if not any(each.cells[width:]))
    if not fitting:
        found = max((len(each.cells) for each in splits), default=0)
        problem = f"its rows have {found}" if found else "it is empty"
        raise ValueError(f"--columns names {width}, but {problem}")
    # A separator that the file does not have leaves each line in one piece.
    separators = list(dict.fromkeys(each.separator for each in splits))
    separator = max(separators, key=fitting.__getitem__) if width > 1 else separators[0]
    return next(each for each in splits if each.separator == separator)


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
        if len(rival.cells) == len(header.cells) and header.cells[-1]:
            is_wider = False  # a title does not reach the last column, as ",id,name" does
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
    return header


def skipped_row(splits: list[Split], header: Split, is_exact: bool) -> Split | None:
    """A line above the header that is wide enough to be a row. `is_exact` counts empty cells."""
    for title in splits[: splits.index(header)]:
        is_full = len(title.names) >= len(header.names) and not title.names[0].startswith("#")
        is_as_wide = is_exact and len(title.cells) == len(header.cells)
        if title.separator == header.separator and (is_full or is_as_wide):
            return title
    return None
