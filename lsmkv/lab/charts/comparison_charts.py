"""The pictures of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from lsmkv import Step
from lsmkv.lab.advice.history import History
from lsmkv.lab.validation.checks import Evidence
from lsmkv.lab.validation.measurement import Measurement
from lsmkv.lab.validation.prediction import PredictedStep
from lsmkv.lab.validation.report import PolicyReport, TimeFits

STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, which is smaller and quicker to write
    "text.parse_math": False,  # a policy's name is the user's text
}
"""Draw and save within `matplotlib.rc_context(STYLE)`."""

_WIDTH = 9.6
_FILE_COLOURS = ["#1f3a5f", "#2f8fb8", "#e8702a", "#e9c03a", "#4fae7f", "#b8404a", "#8a5fa8"]
_READ_STRETCHES = 40
_MARKERS = "osD^vph"
_PREDICTED: Any = {"color": "k", "linewidth": 0.8, "label": "predicted", "zorder": 3}
_SYNCHRONOUS: Any = {"color": "C0", "linewidth": 4, "alpha": 0.4, "label": "synchronous run"}
_DEFAULT: Any = {"color": "C3", "linewidth": 1.4, "label": "default store"}

Runs = Mapping[str, Measurement]


def policy_style(index: int) -> dict[str, Any]:
    """The colour and marker of the policy at this place in a list."""
    return {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}


def cumulative_bytes(evidence: Mapping[str, Evidence]) -> Figure:
    figure, panels = _panels(evidence)
    for axes, each in zip(panels, evidence.values(), strict=True):
        accounts: list[tuple[Sequence[Step | PredictedStep], Any]] = [
            (each.run.predicted, _PREDICTED),
            (each.run.steps, _SYNCHRONOUS),
            (each.background.steps, _DEFAULT),
        ]
        for steps, style in accounts:
            axes.plot(_flush_counts(steps), np.cumsum([s.merged_bytes for s in steps]), **style)
        plain = np.cumsum(each.plain.merge_costs)
        axes.plot(_flush_counts(each.run.predicted), plain, "--", color="0.5", label="plain model")
        axes.yaxis.set_major_formatter(EngFormatter("B"))
    return _finish(figure, panels)


def stacks(runs: Runs) -> Figure:
    figure, panels = _panels(runs, columns=1 if len(runs) < 4 else 2, height=1.9)
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        deepest = max(step.depth for step in run.steps)
        sizes = np.array([step.sizes + (0,) * (deepest - step.depth) for step in run.steps])
        labels = ["oldest file", *(f"file {n}" for n in range(2, len(_FILE_COLOURS) + 1))]
        flushes = _flush_counts(run.steps)
        axes.stackplot(flushes, sizes.T, colors=_FILE_COLOURS, labels=labels, step="post")
        bottoms = [sum(step.sizes[: step.start]) for step in run.steps]
        tops = [sum(step.sizes[: step.start + 1]) for step in run.steps]
        axes.vlines(flushes, bottoms, tops, "white", linewidth=min(0.6, 120 / len(run.steps)))
        merged = EngFormatter("B", places=0)(sum(step.merged_bytes for step in run.steps))
        axes.set_title(f"{name} merged {merged}")
        axes.yaxis.set_major_formatter(EngFormatter("B"))
    return _finish(figure, panels)


def probes(evidence: Mapping[str, Evidence]) -> Figure:
    figure, panels = _panels(evidence)
    for axes, each in zip(panels, evidence.values(), strict=True):
        predicted = [(step.served["reads"], step.served["probes"]) for step in each.run.predicted]
        axes.plot(*_probes_per_read(each.run.predicted, predicted), ".-", ms=2, **_PREDICTED)
        for steps, style in ((each.run.steps, _SYNCHRONOUS), (each.background.steps, _DEFAULT)):
            counts = [(step.reads, step.probes + step.extra_probes) for step in steps]
            axes.plot(*_probes_per_read(steps, counts), ".-", ms=3, **style)
    panels[0].set_ylabel("files per read")
    return _finish(figure, panels)


def _probes_per_read(
    steps: Sequence[Step | PredictedStep], counts: list[tuple[int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each stretch of flushes that has reads, and its mean probes per read.

    `counts` has each step's reads and probes.
    """
    flushes = _flush_counts(steps)
    width = math.ceil(flushes[-1] / _READ_STRETCHES)
    stretches = np.maximum(flushes - 1, 0) // width
    reads, probed = (np.bincount(stretches, column) for column in zip(*counts, strict=True))
    served = np.flatnonzero(reads)
    return served * width + (width + 1) / 2, probed[served] / reads[served]


def trade_off(rows: list[PolicyReport]) -> Figure:
    """The main table as a picture: each policy's prediction, and its two measurements."""
    figure = _figure(4, right=0.72)
    axes = figure.subplots()
    entries = {}
    for index, row in enumerate(rows):
        style = policy_style(index)
        places = [(cost.probes / cost.reads, cost.merged_bytes) for cost in row.costs]
        predicted, synchronous, default = places
        axes.plot(*zip(synchronous, default, strict=True), color=style["color"], linewidth=0.8)
        axes.plot(*predicted, "k+", markersize=6, zorder=3)
        axes.plot(*synchronous, markersize=10, fillstyle="none", markeredgewidth=1.4, **style)
        axes.plot(*default, markersize=8, **style)
        # matplotlib hides a label that starts with an underscore.
        entries[f" {row.policy}"] = Line2D([], [], linestyle="", **style)
    key: Any = {"linestyle": "", "color": "k"}
    entries[" "] = Line2D([], [], **key)
    entries[" predicted"] = Line2D([], [], marker="+", **key)
    entries[" synchronous run"] = Line2D([], [], marker="o", fillstyle="none", markersize=9, **key)
    entries[" default store"] = Line2D([], [], marker="o", **key)
    axes.set(xlabel="files probed per read", ylabel="bytes merged")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(EngFormatter("B"))
    axes.grid(alpha=0.25)
    axes.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def space(runs: Runs, history: History) -> Figure:
    figure, panels = _panels(runs)
    count = len(history.flushes)
    stops = range(len(history.lengths) - count + 1, len(history.lengths) + 1)
    live = np.array([history.size_of(0, stop) or math.nan for stop in stops])
    for axes, run in zip(panels, runs.values(), strict=True):
        held = [sum(step.sizes) for step in run.steps if step.kind == "flush"]
        axes.plot(range(1, len(held) + 1)[-count:], held[-count:] / live, label="held ÷ live")
        axes.yaxis.set_major_formatter("{x:g}×")
    return _finish(figure, panels, bottom=0.9)


def time_fits(fits: TimeFits) -> Figure:
    figure = _figure(2.8, wspace=0.35)
    lines = {"a step": fits.merge, "a get that misses": fits.get, "the start of a scan": fits.scan}
    for axes, (title, line) in zip(figure.subplots(1, 3), lines.items(), strict=True):
        costs, seconds = np.array(line.points).T
        axes.plot(costs, seconds, ".", alpha=0.6, rasterized=len(costs) > 2000)
        if line.seconds_each is not None and line.seconds_fixed is not None:
            ends = np.array([0, costs.max()])
            axes.plot(ends, line.seconds_fixed + line.seconds_each * ends, "k", linewidth=1)
        axes.set(title=title, xlabel="merged" if line is fits.merge else "probes", ylim=0)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter("B" if line is fits.merge else ""))
        axes.yaxis.set_major_formatter(EngFormatter("s"))
    return figure


def _flush_counts(steps: Sequence[Step | PredictedStep]) -> np.ndarray:
    return np.cumsum([step.kind == "flush" or step.length > 0 for step in steps])


def _figure(height: float, right: float = 0.985, wspace: float = 0.1, hspace: float = 0) -> Figure:
    """Its margins are fixed, as a layout engine doubles the time to draw."""
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(0.085, 0.5 / height, right, 1 - 0.55 / height, wspace, hspace)
    return figure


def _panels(
    runs: Mapping[str, Any], columns: int = 3, height: float = 2.1
) -> tuple[Figure, list[Axes]]:
    """One for each policy, on the same scales."""
    columns = 2 if len(runs) == 4 else min(columns, len(runs))
    rows = math.ceil(len(runs) / columns)
    figure = _figure(height * rows + 0.8, hspace=0.5 / (height - 0.5))
    panels: list[Axes] = []
    for number, name in enumerate(runs, 1):
        first = panels[0] if panels else None
        panels.append(figure.add_subplot(rows, columns, number, sharex=first, sharey=first))
        panels[-1].set(title=name, xlabel="flushes" if number > len(runs) - columns else "")
        panels[-1].tick_params(labelleft=(number - 1) % columns == 0)
        panels[-1].margins(x=0)
    return figure, panels


def _finish(figure: Figure, panels: list[Axes], bottom: float = 0) -> Figure:
    panels[0].set_ylim(bottom)
    panels[0].xaxis.set_major_locator(MaxNLocator(5, integer=True))
    handles, labels = max((a.get_legend_handles_labels() for a in panels), key=lambda k: len(k[1]))
    figure.legend(handles, labels, loc="upper right", ncols=len(labels))
    return figure
