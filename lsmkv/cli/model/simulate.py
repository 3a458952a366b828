"""`lsmkv simulate`: policies against the optimum, in the model alone."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import compaction
from lsmkv.cli.policies import load_policies
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, complain, err, out, print_json, printable
from lsmkv.lab.simulation.contests import (
    Contest,
    NamedPolicies,
    contests,
    has_model,
    run_figures,
    summary,
)
from lsmkv.lab.simulation.engine_logs.reading import is_log, read_log
from lsmkv.lab.simulation.synthetic_traces import SHAPES, STEPS_A_TURN, synthetic
from lsmkv.lab.simulation.trace_files import Trace, read_trace
from lsmkv.lab.validation.text_tables import figure, policy_table

_DEFAULT_STEPS = 1000
_DEPTH_COLUMNS = {
    "mean depth": lambda row: figure(row.get("mean_depth"), 2),
    "max depth": lambda row: figure(row.get("max_depth")),
}


def simulate(
    source: Annotated[
        str,
        typer.Argument(
            metavar="[INPUT]",
            help="A log of RocksDB, LevelDB or Cassandra, or the folder that holds it; a CSV or "
            "JSON Lines file with each flush's `length` and optionally `reads`; or one of these "
            "synthetic shapes: "
            f"{', '.join(SHAPES)}.",
        ),
    ] = "lognormal",
    more_logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="More files of the same log, in any order."),
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The column family or table to read from a log.",
            show_default="the user's own with the most flushes",
        ),
    ] = None,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="SPEC",
            help="A policy such as brb:k=3 or file.py:Class, or all. Repeat it for more.",
            show_default="all",
        ),
    ] = None,
    k: Annotated[
        int | None,
        typer.Option(
            "--k",
            "-k",
            metavar="K",
            help="The depth bound: the most files that a policy may keep, unless its spec sets k.",
            show_default=f"{compaction.DEFAULT_K}, or a log's mean depth, rounded up",
        ),
    ] = None,
    linear: Annotated[
        bool,
        typer.Option("--linear", help="Charge every policy for its reads as well as its merges."),
    ] = False,
    steps: Annotated[
        int | None,
        typer.Option(
            "--steps",
            "-n",
            min=1,
            metavar="N",
            help="How many flushes to simulate.",
            show_default="1,000 of a shape, or all of a file",
        ),
    ] = None,
    ratios: Annotated[
        list[float] | None,
        typer.Option(
            "--ratio",
            metavar="R",
            help="How far writes outweigh reads in a shape: the mean size of a flush, divided by "
            "what one more file costs the reads between two flushes. If you repeat it, the next "
            f"ratio takes over every {STEPS_A_TURN} steps.",
            show_default="1",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed for a shape.")] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also plot the costs, as a .png, .svg or .pdf."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate compaction policies on an engine's log, a trace or a synthetic input.

    Each is compared with the optimum: the cheapest merges, chosen with all flushes known ahead.
    """
    if plot:
        from lsmkv.lab.charts import cost_plot

        cost_plot.check_plot_path(plot)
    if more_logs or (source not in SHAPES and is_log(Path(source))):
        if linear or ratios:
            raise ValueError("a log does not count reads, so --linear and --ratio do not apply")
        with err.status("Reading the log"):
            log = read_log([Path(source), *(more_logs or [])])
        from lsmkv.cli.model.simulate_log import simulate_log  # it loads numpy

        simulate_log(source, log, family, k, steps, partial(_policies, specs), plot, as_json)
        return
    if family is not None:
        raise ValueError(f"--family is for an engine's log, and {source} is not one")
    trace = _trace(source, steps, seed, ratios)
    policies = _policies(specs, k, has_reads=any(trace.reads))
    with err.status("Simulating, and finding the optimum"):
        results, unbounded = _play(
            policies, trace, linear, named=bool(specs) and "all" not in (specs or [])
        )
        summaries = [summary(each, *each.least_cost(trace, len(trace.lengths))) for each in results]
        if plot:
            cost_plot.save_plot(plot, results, trace)
    totals = {"steps": len(trace.lengths), "length": sum(trace.lengths), "reads": sum(trace.reads)}
    if as_json:
        print_json({"input": source, **totals, "models": summaries, "unbounded": unbounded})
        return
    out.print(
        f"{printable(source)}: {totals['steps']:,} steps, total length {_figure(totals['length'])},"
        f" total read weight {_figure(totals['reads'])}",
        soft_wrap=True,
    )
    for contest, figures in zip(results, summaries, strict=True):
        _print_contest(contest, figures)
        for name, policy in policies:
            if contest.k and name in contest.runs and not has_model(policy):
                out.print(f"{printable(name)} has no bound, so k is the greatest depth it reached.")
    if unbounded:
        rows = sorted(unbounded, key=lambda row: row["merge_cost"])
        columns = {"cost": lambda row: _figure(row["merge_cost"]), **_DEPTH_COLUMNS}
        note = "Name one with --policy to see the optimum at the depth that it reached."
        print_table(policy_table(rows, "no depth bound: merges only", note, columns))
    if all(".py:" in name for name, _ in policies):
        out.print("Add --policy all to see the built-in policies too.")


def _play(
    policies: NamedPolicies, trace: Trace, linear: bool, named: bool
) -> tuple[list[Contest], list[dict[str, Any]]]:
    """The contests, and the figures of the policies that play in none.

    A policy made for neither model needs an optimum at a depth of its own, which is found only if
    the user named it. Otherwise it joins the linear model, if there are reads to charge it for.
    """
    if named or linear:
        return contests(policies, trace, linear=linear), []
    results = contests([pair for pair in policies if has_model(pair[1])], trace)
    others = {name: compaction.simulate(p, *trace) for name, p in policies if not has_model(p)}
    for contest in results:
        if contest.k is None:
            contest.runs.update(others)
            return results, []
    return results, [{"policy": name, **run_figures(run)} for name, run in others.items()]


def _trace(source: str, steps: int | None, seed: int, ratios: list[float] | None) -> Trace:
    if source in SHAPES:
        return synthetic(source, steps or _DEFAULT_STEPS, seed, tuple(ratios or [1]))
    if not Path(source).exists():
        raise FileNotFoundError(f"{source} is no file and no shape; shapes: {', '.join(SHAPES)}")
    if ratios:
        raise ValueError("--ratio is for shapes; a file's read weights are in its reads column")
    lengths, reads = read_trace(Path(source))
    return Trace(lengths[:steps], reads[:steps])


def _policies(specs: list[str] | None, k: int | None, has_reads: bool = False) -> NamedPolicies:
    policies = load_policies(specs, k, has_reads)
    for spec, policy in policies:
        if policy.read_aware and not has_reads:
            complain("warning", f"the input has no reads, so {spec} has no reason to merge")
    return [(spec if ".py:" in spec else policy.spec, policy) for spec, policy in policies]


def _print_contest(contest: Contest, figures: dict[str, Any]) -> None:
    if best := figures["optimum"]:
        least, ratio, note = {"policy": "optimum", **best}, "× optimum", ""
    else:
        least, ratio = {"policy": "lower bound", "cost": figures["lower_bound"]}, "× bound"
        limit = compaction.optimum_limit(contest.k)
        note = f"The exact optimum takes at most {limit:,} steps: try --steps {limit // 2}."
    columns = {
        "cost": lambda row: _figure(row["cost"]),
        ratio: lambda row: figure(row.get("ratio"), 3),
    }
    if contest.k is None:
        columns["merges"] = lambda row: _figure(row["merge_cost"]) if "merge_cost" in row else "-"
    title = f"{contest.title}: {'merges plus reads' if contest.k is None else 'merges only'}"
    rows = [least, *sorted(figures["policies"], key=lambda row: row["cost"])]
    print_table(policy_table(rows, title, note, columns | _DEPTH_COLUMNS))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"
