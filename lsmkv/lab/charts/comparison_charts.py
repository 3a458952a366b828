"""The pictures of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

import compaction
from lsmkv import Step
from lsmkv.lab.advice.history import History
from lsmkv.lab.ledger_costs import files_met
from lsmkv.lab.validation.measurement import Measurement
from lsmkv.lab.validation.prediction import PredictedStep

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
_MARKERS = "osD^v"

Runs = Mapping[str, Measurement]


def cumulative_bytes(runs: Runs, plain: Mapping[str, compaction.Run]) -> Figure:
    figure, panels = _panels(runs)
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        measured = np.cumsum([step.merged_bytes for step in run.steps])
        predicted = np.cumsum([step.merged_bytes for step in run.predicted])
        flushes = _flush_counts(run.predicted)
        axes.plot(_flush_counts(run.steps), measured, linewidth=4, alpha=0.45, label="measured")
        axes.plot(flushes, predicted, "k", linewidth=0.8, label="predicted")
        axes.plot(flushes, np.cumsum(plain[name].merge_costs), "C1--", label="plain model")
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


def probes(ledgers: Mapping[str, list[Step]]) -> Figure:
    figure, panels = _panels(ledgers)
    for axes, steps in zip(panels, ledgers.values(), strict=True):
        counts = [
            (s.reads, s.reads * flushes, s.probes, s.probes + s.extra_probes, s.block_reads)
            for flushes, s in zip(_flush_counts(steps), steps, strict=True)
        ]
        served = np.array([row for row in counts if row[0]], dtype=float)
        parts = np.array_split(served, min(len(served), _READ_STRETCHES))
        reads, *sums = np.array([part.sum(axis=0) for part in parts]).T
        flush, model, probed, blocks = (total / reads for total in sums)
        peaks = [files_met(step) for step in steps]
        axes.plot(_flush_counts(steps), peaks, "0.7", drawstyle="steps-post", label="files")
        axes.plot(flush, probed, "o-", linewidth=1.8, markersize=2, label="probes, measured")
        axes.plot(flush, model, "k", linewidth=0.8, label="probes, model")
        axes.plot(flush, blocks, "o-", linewidth=1.2, markersize=2, label="data blocks read")
    panels[0].set_ylabel("per read")
    return _finish(figure, panels)


def trade_off(rows: list[dict[str, Any]]) -> Figure:
    """Each policy in the plain model, and the optimum that the main table divides it by."""
    figure = _figure(4, right=0.72)
    axes = figure.subplots()
    optima = {}
    for index, row in enumerate(rows):
        model, marker = row["model"], _MARKERS[index % len(_MARKERS)]
        label = f" {row['policy']}" + (f", {model['ratio']:.2f}×" if model["ratio"] else "")
        point = model["mean_depth"], model["merged_bytes"]
        axes.plot(*point, marker, markersize=9, fillstyle="none", markeredgewidth=1.6, label=label)
        if model["optimum"] is not None:
            name = f"k={row['k']}" if row["k"] else f"with the reads of {row['policy']}"
            optima[name] = model["optimum_mean_depth"], model["optimum_merged_bytes"]
    for name, (depth, merged) in optima.items():
        (star,) = axes.plot(depth, merged, "*", markersize=10, zorder=1, label=f" optimum, {name}")
        axes.axhline(merged, color=star.get_color(), linestyle="--", linewidth=0.8, zorder=1)
    axes.set(xlabel="mean files in the stack", ylabel="merged in the plain model")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(EngFormatter("B"))
    return _legend_beside(figure, axes)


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


def latency(rows: list[dict[str, Any]]) -> Figure:
    operations = list(rows[0]["background"]["run"]["by_operation"])
    figure = _figure(3, right=0.8)
    panels = figure.subplots(1, len(operations), sharey=True, squeeze=False)[0]
    names = ["p50", "p95", "p99", "p99.9", "max"]
    for axes, operation in zip(panels, operations, strict=True):
        for index, row in enumerate(rows):
            times = row["background"]["run"]["by_operation"][operation]
            seconds = [times[f"{name}_us"] / 1e6 for name in names]
            marker = _MARKERS[index % len(_MARKERS)]
            axes.semilogy(names, seconds, marker=marker, markersize=4, label=f" {row['policy']}")
        axes.set_title(operation.lower())
        axes.yaxis.set_major_formatter(EngFormatter("s"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
    return _legend_beside(figure, panels[-1])


def time_fits(fits: dict[str, Any]) -> Figure:
    figure = _figure(2.8, wspace=0.35)
    titles = {"merge": "a step", "get": "a get that misses", "scan": "the start of a scan"}
    for axes, (kind, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        line = fits[kind]
        costs, seconds = np.array(line["points"]).T
        axes.plot(costs, seconds, ".", alpha=0.6, rasterized=len(costs) > 2000)
        if line["seconds_each"]:
            ends = np.array([0, costs.max()])
            axes.plot(ends, line["seconds_fixed"] + line["seconds_each"] * ends, "k", linewidth=1)
        axes.set(title=title, xlabel="merged" if kind == "merge" else "probes", ylim=0)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter("B" if kind == "merge" else ""))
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


def _legend_beside(figure: Figure, axes: Axes) -> Figure:
    """Labels must start with a space, as matplotlib hides one that starts with an underscore."""
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
