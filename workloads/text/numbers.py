"""Numbers as spreadsheets write them, such as 1,200.5 or 1 200,5 or 1.2E+03."""

import re

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_OTHER_MARK = {".": ",", ",": "."}


def read_number(cell: object, name: str, *, thousands: str = "", decimal: str = "") -> float:
    """The number in a cell of a table or a field of JSON. ValueError uses its `name`.

    1,234 and 1.234 are refused unless their mark is among `thousands`, or is `decimal`.
    """
    if type(cell) is int or type(cell) is float:
        return cell
    text = str(cell).strip().replace("−", "-")
    if text.isdecimal() and len(text) < 100:
        return int(text)
    either_way = EITHER_WAY.fullmatch(text)
    if either_way and either_way[1] not in thousands + decimal:
        raise ValueError(ambiguous(text, name))
    if (grouped := _GROUPED.fullmatch(text)) and not (either_way and either_way[1] == decimal):
        text = text.replace(grouped[1], "")
    if not PLAIN.fullmatch(text := text.replace(",", ".")):
        raise ValueError(f"{name} {str(cell)[:40]!r} is not a number")
    return float(text)


class Notation:
    """What a file's numbers show of its marks: 1,250,000 or 0.5 settles that 1,200 is 1200."""

    def __init__(self) -> None:
        self._decimals: set[str] = set()

    @property
    def decimal(self) -> str:
        """Empty if no number has shown it, or if they disagree."""
        return next(iter(self._decimals)) if len(self._decimals) == 1 else ""

    @property
    def thousands(self) -> str:
        return _OTHER_MARK.get(self.decimal, "")

    def note(self, cell: object) -> str:
        """Learn from a cell. If it could be read either way, return its mark."""
        if not isinstance(cell, str) or cell.isdecimal():
            return ""
        if either_way := EITHER_WAY.fullmatch(text := cell.strip()):
            return either_way[1]
        if grouped := _GROUPED.fullmatch(text):
            mark = (grouped[3] or "")[:1] or _OTHER_MARK.get(grouped[1], "")
        else:
            mark = "".join(filter(_OTHER_MARK.__contains__, text))
            mark = mark if PLAIN.fullmatch(text.replace(",", ".")) else ""
        self._decimals.update(mark)
        return ""


def ambiguous(text: str, name: str) -> str:
    whole, fraction = re.split("[.,]", text)
    return (
        f"{name} {text!r} is ambiguous; write {whole}{fraction} or {whole}.{fraction}0, or save "
        "the file with decimal points and no thousands separators"
    )


def key_text(cell: object) -> str:
    """A cell as a key. JSON may give a whole number, which pandas writes as 101.0."""
    if type(cell) is int or (type(cell) is float and cell.is_integer() and abs(cell) < 2**53):
        return str(int(cell))
    if cell is not None and not isinstance(cell, str):
        raise ValueError("the key must be a string or a whole number")
    return cell or ""
