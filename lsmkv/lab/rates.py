"""The same operations at several rates: which rates a store sustained, and the chart of them."""

from pathlib import Path
from typing import Any

from lsmkv.lab.requirements import Requirement
from lsmkv.lab.timeline import show_latencies
from workloads.peers import PEERS

Report = dict[str, Any]

MIN_SUSTAINED_SHARE = 0.98
"""Of the target. The rest allows for a short stall at the very end of a run."""
_MIN_LARGE_MERGE_SHARE = 0.5
_BUFFERS_PER_COMPACTION = 4  # LevelDB and RocksDB compact once level 0 has this many files


def is_sustained(phase: dict[str, Any]) -> bool:
    return bool(phase["throughput"] >= MIN_SUSTAINED_SHARE * phase["target"])


def sweep_of(reports: list[Report]) -> Report:
    """One store's JSON report, from the reports of its runs at each rate."""
    runs = [_judged(report) for report in reports]
    return {
        **{key: runs[0][key] for key in ("workload", "name", "policy")},
        "failures": sum(run["failures"] for run in runs),
        "highest_rate": max((run["target"] for run in runs if run["passed"]), default=None),
        "rates": runs,
    }


def _judged(report: Report) -> Report:
    sustained = is_sustained(report["run"])
    met = all(verdict["met"] for verdict in report["requirements"])
    return report | {
        "sustained": sustained,
        "passed": sustained and met and not report["failures"],
        "too_short": _is_too_short(report),
    }


def _is_too_short(report: Report) -> bool:
    """Whether the run wrote to an LSM store, but too little for a large merge.

    A run that fell behind flatters nobody, and the time limit may have cut it short.
    """
    run = report["run"]
    if not run["put_bytes"] or not is_sustained(run):
        return False
    if "largest_merge_share" in run:
        return bool(run["largest_merge_share"] < _MIN_LARGE_MERGE_SHARE)
    if getattr(PEERS.get(report["name"]), "usual_buffer_bytes", None):
        return bool(run["put_bytes"] < _BUFFERS_PER_COMPACTION * report["store"]["memtable_bytes"])
    return False


def draw(path: Path, sweeps: list[Report], requirements: list[Requirement], title: str) -> None:
    """Latency against the achieved rate, with a panel for p50 and p99 and a color per store."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(11, 5), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("p50", "p99"), strict=True):
        for number, sweep in enumerate(sweeps):
            runs = [run for run in sweep["rates"] if run["run"]["latency"]]
            rates = [run["throughput"] for run in runs]
            latencies = [run["run"]["latency"][f"{name}_us"] for run in runs]
            fills = [f"C{number}" if run["passed"] else "white" for run in runs]
            axes.plot(rates, latencies, color=f"C{number}")
            axes.scatter(rates, latencies, c=fills, edgecolors=f"C{number}", zorder=3)
        for rule in requirements:
            if rule.figure == f"{name}_us" and not rule.operation and rule.limit:
                axes.axhline(rule.limit, color="0.3", linestyle="--", linewidth=1)
                place = 0.01, rule.limit
                axes.text(*place, rule.text, transform=axes.get_yaxis_transform(), va="bottom")
        axes.set(title=f"{name} latency", xlabel="achieved operations per second")
        axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.grid(alpha=0.3)
    show_latencies(axes)
    keys = [Line2D([], [], color=f"C{n}", label=sweep["name"]) for n, sweep in enumerate(sweeps)]
    for label, fill in ("passed", "k"), ("slow, or missed a requirement", "white"):
        keys.append(Line2D([], [], color="k", ls="", marker="o", mfc=fill, label=label))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=100)
