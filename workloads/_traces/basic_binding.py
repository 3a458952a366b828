"""The operations that YCSB's `basic` binding prints, between its properties and its report."""

import re
from collections.abc import Iterable

from workloads.text.decoding import MARKS
from workloads.text.rows import Lines, NumberedRows, Row

_WORDS = ("INSERT", "UPDATE", "READ", "SCAN", "DELETE")
_SIGNATURE = re.compile(
    rf"\*+ properties \*+\s*$|({'|'.join(_WORDS)}) [^\s,]+ [^\s,]+ (\d+ )?(\[ |< all fields)"
)
# A value may hold spaces and brackets, so the fields go on to the line's last bracket.
_OPERATION = re.compile(r"(\w+) (\S+) (\S+)(?: (\d+))?(?: \[ ?(.*?) ?\]| < all fields >)?\s*")


def is_printed(top: Iterable[str]) -> bool:
    return any(_SIGNATURE.match(text.lstrip(MARKS)) for text in top)


def printed_operations(top: list[str], lines: Lines) -> NumberedRows | None:
    """A trace's rows, or None if the first lines show that the file is something else."""
    return _rows(lines) if is_printed(top) else None


def _rows(lines: Lines) -> NumberedRows:
    first_table = None
    for line, marked in lines:
        text = marked.strip(MARKS).lstrip()
        if text.partition(" ")[0] not in _WORDS:
            continue
        if not (found := _OPERATION.fullmatch(text)):
            example = "INSERT usertable user1 [ field0=abc ]"
            raise ValueError(f"line {line}: it is cut short, or not like {example}")
        word, table, key, count, fields = found.groups()
        first_table = first_table or table
        row: Row = {"op": word, "key": key if table == first_table else f"{table}/{key}"}
        yield line, row | ({"size": count} if word == "SCAN" else {"value": fields})
