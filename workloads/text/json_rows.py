"""Which of a file's JSON values are its rows. A web service sends them as {"data": [...]}."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

_ENVELOPE_FIELDS = ("data", "records", "results", "rows")


def unwrapped(
    values: Iterator[tuple[int, Any]],
    has_required: Callable[[Collection[str]], bool],
    warn: Callable[[int, str], None],
) -> Iterator[tuple[int, Any]]:
    """The rows of each envelope, and from the first value that is none, the values themselves."""
    for line, value in values:
        fields = value if isinstance(value, dict) else {}
        lists = [name for name, items in fields.items() if _holds_rows(items, has_required)]
        if len(lists) == 1 and not has_required(fields):
            if len(fields) > 1:
                warn(line, "has a list of rows, which is read, and other fields, which are not")
            yield from ((line, row) for row in fields[lists[0]])
            continue
        yield line, value
        is_last = True
        for following in values:
            is_last = False
            yield following
        # Among many, an object with a list is more likely an order with its items than a page.
        doubtful = [name for name in lists if is_last or name.lower() in _ENVELOPE_FIELDS]
        if doubtful and not has_required(()):
            name, count = doubtful[0][:40], len(fields[doubtful[0]])
            warn(
                line,
                f"is read as one record, but could be an envelope for the {count:,} in {name!r}. "
                "To read those, save that list alone",
            )


def _holds_rows(items: Any, has_required: Callable[[Collection[str]], bool]) -> bool:
    first = items[0] if items and isinstance(items, list) else None
    return isinstance(first, dict) and has_required(first)
