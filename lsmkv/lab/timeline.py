"""A load test over time: lsmkv's files and merges in each interval, and the CSV file or chart."""

import csv
import math
from pathlib import Path
from typing import Any

import compaction
import lsmkv
from lsmkv._internals import read_state_of
from lsmkv.lab.ledger_costs import files_met, modelled
from lsmkv.lab.units import duration

Row = dict[str, Any]

CHARTS = (".png", ".svg", ".pdf")
_COLUMNS = (
    *("store", "phase", "start", "end", "operations", "throughput", "p50_us", "p99_us", "max_us"),
    *("files", "model_files", "merged_bytes", "target"),
)
_BLACK: dict[str, Any] = {"color": "k"}
# The model's line is a wide, pale band, so that it shows where the real one lies on it.
_BAND = {"linewidth": 6, "alpha": 0.3}
# The chart's panels: for each, the label and line style of the columns that it draws.
_PANELS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "operations per second": {
        "throughput": ("achieved", {}),
        "target": ("target", _BLACK | {"linestyle": "--", "zorder": 3}),
    },
    "latency": {"p50_us": ("p50", {}), "p99_us": ("p99", {"linestyle": ":"})},
    "most files": {"files": ("real", {}), "model_files": ("model", _BAND)},
    "bytes merged": {"merged_bytes": ("", {})},
}


def position(store: lsmkv.Store) -> Row:
    """The store's last step and its files now. `stats` has them too, but would slow the test."""
    stack = read_state_of(store).stack
    return {"step": stack.manifest.step, "files": len(stack.tables)}


def add_steps(
    rows: list[Row], first: Row, ledger: list[lsmkv.Step], policy: compaction.Policy
) -> None:
    """Turn the `position` at the end of each row into what the store did since the one before."""
    steps, run = {step.number: step for step in ledger}, modelled(ledger, policy)
    last, files = first["step"], first["files"]
    for row in rows:
        now = row.pop("step")
        taken = [steps[number] for number in range(last + 1, now + 1) if number in steps]
        row["merged_bytes"] = sum(step.merged_bytes for step in taken)
        if run is not None:
            row["model_files"] = max(run.depths[max(last - 1, 0) : now], default=0)
        row["files"], files = max([files, *map(files_met, taken)]), row["files"]
        last = now


def check_path(path: Path, suffixes: tuple[str, ...] = (".csv", *CHARTS)) -> None:
    """Refuse a path that cannot be written, before the work of filling it."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"the file's name must end in {', '.join(suffixes)}, not {path}")
    if path.is_dir() or not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: choose a file in a folder that exists")


def save(path: Path, rows: list[Row], title: str) -> None:
    if path.suffix.lower() in CHARTS:
        return _draw(path, rows, title)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        for row in rows:
            writer.writerow({k: round(v, 6) if type(v) is float else v for k, v in row.items()})


def show_latencies(axes: Any) -> None:
    """Make the y axis, of microseconds, logarithmic over whole powers of ten, with units."""
    axes.set_yscale("log")
    low, high = map(math.log10, axes.get_ylim())
    axes.set_ylim(10 ** math.floor(low), 10 ** math.ceil(high))
    axes.yaxis.set_major_formatter(lambda microseconds, _: duration(microseconds))
    axes.yaxis.set_minor_formatter("")


def _show_counts(axes: Any) -> None:
    from matplotlib.ticker import EngFormatter, MaxNLocator

    top = max(axes.get_ylim()[1], 1)
    axes.set_ylim(-0.03 * top, 1.05 * top)  # so that the frame hides neither a stall nor a peak
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(EngFormatter())


def _draw(path: Path, rows: list[Row], title: str) -> None:
    """A column for each phase, a panel for each figure, and a color for each store."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    stores, phases = ([*dict.fromkeys(row[key] for row in rows)] for key in ("store", "phase"))
    panels = [*_PANELS.items()][: 4 if any("files" in row for row in rows) else 2]
    figure = Figure(figsize=(12, 1 + 2 * len(panels)), layout="constrained")
    # On one scale, a load at full speed would flatten a run that keeps to a target.
    shared: Any = "none" if any("target" in row for row in rows) else "row"
    grid = figure.subplots(len(panels), len(phases), sharex="col", sharey=shared, squeeze=False)
    for column, phase in zip(grid.T, phases, strict=True):
        for color, store in enumerate(stores):
            own = [row for row in rows if (row["store"], row["phase"]) == (store, phase)]
            edges = [0, *(row["end"] for row in own)]
            for axes, (_, lines) in zip(column, panels, strict=True):
                for name, (_, style) in lines.items():
                    figures = [row.get(name, float("nan")) for row in own]
                    axes.stairs(figures, edges, baseline=None, **{"color": f"C{color}"} | style)
        column[0].set_title(phase)
        column[-1].set(xlabel="seconds", xlim=0)
    for panel, (label, lines) in zip(grid, panels, strict=True):
        panel[0].set_ylabel(label)
        for axes in panel[:1] if shared == "row" else panel:
            (show_latencies if "p50_us" in lines else _show_counts)(axes)
        drawn = [line for name, line in lines.items() if any(name in row for row in rows)]
        if len(drawn) > 1:
            keys = [Line2D([], [], label=name, **_BLACK | style) for name, style in drawn]
            panel[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    colors = [Line2D([], [], color=f"C{number}") for number in range(len(stores))]
    figure.legend(colors, stores, loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=100)
