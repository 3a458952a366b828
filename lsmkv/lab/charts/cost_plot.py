"""Mean cost a step against the number of steps, as in the paper's benchmark plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import compaction
from lsmkv.lab.simulation.contests import Contest
from lsmkv.lab.simulation.trace_files import Trace

_POINTS_A_LINE = 1500
_MARKS = 8
_MOST_OVER_BEST = 2.5  # A line that rises further leaves the plot, so that the rest stay apart.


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
        legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    figure.savefig(path, dpi=110)


def draw_costs(axes: Axes, contest: Contest, trace: Trace) -> None:
    """A line for each policy, and marks for the optimum of some prefixes of the trace."""
    n = len(trace.lengths)
    steps = np.unique(np.linspace(1, n, _POINTS_A_LINE).astype(int))
    peaks = []
    for name, run in contest.runs.items():
        means = np.cumsum(contest.step_costs(run), dtype=float)[steps - 1] / steps
        peaks.append(means[len(means) // 20 :].max())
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

    axes.set(title=contest.title, xlabel="steps", ylabel="mean cost a step", xlim=(0, 1.02 * n))
    axes.set_ylim(0, 1.05 * min(max(peaks), _MOST_OVER_BEST * min(peaks)) or 1)
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _marks(last: int, count: int) -> list[int]:
    return sorted({max(1, last * mark // count) for mark in range(1, count + 1)})
