"""A sweep's picture: the measurements as marks, on the curves of the prediction and the optimum."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from lsmkv.lab.charts.comparison_charts import STYLE, policy_style
from lsmkv.lab.sweep.grid import Value
from lsmkv.lab.sweep.results import Point, Result, Spread, points, series

MAX_ROWS = 12
FLUSHES = "flushes"

_WRITES = "write amplification"
_PROBES = "files probed per read"
_MIN_SPAN_FOR_LOG = 30
_MAX_TICKS = 8
_MARK: dict[str, Any] = {"linestyle": "", "markersize": 6, "fillstyle": "none", "capsize": 2}
_OPTIMUM_DASHES = ["--", ":", "-."]


def save_sweep_plot(path: Path, results: Sequence[Result], x: str, title: str) -> None:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a user's file may be named in any script
        draw_sweep(results, x, title).savefig(path, dpi=110)


def draw_sweep(results: Sequence[Result], x: str, title: str) -> Figure:
    """A row of panels for each combination of the varied names after the first.

    `x` is the first name, or FLUSHES to draw its points at their mean number of flushes.
    """
    rows = series(results)
    has_reads = any(result.probes_per_read for result in results)
    columns = 3 if has_reads else 1
    size = 11 if has_reads else 7, 3.2 * len(rows) + 1
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(rows), columns, squeeze=False, sharex="col", sharey="col")
    styles = {name: policy_style(n) for n, name in enumerate({r.policy: 0 for r in results})}
    place = _places(results, x)
    optima: dict[str, Any] = {}
    for panels, (name, row) in zip(grid, rows.items(), strict=True):
        row.sort(key=place)
        for policy, style in styles.items():
            _draw_policy(panels, [each for each in row if each.policy == policy], place, style)
        _draw_optima(panels[0], row, place, optima)
        for axes, heading in zip(panels, (_WRITES, _PROBES, _WRITES), strict=False):
            axes.set(title=name, ylabel=heading)
            axes.grid(alpha=0.25)
    for axes in grid[-1][:2]:
        _label_x(axes, points(results), x, place)
        axes.set_ylim(0, 1.03 * axes.get_ylim()[1])
    if has_reads:
        grid[-1][2].set(xlabel=_PROBES, ylim=grid[-1][0].get_ylim())
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    _add_legend(figure, styles, optima, len({result.seed for result in results}))
    return figure


def _places(results: Sequence[Result], x: str) -> Callable[[Point], float]:
    """Where each point goes on the x axis. Words are spaced evenly, in the order given."""
    if x == FLUSHES:
        return lambda point: sum(each.flushes for each in point.results) / len(point.results)
    values = list(dict.fromkeys(result.varied[x] for result in results))
    if any(isinstance(value, str) for value in values):
        return lambda point: values.index(point.varied[x])
    return lambda point: float(point.varied[x])


def _draw_policy(
    panels: Sequence[Axes], row: list[Point], place: Callable[[Point], float], style: dict[str, Any]
) -> None:
    def of(field: str) -> list[Spread | None]:
        return [point.spread(field) for point in row]

    xs: list[Spread | None] = [Spread(*[place(point)] * 3) for point in row]
    writes = of("predicted_write_amplification"), of("write_amplification")
    probes = of("predicted_probes_per_read"), of("probes_per_read")
    pairs = [((xs, xs), writes), ((xs, xs), probes), (probes, writes)]
    for axes, (across, up) in zip(panels, pairs, strict=False):
        line, marks = (
            [(a, b) for a, b in zip(across[side], up[side], strict=True) if a and b]
            for side in (0, 1)
        )
        axes.plot(*_means(line), color=style["color"], linewidth=1.2)
        xerr, yerr = (_errors([mark[side] for mark in marks]) for side in (0, 1))
        x, y = _means(marks)
        bars = axes.errorbar(x, y, xerr=xerr, yerr=yerr, elinewidth=0.8, **_MARK, **style)
        bars.lines[0].set_markeredgewidth(1.3)


def _means(pairs: list[tuple[Spread, Spread]]) -> tuple[list[float], list[float]]:
    return [x.mean for x, _ in pairs], [y.mean for _, y in pairs]


def _errors(spreads: list[Spread]) -> list[list[float]] | None:
    """The bars below and above each mean. Rounding can put a mean just outside its range."""
    if all(each.least == each.most for each in spreads):
        return None
    return [
        [max(each.mean - each.least, 0) for each in spreads],
        [max(each.most - each.mean, 0) for each in spreads],
    ]


def _draw_optima(
    axes: Axes, row: list[Point], place: Callable[[Point], float], dashes: dict[str, str]
) -> None:
    """One line for each depth bound, or one in all if that varies. `dashes` gains their styles."""
    lines: dict[str, dict[float, Spread]] = {}
    for point in row:
        if optimum := point.spread("optimum_write_amplification"):
            name = "optimum" if "k" in point.varied else f"optimum, k={point.results[0].k}"
            lines.setdefault(name, {})[place(point)] = optimum
    for name, line in lines.items():
        dash = dashes.setdefault(name, _OPTIMUM_DASHES[len(dashes) % len(_OPTIMUM_DASHES)])
        means, least, most = zip(*line.values(), strict=True)
        marker = "_" if len(line) == 1 else ""
        axes.plot(list(line), means, "k", linestyle=dash, linewidth=1.2, marker=marker)
        axes.fill_between(list(line), least, most, color="k", alpha=0.1, linewidth=0)


def _label_x(axes: Axes, every: list[Point], x: str, place: Callable[[Point], float]) -> None:
    axes.set_xlabel(x)
    ticks: dict[float, Value] = {place(point): point.varied.get(x, 0) for point in every}
    if any(isinstance(value, str) for value in ticks.values()):
        axes.set_xticks(list(ticks), list(map(str, ticks.values())))
        return
    if x != FLUSHES and min(ticks) > 0 and max(ticks) >= _MIN_SPAN_FOR_LOG * min(ticks):
        axes.set_xscale("log")
        axes.minorticks_off()
        if len(ticks) <= _MAX_TICKS:
            axes.set_xticks(list(ticks))
    else:
        whole = all(isinstance(value, int) for value in ticks.values())
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_tick_text)


def _tick_text(value: float, _: float) -> str:
    return EngFormatter(sep="")(float(f"{value:.3g}")) if value >= 10_000 else f"{value:,g}"


def _add_legend(
    figure: Figure, styles: dict[str, dict[str, Any]], optima: dict[str, Any], seeds: int
) -> None:
    entries = {name: Line2D([], [], fillstyle="none", **style) for name, style in styles.items()}
    entries |= {name: Line2D([], [], color="k", linestyle=dash) for name, dash in optima.items()}
    spread = f", as the mean and range of {seeds} seeds" if seeds > 1 else ""
    figure.legend(
        entries.values(),
        [f" {name}" for name in entries],  # matplotlib hides a label that starts with "_"
        loc="outside lower center",
        ncols=min(
            len(entries), max(1, int(8 * figure.get_figwidth()) // max(map(len, entries))), 7
        ),
        title=f"Lines are predicted. Marks are measured on real files{spread}.",
    )
