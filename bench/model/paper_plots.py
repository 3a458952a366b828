"""Redraw the four benchmark plots of Online Bigtable merge compaction, with our policies added.

python bench/model/paper_plots.py [FOLDER]    # default: docs/img
"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import compaction
from lsmkv.lab.charts.cost_plot import draw_costs
from lsmkv.lab.simulation.contests import contests
from lsmkv.lab.simulation.synthetic_traces import synthetic

K = 5
BOUNDED = [f"{name}:k={K}" for name in ("auto", "brb", "bigtable")]
LINEAR = ["adaptive", "read-balanced", "doubling"]

# Each picture's policies, then the title, steps and ratio of length to reads of each of its plots.
PICTURES = {
    "paper-bounded.png": (BOUNDED, [(f"k = {K}", 2000, 1), (f"k = {K}", 100_000, 1)]),
    "paper-linear.png": (LINEAR, [(f"length / reads = {x}", 10_000, x) for x in (0.1, 100)]),
}


def draw_plot(axes, specs, title, n, ratio):
    trace = synthetic("lognormal", n, seed=0, ratios=(ratio,))
    (contest,) = contests([(spec, compaction.policy(spec)) for spec in specs], trace)
    draw_costs(axes, contest, trace)

    length, reads = np.mean(trace.lengths), np.mean(trace.reads)
    steps = np.linspace(2, n, 200).astype(int)
    if contest.k:
        estimate = length * K * steps ** (1 / K) / compaction.c_k(K)
    else:
        estimate = compaction.beta(length, reads) * np.log2(steps)
    equal = [compaction.uniform_optimum(m, length, reads, k=contest.k) / m for m in steps]
    axes.plot(steps, estimate, "k:", linewidth=1, label=" the paper's formula")
    axes.plot(steps, equal, "k--", linewidth=1, label=" optimum for equal steps")
    axes.set_title(f"{title}, {n:,} steps")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.05 * estimate[-1]))

    print(f"{axes.get_title()}: mean cost per step, in mean lengths")
    figures = {name: sum(contest.step_costs(run)) / n for name, run in contest.runs.items()}
    least, best = contest.least_cost(trace, n)
    figures["optimum" if best else "lower bound"] = least / n
    for name, cost in (figures | {"equal steps": equal[-1], "formula": estimate[-1]}).items():
        print(f"  {name:15}{cost / length:8.2f}")


def main(folder="docs/img"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, (specs, plots) in PICTURES.items():
        figure = Figure(figsize=(10, 4.4), layout="constrained")
        legend = {}
        for axes, plot in zip(figure.subplots(1, 2), plots, strict=True):
            draw_plot(axes, specs, *plot)
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
        # A palette makes the file a third of the size.
        small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(Path(folder, name), optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
