"""Read a trace of flush lengths and read weights, from CSV or JSON Lines, as people save them."""

import warnings
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from workloads.text.header import NoHeaderError
from workloads.text.numbers import EITHER_WAY, PLAIN, Notation, ambiguous, read_number
from workloads.text.rows import TOTAL, Row, Rows

MOST_STEPS = 1_000_000
_MOST_VALUE = 1e100
_NAMES_LISTED = 20

_COLUMNS = {
    "length": "length",
    "lengths": "length",
    "reads": "reads",
    "read": "reads",
    "readweight": "read_weight",
    "readweights": "read_weight",
}
_EXPECTED = (
    "expected one length per line, or a first line that names the columns, such as length,reads"
)


# For each column, its numbers as they were written, each with its first line.
_Written = dict[str, dict[str, int]]


class Trace(NamedTuple):
    lengths: list[float]
    reads: list[float]


def read_trace(path: Path) -> Trace:
    """Read `length` and, if it is there, `reads`. Raises ValueError with the line at fault."""
    try:
        with path.open("rb") as file:
            return _read_steps(file)
    except NoHeaderError as error:
        found = f"found {','.join(error.names)[:60]!r}" if error.names else "no steps"
        raise ValueError(f"{path}: {found}; {_EXPECTED}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_steps(file: IO[bytes]) -> Trace:
    rows = Rows(file, ["length"], _COLUMNS, unnamed=_single_column)
    # Spreadsheets that put semicolons between cells write decimal commas, and those that put
    # commas there write points. With any other separator, only the numbers can tell.
    usual_decimal = "" if rows.separator == ";" else "."
    is_certain = rows.separator is None or (rows.separator == "," and len(rows.names) > 1)
    written: _Written = {"length": {}, "reads": {}}
    unused: set[str] = set()

    notation, trace = Notation(), Trace([], [])
    # The step, line, column and text of each number such as 1,200, which a later one may settle.
    undecided: list[tuple[int, int, str, str]] = []

    def amount(cell: Any, name: str) -> float:
        if not is_certain:
            written[name].setdefault(str(cell), rows.line)
        if notation.note(cell):
            undecided.append((len(trace.lengths), rows.line, name, cell))
            return 0
        return _amount(cell, name)

    def step(row: Row) -> tuple[float, float]:
        length = row.pop("length", None)
        reads = row.pop("reads" if "reads" in row else "read_weight", 0)
        if row and rows.separator and any(map(TOTAL.fullmatch, row.values())):
            raise ValueError("a row of totals is not a step; delete it")
        if len(unused) < _NAMES_LISTED:
            unused.update(row)
        return amount(length, "length"), amount(reads, "reads")

    for length, reads in rows.parsed(step):
        if len(trace.lengths) == MOST_STEPS:
            raise ValueError(f"more than {MOST_STEPS:,} steps, which is the limit")
        trace.lengths.append(length)
        trace.reads.append(reads)
    if not trace.lengths:
        raise ValueError(f"no steps; {_EXPECTED}")
    decimal = notation.decimal or usual_decimal
    for number, line, name, cell in undecided:
        column = trace.lengths if name == "length" else trace.reads
        try:
            column[number] = _amount(cell, name, notation.thousands, decimal)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if not notation.decimal:
        _check_points(written)
    if unused:
        names = ", ".join(sorted(unused)[:_NAMES_LISTED])
        warnings.warn(f"these columns are not used: {names}", stacklevel=3)
    return trace


def _single_column(cells: list[str]) -> list[str] | None:
    """With no header, only a single column is beyond doubt."""
    return ["length"] if len(cells) == 1 and PLAIN.fullmatch(cells[0]) else None


def _amount(cell: Any, name: str, thousands: str = "", decimal: str = "") -> float:
    if cell is None or cell == "":
        raise ValueError(f"{name} is missing; write 0 for none")
    value = read_number(cell, name, thousands=thousands, decimal=decimal)
    if not 0 <= value <= _MOST_VALUE:
        problem = (
            "negative" if value < 0 else f"over {_MOST_VALUE}" if value > 0 else "not a number"
        )
        raise ValueError(f"{name} {str(cell)[:40]!r} is {problem}")
    return int(value) if value == int(value) else value


def _check_points(written: _Written) -> None:
    """A number such as 12.000 was read as a decimal. Only the other numbers can bear that out."""
    with_points = (text for text in chain(*written.values()) if "." in text)
    if any(PLAIN.fullmatch(text) and not EITHER_WAY.fullmatch(text) for text in with_points):
        return
    for name, lines in written.items():
        if doubtful := list(filter(EITHER_WAY.fullmatch, lines)):
            text = next((text for text in doubtful if text.endswith("0")), doubtful[0])
            doubt = f"line {lines[text]}: {ambiguous(text, name)}"
            # What writes 850 with no decimals would not write 12 with three.
            if text.endswith("0") and len(doubtful) < len(lines):
                raise ValueError(doubt)
            warnings.warn(f"{doubt}. It is read as a decimal", stacklevel=4)
