"""Tables of text, which the terminal and the HTML report both show."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str


class _OfPolicy(Protocol):
    @property
    def policy(self) -> str: ...


_Row = TypeVar("_Row", bound=_OfPolicy | Mapping[str, Any])


def figure(value: float | None, digits: int = 0, per: float = 1) -> str:
    return "-" if value is None or not per else f"{value / per:,.{digits}f}"


def times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:,.2f}×"


def counted(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def byte_unit(count: float) -> tuple[str, int]:
    return ("MB", 10**6) if count >= 10**6 else ("kB", 10**3)


def policy_table(
    rows: Sequence[_Row], title: str, note: str, columns: Mapping[str, Callable[[_Row], str]]
) -> TextTable:
    """A table whose first column is each row's `policy`, which is a field or a key."""
    cells = [[_policy_of(row), *(cell(row) for cell in columns.values())] for row in rows]
    return TextTable(title, ["policy", *columns], cells, note)


def _policy_of(row: _OfPolicy | Mapping[str, Any]) -> str:
    return str(row["policy"]) if isinstance(row, Mapping) else row.policy
