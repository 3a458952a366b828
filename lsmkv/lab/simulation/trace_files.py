"""Read a trace of flush lengths and read weights, from CSV or JSON Lines, as people save them."""

import csv
import io
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

MOST_STEPS = 1_000_000
_MOST_BYTES = 256 << 20
_MOST_VALUE = 1e100
_HEADER_SEARCH_LINES = 20

_COLUMNS = {"length": "length", "lengths": "length", "reads": "reads", "read": "reads"}
_COMMENT = re.compile(r"#(\s|$)")  # With no space, it may be a spreadsheet's error, such as #N/A.
_TOTAL = re.compile(r"(grand |sub)?(total|sum)s?:?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")

# A step's line in the file, and its values by column name.
_Row = tuple[int, dict[str, str]]


class Trace(NamedTuple):
    lengths: list[float]
    reads: list[float]


def read_trace(path: Path) -> Trace:
    """Read `length` and, if it is there, `reads`. Raises ValueError with the line at fault."""
    try:
        text = _read_text(path)
        if re.match(r"\s*(\{|\[\s*[\[{\]\d-])", text):
            separator, rows = ",", _json_rows(text)
        else:
            separator, rows = _table_rows(text)
        trace = Trace([], [])
        for line, row in rows:
            if len(trace.lengths) == MOST_STEPS:
                raise ValueError(f"more than {MOST_STEPS:,} steps, which is the limit")
            trace.lengths.append(_amount(row.get("length", ""), "length", line, separator))
            trace.reads.append(_amount(row.get("reads", "0"), "reads", line, separator))
        if not trace.lengths:
            raise ValueError("no steps: expected a column named length, and optionally reads")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return trace


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"larger than {_MOST_BYTES >> 20} MiB, which is the limit")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("a workbook or a compressed file; save it as CSV or JSON Lines")
    # Only ASCII names and digits are used, so notes in a legacy code page can do no harm.
    text = data.decode(json.detect_encoding(data), errors="replace")
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _json_rows(text: str) -> Iterator[_Row]:
    """JSON values one after another, or one array of them: objects, or bare lengths."""
    # Numbers stay as text, for the checks that a table's cells get.
    decoder = json.JSONDecoder(parse_int=str, parse_float=_unmistakable, parse_constant=str)
    between = re.compile(r"[\s,]*")
    text = text.rstrip()
    if re.fullmatch(r"\s*\[[^\[]*\]", text) or re.match(r"\s*\[\s*\{", text):
        text = text.replace("[", " ", 1).removesuffix("]")
    line, start, end = 1, 0, 0
    while (gap := between.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = decoder.raw_decode(text, start)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"line {line}: not JSON: {getattr(error, 'msg', error)}") from None
        if isinstance(value, list):
            raise ValueError(f'line {line}: expected a step such as {{"length": 10, "reads": 2}}')
        fields = value if isinstance(value, dict) else {"length": value}
        columns = _find_columns(list(fields), line)
        cells = ["" if cell is None else str(cell) for cell in fields.values()]
        yield line, {name: cells[index] for name, index in columns.items()}


def _unmistakable(number: str) -> str:
    return number if "e" in number.lower() else number + "e0"


def _table_rows(text: str) -> tuple[str, Iterator[_Row]]:
    """The separator is the one under which a line near the top names the length column."""
    for line in itertools.islice(filter(str.strip, io.StringIO(text)), _HEADER_SEARCH_LINES):
        for separator in ",;\t| ":
            cells = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True))
            columns = _find_columns(cells, None)
            # Split at spaces, a title such as "Flush length by hour" would pass for a header.
            if "length" in columns and (separator != " " or len(cells) == len(columns)):
                if len(cells) == 1:
                    _warn_of_a_gap(text)
                return separator, _rows_under(line, text, separator)
    _warn_of_a_gap(text)
    return ",", _bare_rows(text)


def _warn_of_a_gap(text: str) -> None:
    """In a single column, a missing value looks like a blank line."""
    if gap := re.search(r'(?<=\w)"?\n(?:"")? *\n[\s"]*\d', text):
        line = text.count("\n", 0, gap.start()) + 2
        warnings.warn(f"line {line} is blank and is skipped; write 0 for none", stacklevel=2)


def _rows_under(header: str, text: str, separator: str) -> Iterator[_Row]:
    lines = io.StringIO(text)
    skipped = next(number for number, line in enumerate(lines) if line == header)
    reader = csv.reader(
        itertools.chain([header], lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    names = next(reader)
    columns = _find_columns(names, skipped + 1)
    try:
        for cells in reader:
            line = skipped + reader.line_num
            if not "".join(cells).strip() or _COMMENT.match(cells[0]) or cells == names:
                continue
            if "".join(cells[len(names) :]).strip():
                raise ValueError(
                    f"line {line}: {len(cells)} values under {len(names)} column names; "
                    f"a number must not contain {separator!r}"
                )
            if any(_TOTAL.fullmatch(cell.strip()) for cell in cells):
                raise ValueError(f"line {line}: a row of totals is not a step; delete it")
            cells += [""] * len(names)
            yield line, {name: cells[index] for name, index in columns.items()}
    except csv.Error as error:
        raise ValueError(f"line {skipped + reader.line_num}: {error}") from None


def _bare_rows(text: str) -> Iterator[_Row]:
    """With no header, only a single column is beyond doubt."""
    first = True
    for line, cell in enumerate(map(str.strip, io.StringIO(text)), 1):
        if not cell or _COMMENT.match(cell):
            continue
        if not _PLAIN.fullmatch(cell.strip('"')) and (first or re.search(r"[,;\s]", cell)):
            raise ValueError(
                f"line {line}: found {cell[:60]!r}; expected one length per line, or a first line "
                "that names the columns, such as length,reads"
            )
        first = False
        yield line, {"length": cell.strip('"')}


def _find_columns(names: list[str], line: int | None) -> dict[str, int]:
    """Where length and reads are. Given the line, it refuses a name that is there twice."""
    columns: dict[str, int] = {}
    for index, name in enumerate(names):
        if column := _COLUMNS.get(name.strip().strip("'#").strip().lower()):
            if column in columns and line:
                raise ValueError(f"line {line}: two columns are named {column}")
            columns[column] = index
    return columns


def _amount(cell: str, column: str, line: int, separator: str) -> float:
    text = cell.strip()
    if text.isascii() and text.isdigit() and len(text) < 100:
        return int(text)
    shown = f"line {line}: {column} {text.removesuffix('e0')[:40]!r}"
    if not text:
        raise ValueError(f"line {line}: {column} is missing; write 0 for none")
    # Spreadsheets that separate cells with semicolons may group digits with points.
    if _EITHER_WAY.fullmatch(text) and ("," in text or separator == ";"):
        whole, fraction = re.split("[.,]", text)
        raise ValueError(
            f"{shown} is ambiguous; write {whole}{fraction} or {whole}.{fraction}0, or save the "
            "file with decimal points and no thousands separators"
        )
    text = text.replace("−", "-")
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text := text.replace(",", ".")):
        raise ValueError(f"{shown} is not a number")
    if not 0 <= (value := float(text)) <= _MOST_VALUE:
        raise ValueError(f"{shown} is {'negative' if value < 0 else f'over {_MOST_VALUE}'}")
    return int(value) if value.is_integer() else value
