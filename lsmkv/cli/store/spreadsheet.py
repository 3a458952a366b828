"""The objects of a store as one CSV table, which is safe to open in a spreadsheet."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

from lsmkv._internals import decode_key
from lsmkv.cli.store import objects

Pairs = Iterable[tuple[bytes, bytes]]

_MOST_COLUMNS = 16_384  # as in Excel. It also bounds the memory that the header takes
# Some spreadsheets skip spaces first, and some accept the full-width forms of = + - and @.
_FORMULA = re.compile(r"[\t\r]|[\s\0]*[-=+@\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?")


class Spreadsheet:
    """It takes two passes over the same records: the first finds the columns."""

    def __init__(self, pairs: Pairs) -> None:
        self.defused = 0
        """How many cells got an apostrophe, so as not to be taken for formulas."""
        self._columns: dict[str, Any] = {}
        holding_the_key: list[str] | None = None
        for key, row in _rows(pairs):
            self._columns |= dict.fromkeys(row)
            if len(self._columns) >= _MOST_COLUMNS:
                raise ValueError(
                    f"the objects have {_MOST_COLUMNS:,} different fields or more, which is too "
                    "many for a spreadsheet. Leave out --csv"
                )
            candidates = row if holding_the_key is None else holding_the_key
            holding_the_key = [name for name in candidates if _text(row.get(name)) == key]
        self._key_column = None if holding_the_key else "key"
        while self._key_column is not None and self._key_column in self._columns:
            self._key_column = f"_{self._key_column}"

    def lines(self, pairs: Pairs) -> Iterator[str]:
        line = csv.writer(SimpleNamespace(write=str)).writerow  # it returns what `write` does
        added = [] if self._key_column is None else [self._key_column]
        yield line(map(self._cell, [*added, *self._columns]))
        for key, row in _rows(pairs):
            cells = map(row.get, self._columns)
            yield line(map(self._cell, [key, *cells] if added else cells))

    def _cell(self, value: Any) -> str:
        text = _text(value)
        if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
            self.defused += 1
            return f"'{text}"
        return text


def _rows(pairs: Pairs) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in pairs:
        document = objects.to_json(key, value)
        has_fields = isinstance(document, dict) and not objects.is_tag(document)
        yield decode_key(key), document if has_fields else {"value": document}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else json.dumps(value, ensure_ascii=False)
