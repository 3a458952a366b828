"""A comparison as one HTML file, which needs no network and runs no script."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from lsmkv.lab.advice.history import History
from lsmkv.lab.charts import comparison_charts
from lsmkv.lab.validation import summary
from lsmkv.lab.validation.checks import Evidence
from lsmkv.lab.validation.cold.text_tables import cold_tables
from lsmkv.lab.validation.report import Report
from lsmkv.lab.validation.report_tables import detail_tables, main_table


def write_report(path: Path, report: Report, evidence: Mapping[str, Evidence]) -> None:
    with matplotlib.rc_context(comparison_charts.STYLE):
        figures = _figures(report, evidence)
        pictures = {name: _data_address(drawn) for name, drawn in figures.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lsmkv.lab.charts", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        report=report,
        summary=summary,
        tables={"main": main_table(report), **detail_tables(report, in_bytes=True)},
        cold_tables=cold_tables(report),
        pictures=pictures,
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _figures(report: Report, evidence: Mapping[str, Evidence]) -> dict[str, Figure]:
    runs = {name: each.run for name, each in evidence.items()}
    first = next(iter(runs.values()))
    figures = {
        "bytes": comparison_charts.cumulative_bytes(evidence),
        "stacks": comparison_charts.stacks(runs),
    }
    if report.time:
        figures["time"] = comparison_charts.time_fits(report.time)
    if all(cost.reads for row in report.policies for cost in row.costs):
        figures["probes"] = comparison_charts.probes(evidence)
        if len(report.policies) > 1:
            figures["trade_off"] = comparison_charts.trade_off(report.policies)
    if report.ok:  # it takes the ledger on trust
        figures["space"] = comparison_charts.space(runs, History(first.steps, first.sketches))
    return figures


def _data_address(drawn: Figure) -> str:
    """As an image, an SVG keeps its ids and styles to itself."""
    svg = io.BytesIO()
    drawn.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
