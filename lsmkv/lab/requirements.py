"""The thresholds of a load test, such as p99<5ms: how they are read, and whether one was met."""

import operator
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from lsmkv.lab.units import MICROSECONDS_IN, duration, per_second

_LATENCIES = ("mean", "min", "p50", "p75", "p90", "p95", "p99", "p99.9", "p99.99", "max")
_TOTALS = ("throughput", "failures", "unissued")
_OPERATIONS = ("read", "update", "insert", "scan", "read-modify-write", "delete")
# k6's names, and other ways to write µs. The second is the Greek letter, not the micro sign.
_SYNONYMS = {"avg": "mean", "med": "p50", "median": "p50", "us": "µs", "\u03bcs": "µs"}
_MULTIPLES = {"": 1.0, "k": 1e3}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}
_RULE = re.compile(
    r"(?:(?P<operation>[a-z-]+)\.)?(?P<figure>[a-z][\w.()]*) ?(?P<comparison>[<>]=?|==) ?"
    r"(?P<number>(?:[1-9]\d{0,2}(?:,\d{3}){1,4}|\d{1,15})(?:\.\d+)?|\.\d+) ?"
    r"(?P<unit>[^\W\d]*(?:/s)?)"
)


@dataclass(frozen=True)
class Requirement:
    text: str
    operation: str | None
    """None stands for all operations together."""
    figure: str
    """Its key in a phase's summary. That of a latency ends in _us."""
    comparison: str
    limit: float

    def check(self, phase: dict[str, Any]) -> dict[str, Any]:
        """The verdict, as the JSON has it. A latency that was never measured is a miss."""
        if self.operation:
            phase = phase["by_operation"].get(self.operation, {})
        elif self.figure.endswith("_us"):
            phase = phase["latency"]
        measured = phase.get(self.figure)
        met = measured is not None and _COMPARISONS[self.comparison](measured, self.limit)
        return {
            "rule": self.text,
            "figure": self.figure,
            "limit": self.limit,
            "measured": measured,
            "met": met,
        }


def read_requirement(text: str) -> Requirement:
    """Raises ValueError, which says what is wrong with the rule."""
    text = " ".join(text.split())
    if not (match := _RULE.fullmatch(text.lower())):
        raise ValueError(
            f"cannot read {text!r}; write a rule in quotes, such as 'p99<5ms', 'read.p50<20us' "
            "or 'throughput>20000'"
        )
    operation, figure, comparison, number, unit = match.groups()
    figure = _SYNONYMS.get(figure, re.sub(r"^p\((.*)\)$", r"p\1", figure))
    if figure in _LATENCIES:
        figure, scale = f"{figure}_us", MICROSECONDS_IN.get(_SYNONYMS.get(unit, unit))
        if not scale:
            raise ValueError(f"the latency in {text!r} needs a unit: ns, us, ms or s")
        if operation not in (None, *_OPERATIONS):
            raise ValueError(f"the operation in {text!r} must be one of {', '.join(_OPERATIONS)}")
    elif figure in _TOTALS:
        scale = _MULTIPLES.get(unit.removesuffix("/s") if figure == "throughput" else unit)
        if not scale:
            raise ValueError(f"the limit in {text!r} must be a number, such as 20000 or 20k")
        if operation:
            raise ValueError(f"{text!r} names an operation, but {figure} is of all together")
    else:
        raise ValueError(f"the figure in {text!r} must be one of {', '.join(_LATENCIES + _TOTALS)}")
    limit = float(Decimal(number.replace(",", "")) * Decimal(str(scale)))
    return Requirement(text, operation and operation.upper(), figure, comparison, limit)


def describe(verdict: dict[str, Any]) -> str:
    """Such as "p99<5ms: missed, at 2.46 s"."""
    measured, outcome = verdict["measured"], "met" if verdict["met"] else "missed"
    if measured is None:
        return f"{verdict['rule']}: missed, as there was no such operation"
    if verdict["figure"].endswith("_us"):
        return f"{verdict['rule']}: {outcome}, at {duration(measured)}"
    unit = " per second" if verdict["figure"] == "throughput" else ""
    return f"{verdict['rule']}: {outcome}, at {per_second(measured)}{unit}"
