"""The figures of the main table, rounded as it prints them, and what follows from them.

The verdict takes its figures from here, so a reader can work each one out from the table.
"""

from collections.abc import Callable
from typing import NamedTuple

from lsmkv.lab.validation.report import Cost, Report
from lsmkv.lab.validation.text_tables import byte_unit

PROBE_DIGITS = 2


class Figures(NamedTuple):
    merged: float
    """In the headline's unit."""
    probes: float | None
    """Per read. None if no read reached a file."""


class Row(NamedTuple):
    policy: str
    predicted: Figures
    synchronous: Figures
    default: Figures
    ratio: float | None
    """The plain model's cost over its optimum."""


class Gap(NamedTuple):
    """How far a policy's default store is from the prediction: 0.25 is a quarter over."""

    policy: str
    share: float


class Headline(NamedTuple):
    unit: str
    digits: int
    """The decimals of the bytes merged."""
    rows: list[Row]

    def widest_gap(self, figure: Callable[[Figures], float | None]) -> Gap | None:
        """The largest in either direction. None if no policy has both figures."""
        pairs = [(row.policy, figure(row.predicted), figure(row.default)) for row in self.rows]
        gaps = [Gap(name, real / model - 1) for name, model, real in pairs if model and real]
        return max(gaps, key=lambda gap: abs(gap.share), default=None)

    def least_merging(self) -> list[Row]:
        """The policies that share first place in the synchronous runs."""
        least = min(row.synchronous.merged for row in self.rows)
        return [row for row in self.rows if row.synchronous.merged == least]

    def most_merging(self) -> Row:
        return max(self.rows, key=lambda row: row.synchronous.merged)


def headline(report: Report) -> Headline:
    unit, per = byte_unit(report.flushed_bytes)
    # Three significant digits at least, so that rounding moves no share by over a percent.
    least = min(row.predicted.merged_bytes for row in report.policies) / per
    digits = 1 if least >= 10 else 2 if least >= 1 else 3

    def rounded(cost: Cost) -> Figures:
        probes = cost.probes_per_read
        return Figures(
            round(cost.merged_bytes / per, digits),
            None if probes is None else round(probes, PROBE_DIGITS),
        )

    rows = [
        Row(
            row.policy,
            predicted=rounded(row.costs.predicted),
            synchronous=rounded(row.costs.synchronous),
            default=rounded(row.costs.default),
            ratio=row.model.ratio,
        )
        for row in report.policies
    ]
    return Headline(unit, digits, rows)
