"""Costs against the number of steps: as in the paper's benchmark plots, or beside an engine."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from numpy.typing import NDArray

import compaction
from lsmkv.lab.simulation.contests import Contest
from lsmkv.lab.simulation.engine_contest import EngineContest
from lsmkv.lab.simulation.trace_files import Trace

_POINTS_PER_LINE = 1500
_MARKS = 8
_MOST_OVER_BEST = 2.5


def check_plot_path(path: Path) -> None:
    """Refuse a path that cannot be written, before the work of filling it."""
    formats = sorted(FigureCanvasBase.get_supported_filetypes().keys() & {"pdf", "png", "svg"})
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"cannot plot to {path}: choose a name ending in .{', .'.join(formats)}")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot plot to {path}: there is no folder {path.parent}")


def save_plot(path: Path, contests: Sequence[Contest], trace: Trace) -> None:
    figure = Figure(figsize=(9, 4.5 * len(contests)), layout="constrained")
    for number, contest in enumerate(contests, 1):
        axes = figure.add_subplot(len(contests), 1, number)
        draw_costs(axes, contest, trace)
        _add_legend(axes)
    figure.savefig(path, dpi=110)


def save_engine_plot(path: Path, result: EngineContest, engine: str, title: str) -> None:
    """The engine beside the policies: its write amplification above, and its depth below."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    writes = figure.add_subplot(3, 1, (1, 2))
    writes.set_title(title, parse_math=False)
    _draw_amplification(writes, result, engine)
    if any(result.depths):
        _draw_depths(figure.add_subplot(3, 1, 3, sharex=writes), result, engine)
    figure.axes[-1].set_xlabel("flushes")
    for axes in figure.axes:
        axes.set_xlim(0, 1.02 * len(result.depths))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _style_axes(axes)
        _add_legend(axes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A family may be named in any script.
        figure.savefig(path, dpi=110)


def _draw_amplification(axes: Axes, result: EngineContest, engine: str) -> None:
    n = len(result.depths)
    steps = _points(n)
    flushed = np.cumsum(result.lengths, dtype=float)[steps - 1]
    real = 1 + np.array([result.family.compacted_by(step) for step in steps]) / flushed
    axes.plot(steps, real, "k", linewidth=2.6, marker="s" * (n == 1), zorder=3, label=f" {engine}")
    ends = {}
    for contest in result.contests:
        for name, run in contest.runs.items():
            if name in result.doubts:
                continue
            line = np.cumsum(run.merge_costs, dtype=float)[steps - 1] / flushed
            ends[name] = line[-1]
            style = "--" if name in result.unbounded else "-"
            label = f" {name} (up to {contest.k} runs)" if name in result.unbounded else f" {name}"
            axes.plot(steps, line, style, linewidth=1.3, label=label)
    axes.set(ylabel="write amplification so far", ylim=(0, 1.15 * real[len(real) // 5 :].max()))
    if not ends:  # Nothing may be set against the engine.
        return
    first = result.summaries[0]
    least = first["optimum"]["cost"] if first["optimum"] else first["lower_bound"]
    label = f" {'optimum' if first['optimum'] else 'lower bound'}, k={first['k']}"
    axes.plot([n], [least / flushed[-1]], "ko", fillstyle="none", zorder=4, label=label)
    top = max(real[len(real) // 5 :].max(), _top(ends))
    axes.set_ylim(0, 1.15 * top)


def _draw_depths(axes: Axes, result: EngineContest, engine: str) -> None:
    depths = np.array(result.depths, dtype=float)
    known = np.flatnonzero(depths)
    shown = known[_points(len(known)) - 1]
    marker = "." if len(shown) < 60 else ""
    axes.plot(shown + 1, depths[shown], "k", linewidth=1, marker=marker, label=f" {engine}")
    axes.axhline(result.k, color="tab:red", linestyle=":", label=f" k={result.k}")
    axes.set(ylabel="sorted runs after a flush", ylim=(0, 1.1 * max(result.k, depths.max())))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw_costs(axes: Axes, contest: Contest, trace: Trace) -> None:
    """A line for each policy, and marks for the optimum of some prefixes of the trace."""
    n = len(trace.lengths)
    steps = _points(n)
    peaks = {}
    for name, run in contest.runs.items():
        means = np.cumsum(contest.step_costs(run), dtype=float)[steps - 1] / steps
        peaks[name] = means[len(means) // 20 :].max()
        # matplotlib leaves a label that starts with an underscore out of the legend.
        axes.plot(steps, means, linewidth=1.3, label=f" {name}")

    # Past half of its limit, the optimum takes too long to find for several prefixes.
    exact_up_to = min(n, compaction.optimum_limit(contest.k) // 2)
    if exact_up_to * 10 >= n:
        marks = _marks(exact_up_to, _MARKS * exact_up_to // n + 1)
        least = [contest.least_cost(trace, mark)[0] / mark for mark in marks]
        axes.plot(marks, least, "ko", markersize=4, label=" optimum")
    if exact_up_to < n:
        marks = _marks(n, _MARKS)
        bounds = [
            compaction.lower_bound(trace.lengths[:mark], trace.reads[:mark], k=contest.k) / mark
            for mark in marks
        ]
        axes.plot(marks, bounds, "k^", markersize=5, fillstyle="none", label=" lower bound")

    axes.set(title=contest.title, xlabel="steps", ylabel="mean cost per step", xlim=(0, 1.02 * n))
    axes.set_ylim(0, 1.05 * _top(peaks) or 1)
    axes.yaxis.set_major_formatter(EngFormatter())
    _style_axes(axes)


def _top(peaks: dict[str, float]) -> float:
    """A line far above the best leaves the plot, to keep the rest apart. The user's own stays."""
    limit = _MOST_OVER_BEST * min(peaks.values())
    return max(peak if ".py:" in name else min(peak, limit) for name, peak in peaks.items())


def _style_axes(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _add_legend(axes: Axes) -> None:
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _points(steps: int) -> NDArray[np.int64]:
    return np.unique(np.linspace(1, steps, _POINTS_PER_LINE).astype(np.int64))


def _marks(last: int, count: int) -> list[int]:
    return sorted({max(1, last * mark // count) for mark in range(1, count + 1)})
