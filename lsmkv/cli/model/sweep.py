"""`lsmkv sweep`: real stores over a grid of settings, drawn on the model's curves."""

import contextlib
import csv
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Annotated

import typer

import compaction
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.model import run_options
from lsmkv.cli.model.csv_cells import inert
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import Compression
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, complain, note, out, print_json, printable
from lsmkv.lab.validation.text_tables import counted, figure, policy_table

if TYPE_CHECKING:
    from lsmkv.lab.sweep.grid import Axis, Run, Source
    from lsmkv.lab.sweep.results import Point, Result


def sweep(
    source: shared.SourceArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="k, memtable_bytes or a property of the workload, and its values, as in "
            "k=2,4,8. Repeat it for a grid. The first is the plot's x axis.",
        ),
    ],
    specs: run_options.PoliciesOption = None,
    seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many seeds to run, from --seed up.")
    ] = 1,
    csv_path: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE.csv", help="Write a row for each run.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the curves, as PNG, SVG or PDF.")
    ] = None,
    by_flushes: Annotated[
        bool,
        typer.Option("--by-flushes", help="Put the number of flushes on the plot's x axis."),
    ] = False,
    properties: shared.PropertyOption = None,
    columns: shared.ColumnsOption = None,
    ops: shared.OpsOption = None,
    k: Annotated[
        int | None,
        typer.Option(
            "--k",
            "-k",
            min=1,
            metavar="K",
            help=run_options.K_HELP,
            show_default=str(compaction.DEFAULT_K),
        ),
    ] = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: run_options.MemtableOption = None,
    compression: run_options.CompressionOption = Compression.NONE,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="How many stores to run at once.", show_default="one per core"
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run real stores over a grid of settings, and set them beside the model's curves.

    Each store waits for its merges, so its counts must equal the prediction. The exit code is 1 if
    they do not. Ctrl-C keeps the runs that have finished.
    """
    from lsmkv.lab.sweep import grid, results
    from lsmkv.lab.validation.child_processes import usable_cores

    axes = grid.parse_axes(vary)
    fixed = [text.partition("=")[0] for text in properties or []]
    fixed += [name for name, value in (("k", k), ("memtable_bytes", memtable_bytes)) if value]
    grid.refuse_fixed(axes, fixed)
    if source == "-" and any(axis.is_property for axis in axes):
        raise ValueError("standard input can be read only once: to vary a property, name a file")
    if plot:
        _check_plot(plot, axes)

    def read_source(varied: dict[str, str]) -> "Source":
        settings = [*(properties or []), *(f"{name}={text}" for name, text in varied.items())]
        return run_options.repeatable(shared.read_source(source, settings, columns, ops), "sweep")

    runs = grid.plan_runs(
        axes,
        _policies(specs or run_options.USUAL_POLICIES, axes, k),
        read_source,
        range(seed, seed + seeds),
        k=k or compaction.DEFAULT_K,
        memtable_bytes=memtable_bytes,
        options=run_options.store_options(shared.ReadMode.MMAP, 10, compression),
    )
    done = _perform(runs, jobs or usable_cores(), csv_path)
    differing = [result for result in done if result.difference]
    if as_json:
        print_json({"ok": not differing, "runs": [result.as_row() for result in done]})
    elif done:
        _print_results(done, len(differing))
    if plot and done:
        from lsmkv.lab.charts.sweep_plot import FLUSHES, save_sweep_plot

        x = FLUSHES if by_flushes else axes[0].name
        save_sweep_plot(plot, done, x, f"Workload {PurePath(source).name}")
        note(f"The plot is in {plot}")
    for result in differing:
        where = f"{result.policy}, {results.label(result.varied)}, seed {result.seed}"
        complain("error", f"{where} differs from its prediction: {result.difference}")
    if len(done) < len(runs):
        note(f"Interrupted after {len(done):,} of {counted(len(runs), 'run')}.")
        raise KeyboardInterrupt
    if differing:
        raise typer.Exit(1)


def _check_plot(path: Path, axes: list["Axis"]) -> None:
    from lsmkv.lab.charts.cost_plot import check_plot_path
    from lsmkv.lab.charts.sweep_plot import MAX_ROWS

    check_plot_path(path)
    if (rows := math.prod(len(axis.texts) for axis in axes[1:])) > MAX_ROWS:
        raise ValueError(
            f"the plot would have {rows:,} rows of panels, and takes at most {MAX_ROWS}: "
            "put the longest --vary first, or use --csv alone"
        )


def _policies(
    specs: list[str], axes: list["Axis"], k: int | None
) -> dict[str, Callable[[int], compaction.Policy]]:
    """A function from k to each policy. A user's policy must pass `check_policy`."""
    from lsmkv.lab.validation.checks import contract

    builders = {spec: functools.partial(_policy_with_k, spec) for spec in specs}
    bounds = [int(text) for axis in axes if axis.name == "k" for text in axis.texts]
    for spec, build in builders.items():
        for bound in bounds or [k or compaction.DEFAULT_K]:
            policy = build(bound)
            if bounds and isinstance(policy, compaction.Bounded) and policy.k != bound:
                raise ValueError(f"--vary k cannot change {spec}, which sets its own k")
            for check in contract(policy):
                if check.failure:
                    raise compaction.PolicyError(check.failure)
    return dict(builders)


def _policy_with_k(spec: str, k: int) -> compaction.Policy:
    return load_policy(spec, default_k=k)


def _perform(runs: list["Run"], jobs: int, csv_path: Path | None) -> list["Result"]:
    """The results in the grid's order: all of them, or after Ctrl-C those that there are."""
    from lsmkv.lab.sweep.results import perform
    from lsmkv.lab.validation.child_processes import in_children

    done: dict[int, Result] = {}
    tasks = [functools.partial(perform, run) for run in runs]
    with (
        _csv_file(csv_path, done) as append,
        contextlib.suppress(KeyboardInterrupt),
        shared.store_folder(None) as folder,
        in_children(tasks, jobs, folder) as finishing,
        shared.progress_bar("runs", len(runs)) as show,
    ):
        for index, result in finishing:
            done[index] = result
            append(result)
            if show:
                show(len(done))
            else:
                note(f"{len(done):,} of {counted(len(runs), 'run')} done")
    return [done[index] for index in sorted(done)]


@contextlib.contextmanager
def _csv_file(path: Path | None, done: dict[int, "Result"]) -> Iterator[Callable[["Result"], None]]:
    """Give a function that saves a row at once. In the end the rows of `done` are put in order."""
    if path is None:
        yield lambda _: None
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        has_heading = False

        def append(result: "Result") -> None:
            nonlocal has_heading
            row = result.as_row()
            if not has_heading:
                writer.writerow(row)
                has_heading = True
            writer.writerow(inert(cell) if isinstance(cell, str) else cell for cell in row.values())
            file.flush()

        yield append
        if path.is_file():  # and not a pipe
            file.seek(0)
            has_heading = False
            for index in sorted(done):
                append(done[index])


def _print_results(done: list["Result"], differing: int) -> None:
    from lsmkv.lab.sweep.results import series

    def mean(field: str, digits: int = 2) -> Callable[["Point"], str]:
        return lambda point: figure(each.mean if (each := point.spread(field)) else None, digits)

    first, seeds = done[0], len({result.seed for result in done})
    legend = "WA is write amplification: bytes merged over bytes flushed. Probes are per read."
    if seeds > 1:
        legend += f" Each figure is a mean over {seeds} seeds."
    if "memtable_bytes" not in first.varied:
        legend += f" The memtable has {counted(first.memtable_bytes, 'byte')}."
    x = next(iter(first.varied))
    table_columns: dict[str, Callable[[Point], str]] = {
        x: lambda point: str(point.varied[x]),
        "WA,\npredicted": mean("predicted_write_amplification"),
        "WA,\nmeasured": mean("write_amplification"),
        "WA,\noptimum": mean("optimum_write_amplification"),
        "probes,\npredicted": mean("predicted_probes_per_read"),
        "probes,\nmeasured": mean("probes_per_read"),
    }
    for title, points in series(done).items():
        print_table(policy_table(points, printable(title), "", table_columns))
    out.print(legend, style="dim")
    matching = f"{len(done) - differing:,} of {counted(len(done), 'run')}"
    out.print(f"{matching} merged and probed exactly as predicted.", style="bold")
