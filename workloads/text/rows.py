"""The rows of a CSV, TSV or JSON file as people save them, one at a time and with their lines.

It needs only the standard library, so that commands that read a table start quickly. A guess
that could lose or change data gives a warning or an error.
"""

import csv
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import IO, Any, TypeVar

from workloads.text.cells import Splitter
from workloads.text.decoding import MARKS, is_undecoded, open_text
from workloads.text.header import NoHeaderError, Split, choose_header, possible_splits, split
from workloads.text.json_values import (
    COMMENTS,
    NOT_UTF_8,
    STARTS_JSON,
    json_values,
    refuse_repeats,
    too_long,
)

Row = dict[str, Any]
Parsed = TypeVar("Parsed")
_Record = tuple[int, list[str]]  # a line's number, and its cells

LONGEST_ROW = 128 << 20
TOTAL = re.compile(r"\s*(grand |sub)?(total|sum)s?:?\s*", re.IGNORECASE)

_HEADER_SEARCH_LINES = 50
_HEADER_SEARCH_LENGTH = 128 << 10
_SEPARATORS = ",\t;|"
_QUOTED = re.compile(r'"[^"]*"')


def plain_name(name: str) -> str:
    return re.sub(r"\(bytes\)|[\W_]", "", name.lower())


class Rows:
    """Read once, through `parsed`. A fault raises ValueError, starting "line N: ".

    A table's cells are its text, untouched. Its header is the line near the top that has every
    `required` name in any letter case, or with nothing required the first of the widest, and
    lines above that are titles. JSON is objects, and keeps its types; the caller checks that each
    has what it needs. No row may have `longest` characters.

    `columns` is for a trace, of which only some columns matter. It maps each `plain_name` to the
    caller's own name, and any other name comes in quotes. Cells are then trimmed, and bytes that
    are not valid text come as surrogates. `unnamed` is for a file with no header: given the cells
    of a line near the top, it returns the columns' names if that line is a row.
    """

    def __init__(
        self,
        source: IO[bytes],
        required: Collection[str] = (),
        columns: Mapping[str, str] | None = None,
        *,
        encoding: str | None = None,
        longest: int = LONGEST_ROW,
        unnamed: Callable[[list[str]], list[str] | None] = lambda _: None,
    ) -> None:
        self.separator: str | None = None
        """None for JSON."""
        self.names: list[str] = []
        """A table's columns."""
        self.line = 0
        """Of the row that `parsed` has reached."""
        self._text = open_text(source, encoding)
        self._required, self._unnamed, self._longest = required, unnamed, longest
        self._columns, self._is_trace = columns or {}, columns is not None
        self._renamed = functools.lru_cache(1024)(self._rename)
        self._warned: set[str] = set()
        pieces = self._first_pieces()
        top: list[str] = []
        for piece in pieces:
            if STARTS_JSON.match(text := piece.lstrip(MARKS)):
                values = json_values(text, self._text, len(top) + 1, longest, not self._is_trace)
                self._rows = self._objects(values)
                return
            top.append(piece)
            if text.strip() and not text.lstrip().startswith(COMMENTS):
                break
        self._rows = self._table([*top, *itertools.islice(pieces, _HEADER_SEARCH_LINES)])

    def parsed(self, parse: Callable[[Row], Parsed]) -> Iterator[Parsed]:
        """What `parse` makes of each `{name: cell}`. Its ValueError gets the row's line."""
        for line, row in self._rows:
            self.line = line
            try:
                yield parse(row)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None

    def _rename(self, name: str) -> str:
        name = name.strip()
        return self._columns.get(plain_name(name), repr(name)) if self._is_trace else name

    def _refuse_repeats(self, names: list[str], line: int) -> None:
        used = (name for name in names if not self._is_trace or name in self._columns.values())
        refuse_repeats(used, f"line {line}: ")

    def _has_required(self, names: Collection[str]) -> bool:
        found = {self._renamed(name).casefold() for name in names}
        return all(name.casefold() in found for name in self._required)

    def _warn(self, line: int, guess: str) -> None:
        if guess not in self._warned:
            self._warned.add(guess)
            warnings.warn(f"line {line} {guess}", stacklevel=2)

    def _first_pieces(self) -> Iterator[str]:
        """Lines, up to a total length. The last may be cut, as a file may be one endless line."""
        left = _HEADER_SEARCH_LENGTH
        while left and (piece := self._text.readline(left)):
            left -= len(piece)
            yield piece

    def _objects(self, values: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Row]]:
        may_wrap = True
        for line, value in values:
            inner = self._wrapped(value, line) if may_wrap else None
            may_wrap = inner is not None
            for fields in inner or [value]:
                if not isinstance(fields, dict):
                    if not (assumed := self._unnamed([str(fields)])):
                        raise ValueError(f"line {line}: expected a JSON object, in braces")
                    fields = {assumed[0]: fields}
                row = dict(zip(map(self._renamed, fields), fields.values(), strict=True))
                if len(row) < len(fields):
                    self._refuse_repeats(list(map(self._renamed, fields)), line)
                yield line, row

    def _wrapped(self, value: Any, line: int) -> list[Any] | None:
        """The rows in an object such as {"data": [...]}, which is how web services send them."""
        if not isinstance(value, dict) or self._has_required(value):
            return None
        lists = [items for items in value.values() if self._is_list_of_rows(items)]
        if len(lists) == 1 < len(value):
            self._warn(line, "has a list of rows, which is read, and other fields, which are not")
        return lists[0] if len(lists) == 1 else None

    def _is_list_of_rows(self, items: Any) -> bool:
        first = items[0] if items and isinstance(items, list) else None
        return isinstance(first, dict) and self._has_required(first)

    def _table(self, top: list[str]) -> Iterator[tuple[int, Row]]:
        csv.field_size_limit(max(csv.field_size_limit(), self._longest))
        first, separator, assumed = self._find_header([line.lstrip(MARKS) for line in top])
        self.separator = separator
        # Spaces after separators are padding only if the header has one after each.
        unquoted = _QUOTED.sub("_", top[first - 1]).rstrip(f"\r\n {separator}")
        is_padded = 0 < unquoted.count(separator) == unquoted.count(f"{separator} ")
        splitter = Splitter(separator, is_padded or separator == " " or self._is_trace, self._warn)
        records = self._records(self._lines(top, first), splitter)
        header = assumed or next(records)[1]
        names = [self._renamed(name.strip() or f"column {n}") for n, name in enumerate(header, 1)]
        self.names = names[: max(n for n, name in enumerate(header, 1) if name.strip())]
        self._refuse_repeats(names, first)
        return self._under_header(records, header, names)

    def _find_header(self, top: list[str]) -> tuple[int, str, list[str] | None]:
        """The first line to read, the separator, and the columns' names if that line is a row."""
        splits = possible_splits(top, _SEPARATORS + " " * self._is_trace)
        if header := choose_header(splits, self._is_header):
            return header.line, header.separator, None
        uncommented = [each for each in splits if not top[each.line - 1].startswith("# ")]
        for row in uncommented:
            # With no header there are no titles, as a bad first row would pass for one.
            if assumed := self._unnamed(row.cells):
                return uncommented[0].line, row.separator, assumed
        if any("\0" in text for text in top):
            raise ValueError("it is not a text file")
        tables = [each for each in uncommented if each.names and each.separator != " "]
        widest = max(tables, key=lambda each: len(each.names), default=None)
        if self._required or self._is_trace or not widest:
            raise NoHeaderError(self._required, widest.names if widest else [])
        return widest.line, widest.separator, None

    def _is_header(self, line: Split) -> bool:
        if not self._required or not self._has_required(line.names):
            return False
        if line.separator != " " or not self._is_trace:
            return True
        # A title has spaces too, so one known name among others does not make it a header.
        all_known = all(plain_name(name) in self._columns for name in line.names)
        return (all_known or len(self._required) > 1) and not line.names[0].startswith("#")

    def _lines(self, top: list[str], first: int) -> Iterator[tuple[int, str]]:
        """The whole lines from number `first` on, with their numbers."""
        read = functools.partial(self._text.readline, self._longest)
        last = top[-1] if top[-1].endswith("\n") else top[-1] + read()
        lines = itertools.chain(top[:-1], re.split(r"(?<=\r)(?=[^\n])", last), iter(read, ""))
        for line, text in itertools.islice(enumerate(lines, 1), first - 1, None):
            if len(text) >= self._longest:
                raise too_long(line, self._longest)
            if not self._is_trace and is_undecoded(text):
                raise ValueError(f"line {line}: {NOT_UTF_8}")
            yield line, text

    def _records(self, lines: Iterator[tuple[int, str]], splitter: Splitter) -> Iterator[_Record]:
        """The cells of each row that is no comment."""
        following = (text.rstrip("\x1a") for _, text in lines)
        for line, text in lines:
            text = text.strip(MARKS)
            is_marked = self.names and text.lstrip().startswith(COMMENTS)
            if not (is_marked and self._is_comment(split(line, text, splitter.separator))):
                cells = splitter.cells(line, text, following)
                yield line, list(map(str.strip, cells)) if self._is_trace else cells

    def _is_comment(self, marked: Split) -> bool:
        """For a line that starts as a comment does, which a row may do too."""
        line, cells, width = marked.line, marked.cells, len(self.names)
        if len(cells) == 1 < width:
            is_comment = True
        elif not re.match(r"#(\s|$)", cells[0]):  # such as #1, or a spreadsheet's #N/A
            return False
        elif self._is_trace:  # in which only a key is free text
            is_comment = len(cells) != width or self.names[0] != "key"
        else:
            is_comment = not self._has_required(self.names[: len(cells)])
        if is_comment and (not self._is_trace or len(cells) == width > 1):
            self._warn(line, "is skipped as a comment, as is any other like it")
        elif not is_comment and len(cells) < width:
            self._warn(line, "could be a comment, but is read as a row, as is any other like it")
        return is_comment

    def _under_header(
        self, records: Iterator[_Record], header: list[str], names: list[str]
    ) -> Iterator[tuple[int, Row]]:
        """`names` goes on past `self.names` if the header ends with empty cells."""
        width, blank, any_row = len(self.names), 0, False
        for line, cells in records:
            if not "".join(cells).strip():
                blank = line
                continue
            if cells == header:
                self._warn(line, "repeats the header and is skipped, as is any other like it")
                continue
            if blank and any_row and width == 1 and self._is_trace:  # it may be a missing value
                self._warn(blank, "is blank and is skipped; write 0 for none")
            blank, any_row = 0, True
            if len(cells) < width:  # some spreadsheets leave out the empty cells at the end
                cells += [""] * (width - len(cells))
            elif len(cells) == width or not "".join(cells[width:]).strip():
                del cells[width:]
            elif len(cells) <= len(names):
                self._warn(line, "has a value in a column with no name")
            else:
                raise ValueError(
                    f"line {line}: {len(cells)} values under {width} column names; "
                    f"put quotes around a value that contains {self.separator!r}"
                )
            yield line, dict(zip(names, cells, strict=False))
