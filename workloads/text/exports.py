"""What SQL clients, Markdown and R add to a table, and would otherwise pass for its rows."""

import re
from collections.abc import Callable

from workloads.text.header import Split

_RULE = re.compile(r"(?=.*(--|[|:]-|[─━═]))[-+|:= \u2500-\u257f]++\s*")
_UNDERLINE = re.compile(r"-[-|]*\s*")  # of a title, or of a header that can be read
_BARS = re.compile(r"[|│┃║]")
# As psql and sqlcmd write it in any language, and then MySQL and Oracle.
_ROW_COUNT = re.compile(r"\((\d{1,18}) [^\d()]+\)|(\d{1,18}) rows? (?:in set|selected)\b.*")
_TIMING = re.compile(r"Time: [\d.,]+ ms.*|Completion time: \d.*")
_UNQUOTED_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def is_underlined(header: Split, below: list[Split]) -> bool:
    """Whether the next line is dashes, as sqlcmd prints. A drawn table raises ValueError.

    Its cells are padded, and may be cut or wrapped, so it does not hold its values exactly.
    """
    if not below:
        return False
    names, dashes, *rows = map(_as_written, [header, *below[:2]])
    is_padded = any(cell != cell.strip() for row in (names, *rows) for cell in row)
    has_dashes = len(dashes) == len(names) and all(set(cell) == {"-"} for cell in dashes)
    fits = header.separator == "|" or list(map(len, dashes)) == list(map(len, names))
    if has_dashes and fits:
        if is_padded:
            raise _drawn(below[0])
        return True
    is_framed = header.separator in "| " or (len(names) == 1 and names != header.cells)
    if is_framed and _RULE.fullmatch(below[0].text):
        raise _drawn(below[0])
    return False


def refuse_if_drawn(splits: list[Split]) -> None:
    """For a file in which no header was found, as it has no separator that we know."""
    has_bars = any(_BARS.search(each.text) for each in splits)
    for each in splits:
        is_in_columns = has_bars or len(each.text.split()) > 1
        if is_in_columns and _RULE.fullmatch(each.text) and not _UNDERLINE.fullmatch(each.text):
            raise _drawn(each)


def check_row_names(header: Split, first: Split, warn: Callable[[int, str], None]) -> None:
    """R starts each row with a name that has no heading, which shifts the columns by one.

    Where the last cell is empty, that looks just like a separator at the end of the row.
    """
    if len(first.cells) != len(header.cells) + 1 or header.separator == " ":
        return
    advice = "as R writes them; save the table with row.names=FALSE"
    name, *cells = _as_written(first)
    # A program that quotes the number 1 for another reason would quote the other numbers too.
    is_from_r = first.cells[-1] or any(map(_UNQUOTED_NUMBER.fullmatch, cells))
    if name == '"1"' and header.text.startswith('"') and is_from_r:
        raise ValueError(f"line {first.line}: the rows start with row names, {advice}")
    if not first.cells[-1]:
        warn(
            first.line,
            "has one cell more than the header, and the last, which is empty, is dropped. That "
            f"shifts the columns if the rows start with row names, {advice}",
        )


def is_footer(cell: str, rows: int, width: int) -> bool:
    """For a line of one cell, below so many `rows`. In a table as narrow, it could be a row."""
    count = _ROW_COUNT.fullmatch(cell.strip())
    if width > 1:
        return bool(count or _TIMING.fullmatch(cell.strip()))
    return count is not None and int(count[1] or count[2]) == rows


def _as_written(record: Split) -> list[str]:
    return record.text.rstrip("\r\n").split(record.separator)


def _drawn(rule: Split) -> ValueError:
    return ValueError(
        f"line {rule.line}: this is a table drawn for people to read; export it as CSV, as "
        "psql --csv or sqlcmd -W -s, does"
    )
