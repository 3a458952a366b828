"""A table's lines as cells, with or without CSV's quoting."""

import csv
from collections.abc import Callable, Iterator
from itertools import chain


class Splitter:
    """Many programs write TSV with no quoting, which shows in a cell such as: "Quick" start."""

    def __init__(self, separator: str, padded: bool, warn: Callable[[int, str], None]) -> None:
        self.separator, self._padded, self._warn = separator, padded, warn
        reader = csv.reader([], delimiter=separator, skipinitialspace=padded, strict=True)
        self._dialect = reader.dialect
        self._has_quoting = None if separator == "\t" else True  # None until the file shows it

    def goes_on(self, text: str) -> bool:
        """Whether the line ends inside a cell in quotes, with no space before the first."""
        reader = csv.reader([text, ""], delimiter=self.separator)
        next(reader)
        return reader.line_num > 1 and self._has_quoting is not False

    def cells(self, line: int, text: str, following: Iterator[str]) -> list[str]:
        """Of the row that starts with `text`. A cell in quotes may go on in `following` lines."""
        plain = text.rstrip("\r\n").split(self.separator)
        if self._has_quoting is False or not ('"' in text or (self._padded and " " in text)):
            return plain
        reader = csv.reader(chain([text], following), self._dialect)
        try:
            cells = next(reader)
        except csv.Error as error:
            if self._has_quoting or reader.line_num > 1 or "expected after" not in str(error):
                problem = f"a quote is unclosed or misplaced ({error})"
                raise ValueError(f"line {line}: {problem}") from None
            self._has_quoting = False
            return plain
        if not self._has_quoting and any(cell.startswith('"') for cell in plain):
            self._has_quoting = True
        if reader.line_num > 1 and self.separator == "\t" and "\t" in "".join(cells):
            self._warn(line, "opens a quote that joins what could be several rows")
        return cells
