"""The rows of a CSV, TSV or JSON file as people save them, one at a time and with their lines.

It needs only the standard library, so that commands that read a table start quickly.
"""

import csv
import functools
import itertools
import json
import re
from collections.abc import Callable, Collection, Iterator
from typing import IO, Any

from workloads.text.decoding import is_undecoded, open_text

Row = tuple[int, dict[str, Any]]

_CHUNK = 1 << 16
_HEADER_SEARCH_LINES = 50
_HEADER_SEARCH_LENGTH = 128 << 10
_SEPARATORS = ",\t;|"

# Joining files leaves a byte-order mark at the start of each, and DOS tools end one with Ctrl-Z.
_MARKS = "\ufeff\x1a"
_COMMENTS = ("#", "//", "```")
_STARTS_JSON = re.compile(r"\s*(\{|\[\s*([\[{\]]|$))")
_BETWEEN_OBJECTS = re.compile(rf"(?:[\s,{_MARKS}]+|(?:#|//|```).*\n)*+")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)', re.IGNORECASE)
_NOT_TEXT = "it is not valid UTF-8 text; save the file as UTF-8"


class NoHeaderError(ValueError):
    """No line near the top names the required columns. `names` are those of the likeliest line."""

    def __init__(self, required: Collection[str], names: list[str]) -> None:
        found = f"found {', '.join(name[:40] for name in names[:20])}" if names else "it is empty"
        super().__init__(f"expected a line that names the columns {', '.join(required)}; {found}")
        self.names = names


class Rows:
    """Iterate once for `(line, {name: cell})`. A fault raises ValueError, starting "line N: ".

    A table's cells are its text, untouched, and a short row lacks its last names. Its header is
    the first line that has every `required` name in any letter case, and lines above that are
    titles. With nothing required it is the first of the widest lines near the top. JSON is objects
    one after another, or an array of them, and keeps its types; the caller checks that each has
    what it needs. No row may have `longest` characters.

    `rename` turns each name, once trimmed, into the caller's own. `strict=False` lets through
    bytes that are not valid text, as surrogates. `unnamed` is for a table with no header: given
    the cells of a line near the top, it returns the columns' names if that line is a row.
    """

    def __init__(
        self,
        source: IO[bytes],
        required: Collection[str] = (),
        rename: Callable[[str], str] = str,
        *,
        encoding: str | None = None,
        strict: bool = True,
        longest: int = 128 << 20,
        unnamed: Callable[[list[str]], list[str] | None] = lambda _: None,
    ) -> None:
        self.separator: str | None = None
        """None for JSON."""
        self.names: list[str] = []
        """A table's columns."""
        self._text, self._strict = open_text(source, encoding), strict
        self._unnamed, self._longest = unnamed, longest
        self._rename = functools.lru_cache(1024)(lambda name: rename(name.strip()))
        pieces = self._first_pieces()
        top: list[str] = []
        for piece in pieces:
            if _STARTS_JSON.match(piece):
                self._rows = self._objects(piece, len(top) + 1)
                return
            top.append(piece)
            if piece.strip() and not piece.lstrip().startswith(_COMMENTS):
                break
        self._rows = self._table([*top, *itertools.islice(pieces, _HEADER_SEARCH_LINES)], required)

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def _first_pieces(self) -> Iterator[str]:
        """Lines, up to a total length. The last may be cut, as a file may be one endless line."""
        left = _HEADER_SEARCH_LENGTH
        while left and (piece := self._text.readline(left)):
            left -= len(piece)
            yield piece.lstrip(_MARKS)

    def _lines(self, top: list[str]) -> Iterator[str]:
        for line in top:
            yield line if line.endswith("\n") else line + self._text.readline(self._longest)
        yield from iter(lambda: self._text.readline(self._longest), "")

    def _table(self, top: list[str], required: Collection[str]) -> Iterator[Row]:
        csv.field_size_limit(max(csv.field_size_limit(), self._longest))
        above, separator, assumed = self._find_header(top, required)
        header = top[above]
        # Spaces after separators are padding only if the header has them too.
        padded = separator == " " or f"{separator} " in header
        rest = self._checked(self._lines(top[above:]), above + 1)
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=padded, strict=True)
        written = assumed or _next_cells(reader, above + 1) or []
        names = [self._rename(name) for name in written]
        while names and not names[-1]:
            names.pop()
        self.names = [name or f"column {n}" for n, name in enumerate(names, 1)]
        self.separator = separator
        _refuse_repeats(self.names, above + 1)
        return self._cells(reader, written, above)

    def _find_header(
        self, top: list[str], required: Collection[str]
    ) -> tuple[int, str, list[str] | None]:
        """The index of the first line to read, the separator, and the names if it is a row."""
        # A title has spaces too, so one name alone does not show that they are separators.
        separators = _SEPARATORS + " " * (len(required) > 1)
        wanted = {name.casefold() for name in required}
        widest: list[str] = []
        place = headless = None
        first = 0  # with no header there are no titles, as a bad first row would pass for one
        for index, line in enumerate(top):
            if declared := _SEPARATOR_LINE.match(line):
                separators, first = declared[1], index + 1
                continue
            matches = []
            for separator in separators.replace(" ", "") if line.startswith("#") else separators:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                names = [cell.strip() for cell in cells if cell.strip()]
                if required and wanted <= {self._rename(name).casefold() for name in names}:
                    matches.append((len(names), separator))
                elif not headless and (assumed := self._unnamed(names)):
                    headless = first, separator, assumed
                if len(names) > len(widest) and separator != " " and not line.startswith("# "):
                    widest, place = names, (index, separator, None)
            if matches:
                return index, max(matches, key=lambda match: match[0])[1], None
        if headless:
            return headless
        if any("\0" in line for line in top):
            raise ValueError("it is not a text file")
        if required or not place:
            raise NoHeaderError(required, widest)
        return place

    def _checked(self, lines: Iterator[str], first: int) -> Iterator[str]:
        for number, line in enumerate(lines, first):
            if len(line) >= self._longest:
                raise _too_long(number, self._longest)
            if self._strict and is_undecoded(line):
                raise ValueError(f"line {number}: {_NOT_TEXT}")
            yield line.strip(_MARKS)

    def _cells(self, reader: Any, header: list[str], above: int) -> Iterator[Row]:
        names, width = self.names, len(self.names)
        while (cells := _next_cells(reader, line := above + reader.line_num + 1)) is not None:
            if cells == header or not "".join(cells).strip():
                continue
            if len(cells) < width and cells[0].startswith("# " if cells[1:] else _COMMENTS):
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                raise ValueError(
                    f"line {line}: {len(cells)} values under {width} column names; "
                    f"put quotes around a value that contains {self.separator!r}"
                )
            yield line, dict(zip(names, cells, strict=False))

    def _objects(self, text: str, line: int) -> Iterator[Row]:
        decode = json.JSONDecoder(object_pairs_hook=_without_repeats).raw_decode
        at, last, ended, in_array = 0, line, False, False
        while True:
            start = _BETWEEN_OBJECTS.match(text, at).end()  # type: ignore[union-attr]
            line, at = line + text.count("\n", at, start), start
            if text.startswith("]" if in_array else "[", at):
                at, in_array = at + 1, not in_array
                continue
            if at == len(text):  # a line at a time, so that a row from a pipe comes at once
                text, at = "" if ended else self._text.readline(_CHUNK), 0
                if not text:
                    break
                continue
            try:
                value, end = decode(text, at)
            except json.JSONDecodeError as error:
                if self._strict and is_undecoded(text[at : error.pos + 1]):
                    raise ValueError(f"line {line}: {_NOT_TEXT}") from None
                if ended or not _may_go_on(error):
                    problem = error.msg.removesuffix(" at").lower()
                    raise ValueError(f"line {line}: it is not JSON ({problem})") from None
                if len(text) - at >= self._longest:
                    raise _too_long(line, self._longest) from None
                more = self._text.read(max(_CHUNK, len(text) - at))
                text, at, ended = text[at:] + (more or "\n"), 0, not more
                continue
            except RecursionError:
                raise ValueError(f"line {line}: it is nested too deeply") from None
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
            if not isinstance(value, dict):
                raise ValueError(f"line {line}: expected a JSON object, in braces")
            if self._strict and is_undecoded(text[at:end]):
                raise ValueError(f"line {line}: {_NOT_TEXT}")
            row = dict(zip(map(self._rename, value), value.values(), strict=True))
            if len(row) < len(value):
                _refuse_repeats(list(map(self._rename, value)), line)
            yield (last := line), row
            line, at = line + text.count("\n", at, end), end
        if in_array:
            raise ValueError(f"line {last}: the file ends before its JSON array does")


def _next_cells(reader: Any, line: int) -> list[str] | None:
    try:
        return next(reader, None)
    except csv.Error as error:
        raise ValueError(f"line {line}: a quote is unclosed or misplaced ({error})") from None


def _may_go_on(error: json.JSONDecodeError) -> bool:
    """Whether more text could mend it: it is at the end, or in an unfinished string or comment."""
    if error.doc.find("\n", error.pos) >= 0:
        return False
    unfinished = error.msg.startswith("Unterminated") or error.doc.startswith(_COMMENTS, error.pos)
    return unfinished or len(error.doc) - error.pos < len("\\ud800\\udc00")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError(_repeated([name for name, _ in pairs]))
    return fields


def _refuse_repeats(names: list[str], line: int) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"line {line}: {_repeated(names)}")


def _repeated(names: list[str]) -> str:
    name = next(a for a, b in itertools.pairwise(sorted(names)) if a == b)
    return f"more than one field is named {name[:40]!r}"


def _too_long(line: int, longest: int) -> ValueError:
    return ValueError(f"line {line}: a row is over {longest >> 20} MiB, which is the limit")
