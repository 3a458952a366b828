"""The rows of a CSV, TSV or JSON file as people save them, one at a time and with their lines.

It needs only the standard library, so that commands that read a table start quickly. Valid CSV
with rows of one width reads as the `csv` module reads it, or gets a message that says how not. In
other files too, a guess that could lose or change data gives a warning or an error.
"""

import csv
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import IO, Any, TypeVar

from workloads.text import exports
from workloads.text.cells import Splitter
from workloads.text.decoding import MARKS, is_undecoded, open_text
from workloads.text.header import (
    NoHeaderError,
    Split,
    choose_header,
    first_row,
    possible_splits,
    regular_table,
    skipped_row,
    split,
)
from workloads.text.json_rows import unwrapped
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
Lines = Iterator[tuple[int, str]]
NumberedRows = Iterator[tuple[int, Row]]

LONGEST_ROW = 128 << 20
TOTAL = re.compile(r"\s*(grand |sub)?(total|sum)s?:?\s*", re.IGNORECASE)

_HEADER_SEARCH_LINES = 50
_HEADER_SEARCH_LENGTH = 128 << 10
_SEPARATORS = ",\t;|"
_QUOTED = re.compile(r'"[^"]*"')
_UNQUOTED_CELL = re.compile(rf'[^"]*[{_SEPARATORS}]')


def plain_name(name: str) -> str:
    return re.sub(r"\(bytes\)|[\W_]", "", name.lower())


class Rows:
    """Read once, through `parsed`. A fault raises ValueError, starting "line N: ".

    A table's cells are its text, untouched. Its header is the line near the top that has every
    `required` name in any letter case, or with nothing required the first of the widest, and
    lines above that are titles. Given `names`, it has no header. JSON is objects, and keeps its
    types; the caller checks that each has what it needs. No row may have `longest` characters.

    `columns` is for a trace, of which only some columns matter. It maps each `plain_name` to the
    caller's own name, and any other name comes in quotes. Cells are then trimmed, and bytes that
    are not valid text come as surrogates. `unnamed` is for a file with no header: given the cells
    of a line near the top, it returns the columns' names if that line is a row.
    `other_format` is given the first lines and then all of them, and returns the rows if the file
    is in its format.
    """

    def __init__(
        self,
        source: IO[bytes],
        required: Collection[str] = (),
        columns: Mapping[str, str] | None = None,
        *,
        names: Sequence[str] = (),
        encoding: str | None = None,
        longest: int = LONGEST_ROW,
        unnamed: Callable[[list[str]], list[str] | None] = lambda _: None,
        other_format: Callable[[list[str], Lines], NumberedRows | None] = lambda *_: None,
    ) -> None:
        self.separator: str | None = None
        """None unless it is a table."""
        self.names: list[str] = []
        """A table's columns."""
        self.has_header = False
        self.line = 0
        """Of the row that `parsed` has reached."""
        self._text = open_text(source, encoding)
        self._required, self._unnamed, self._longest = required, unnamed, longest
        self._columns, self._is_trace = columns or {}, columns is not None
        self._given_names = list(names)
        self._renamed = functools.lru_cache(1024)(self._rename)
        self._warned: set[str] = set()
        csv.field_size_limit(max(csv.field_size_limit(), longest))
        top, json_line = self._read_top()
        if json_line:
            start = "".join(top[json_line - 1 :]).lstrip(MARKS)
            values = json_values(start, self._text, json_line, longest, not self._is_trace)
            self._rows = self._objects(values)
        else:
            self._rows = other_format(top, self._lines(top, 1)) or self._table(top)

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
        if not self._is_trace:
            return name
        with_unit = plain_name(name.replace("(", ""))  # "value (bytes)" is a size, not a value
        return self._columns.get(with_unit) or self._columns.get(plain_name(name), repr(name))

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

    def _read_top(self) -> tuple[list[str], int | None]:
        """The first lines, and the number of the line where JSON starts if that is what it is."""
        pieces = self._first_pieces()
        top: list[str] = []
        json_line = None
        for piece in pieces:
            top.append(piece)
            if STARTS_JSON.match(text := piece.lstrip(MARKS)):
                json_line = len(top)
                # A cell may start with a bracket. If this cannot be one, a pipe's row comes now.
                if not _UNQUOTED_CELL.match(text):
                    return top, json_line
            if text.strip() and not text.lstrip().startswith(COMMENTS):
                break
        top += itertools.islice(pieces, _HEADER_SEARCH_LINES)
        is_table = json_line and regular_table(top, _SEPARATORS, self._is_header)
        return top, None if is_table else json_line

    def _objects(self, values: Iterator[tuple[int, Any]]) -> NumberedRows:
        if self._given_names:
            raise ValueError("it is JSON, which names its own fields; leave out --columns")
        for line, fields in unwrapped(values, self._has_required, self._warn):
            if not isinstance(fields, dict):
                if not (assumed := self._unnamed([str(fields)])):
                    raise ValueError(f"line {line}: expected a JSON object, in braces")
                fields = {assumed[0]: fields}
            row = dict(zip(map(self._renamed, fields), fields.values(), strict=True))
            if len(row) < len(fields):
                self._refuse_repeats(list(map(self._renamed, fields)), line)
            yield line, row

    def _table(self, top: list[str]) -> NumberedRows:
        unmarked = [line.lstrip(MARKS) for line in top]
        splits = regular_table(unmarked, _SEPARATORS, self._is_header) or possible_splits(
            unmarked, _SEPARATORS + " " * self._is_trace
        )
        first, assumed = self._find_header(splits)
        self.separator, self.has_header = first.separator, not assumed
        is_padded = self.has_header and _is_padded(first)
        splitter = Splitter(first.separator, is_padded or self._is_trace, self._warn)
        records = self._records(self._lines(top, first.line), splitter)
        header = assumed or next(records)[1]
        names = [self._renamed(name.strip() or f"column {n}") for n, name in enumerate(header, 1)]
        self.names = names[: max(n for n, name in enumerate(header, 1) if name.strip())]
        if self.has_header:
            below = [each for each in splits if each.separator == first.separator]
            below = [each for each in below if each.line > first.line and each.names]
            if exports.is_underlined(first, below):
                self._warn(underline := below[0].line, "underlines the header, and is skipped")
                records = (record for record in records if record[0] != underline)
            elif below:
                exports.check_row_names(first, below[0], self._warn)
            if not self._is_trace:
                self._warn_of_changed_names(first.line, header, is_padded)
        self._refuse_repeats(names, first.line)
        return self._under_header(records, header, names)

    def _warn_of_changed_names(self, line: int, header: list[str], is_padded: bool) -> None:
        if is_padded:
            self._warn(line, "has a space after each separator, so such spaces are dropped")
        elif any(name != name.strip() for name in header):
            self._warn(line, "has spaces around a name, which are dropped")
        for number, name in enumerate(header, 1):
            if not name.strip():
                kept = " where it has a value" * (number > len(self.names))
                self._warn(line, f"has a column with no name, kept as 'column {number}'{kept}")
                break

    def _find_header(self, splits: list[Split]) -> tuple[Split, list[str] | None]:
        """The first record to read, and the columns' names if that is a row."""
        if not self._given_names and (header := choose_header(splits, self._is_header)):
            if title := skipped_row(splits, header, is_exact=not self._is_trace):
                self._warn(title.line, "is above the header, and is skipped")
            return header, None
        uncommented = [each for each in splits if not each.text.startswith("# ")]
        for row in uncommented:
            # With no header there are no titles, as a bad first row would pass for one.
            if assumed := self._unnamed(row.cells):
                return row._replace(line=uncommented[0].line), assumed
        if any("\0" in each.text for each in splits):
            raise ValueError("it is not a text file")
        exports.refuse_if_drawn(splits)
        if self._given_names:
            return first_row(splits, len(self._given_names)), self._given_names
        tables = [each for each in uncommented if each.names and each.separator != " "]
        widest = max(tables, key=lambda each: len(each.names), default=None)
        if self._required or self._is_trace or not widest:
            raise NoHeaderError(self._required, widest.names if widest else [])
        return widest, None

    def _is_header(self, line: Split) -> bool:
        if not self._required or not self._has_required(line.names):
            return False
        if line.separator != " " or not self._is_trace:
            return True
        # A title has spaces too, so one known name among others does not make it a header.
        all_known = all(plain_name(name) in self._columns for name in line.names)
        return (all_known or len(self._required) > 1) and not line.names[0].startswith("#")

    def _lines(self, top: list[str], first: int) -> Lines:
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

    def _records(self, lines: Lines, splitter: Splitter) -> Iterator[_Record]:
        """The cells of each row that is no comment. An empty line has none."""
        following = (text.rstrip("\x1a") for _, text in lines)
        for line, marked in lines:
            text = marked.strip(MARKS)
            if 0 < len(text) < len(marked) and not self._is_trace:
                self._warn(line, "has a byte-order mark or a Ctrl-Z, which is dropped")
            if not text.strip("\r\n"):
                yield line, []
                continue
            is_marked = self.names and text.lstrip().startswith(COMMENTS)
            may_be_comment = is_marked and not splitter.goes_on(text)
            if not (may_be_comment and self._is_comment(split(line, text, splitter.separator))):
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
    ) -> NumberedRows:
        """`names` goes on past `self.names` if the header ends with empty cells."""
        width, blank, count = len(self.names), 0, 0
        for line, cells in records:
            if not "".join(cells).strip():
                blank = line
                if len(cells) == len(header) and not self._is_trace:
                    self._warn(line, "has only empty cells and is skipped, as is any other like it")
                continue
            if cells == header or (not count and self._is_given_header(cells)):
                self._warn(line, "repeats the header and is skipped, as is any other like it")
                continue
            if len(cells) == 1 and exports.is_footer(cells[0], count, width):
                self._warn(line, "is skipped as a footer, as is any other like it")
                continue
            if blank and count and width == 1 and self._is_trace:  # it may be a missing value
                self._warn(blank, "is blank and is skipped; write 0 for none")
            blank, count = 0, count + 1
            if len(cells) < width:  # some spreadsheets leave out the empty cells at the end
                if len(cells) == 1 and not self._is_trace and self._has_required(names[:1]):
                    self._warn(line, "has one cell, so it could be a note, but is read as a row")
                cells += [""] * (width - len(cells))
            elif len(cells) == width or not "".join(cells[width:]).strip():
                del cells[width:]
            elif len(cells) > len(names):
                raise ValueError(
                    f"line {line}: {len(cells)} values under {width} column names; "
                    f"put quotes around a value that contains {self.separator!r}"
                )
            elif self._is_trace:
                self._warn(line, "has a value in a column with no name")
            yield line, dict(zip(names, cells, strict=False))

    def _is_given_header(self, cells: list[str]) -> bool:
        return list(map(plain_name, cells)) == list(map(plain_name, self._given_names))


def _is_padded(header: Split) -> bool:
    """Spaces after separators are padding only if the header has one after each."""
    separator = header.separator
    unquoted = _QUOTED.sub("_", header.text).rstrip(f"\r\n {separator}")
    return separator == " " or 0 < unquoted.count(separator) == unquoted.count(f"{separator} ")
