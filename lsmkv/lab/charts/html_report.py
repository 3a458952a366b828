"""A comparison as one HTML file, which needs no network and runs no script."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

import compaction
from lsmkv.lab.advice.history import History
from lsmkv.lab.charts import comparison_charts
from lsmkv.lab.validation.text_tables import setting, tables


def write_report(
    path: Path,
    report: dict[str, Any],
    policies: Mapping[str, compaction.Policy],
    runs: comparison_charts.Runs,
) -> None:
    first = next(iter(runs.values()))
    history = History(first.steps, first.sketches)
    with matplotlib.rc_context(comparison_charts.STYLE):
        figures = {
            "bytes": comparison_charts.cumulative_bytes(runs, policies),
            "stacks": comparison_charts.stacks(runs),
            "trade_off": comparison_charts.trade_off(runs, history),
            "space": comparison_charts.space(runs, history),
            "latency": comparison_charts.latency(report["policies"]),
            "time": comparison_charts.time_fits(report["time"]),
        }
        if any(step.reads for step in first.steps):
            figures["probes"] = comparison_charts.probes(runs)
        pictures = {name: _data_address(drawn) for name, drawn in figures.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lsmkv.lab.charts", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        report=report,
        setting=setting(report),
        tables=tables(report, exact=True),
        pictures=pictures,
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _data_address(drawn: Figure) -> str:
    """As an image, an SVG keeps its ids and styles to itself."""
    svg = io.BytesIO()
    drawn.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
