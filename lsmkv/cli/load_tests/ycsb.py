"""`lsmkv ycsb`: run a YCSB workload or a trace, on lsmkv or on other stores."""

import enum
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lsmkv.cli.load_tests import verdicts
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.store_options import CompressionOption, PolicyOption
from lsmkv.cli.terminal import JsonOption, complain, print_json

if TYPE_CHECKING:
    from workloads import Trace, Workload


class Phase(enum.StrEnum):
    LOAD = "load"
    RUN = "run"
    BOTH = "both"


def ycsb(
    source: shared.SourceArgument,
    properties: shared.PropertyOption = None,
    columns: shared.ColumnsOption = None,
    ops: shared.OpsOption = None,
    stores: Annotated[
        list[str] | None,
        typer.Option(
            "--store",
            metavar="NAME",
            help=f"{shared.STORE_HELP} Repeat it to compare several in one table.",
            show_default="lsmkv",
        ),
    ] = None,
    db: shared.DbOption = None,
    policy: PolicyOption = None,
    phase: Annotated[
        Phase,
        typer.Option(help="Only load the records, or only run the operations. Either needs --db."),
    ] = Phase.BOTH,
    requirements: verdicts.RequireOption = None,
    rate_list: Annotated[
        str | None,
        typer.Option(
            "--rates",
            metavar="N,N,...",
            help="Give the same operations to a fresh store at each of these rates per second, "
            "and name the highest that is sustained and meets every --require.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="With --rates, draw latency against throughput, as a .png, .svg or .pdf.",
        ),
    ] = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: shared.MemtableOption = None,
    max_files: shared.MaxFilesOption = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.MMAP,
    bloom_bits: shared.BloomBitsOption = 10,
    sync: shared.SyncOption = False,
    compression: CompressionOption = None,
    yes: shared.YesOption = False,
    as_json: JsonOption = False,
    as_text: Annotated[bool, typer.Option("--text", help="Print YCSB's own text format.")] = False,
    timeline_path: Annotated[
        Path | None,
        typer.Option(
            "--timeline",
            metavar="FILE",
            help="Write the speed over time as .csv, or draw it as .png, .svg or .pdf.",
        ),
    ] = None,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="The length of the timeline's intervals.")
    ] = 0.1,
) -> None:
    """Run a YCSB workload or your own trace, and print its speed and write amplification."""
    from lsmkv.cli.load_tests import ycsb_rates, ycsb_tables
    from lsmkv.cli.load_tests.plan import make_plans
    from lsmkv.cli.load_tests.ycsb_guard import check_folders
    from lsmkv.cli.load_tests.ycsb_run import Trial
    from lsmkv.lab import rates, timeline

    if as_json and as_text:
        raise ValueError("choose one of --json and --text")
    targets = [] if rate_list is None else ycsb_rates.read_rates(rate_list)
    if targets and (as_text or phase is not Phase.BOTH):
        raise ValueError(f"--rates does not go with --{'text' if as_text else 'phase'}")
    if plot and not targets:
        raise ValueError("--plot needs --rates; to draw one run over time, use --timeline")
    if plot:
        timeline.check_path(plot, timeline.CHARTS)
    if phase is not Phase.BOTH and not db:
        raise ValueError(f"--phase {phase} needs --db DIR, to keep the store between the phases")
    if not 0.001 <= interval <= 86_400:
        raise ValueError(f"--interval must be from 0.001 to 86,400 seconds, not {interval:g}")
    if timeline_path:
        timeline.check_path(timeline_path)
    workload = shared.read_source(source, properties, columns, ops)
    if targets:
        workload = ycsb_rates.with_one_count(workload, targets[0])
    stores, requirements = stores or ["lsmkv"], requirements or []
    plans = make_plans(
        source,
        workload,
        seed,
        stores,
        policy,
        requirements,
        # A small memtable would handicap the stores that have one, and lower the highest rate.
        shrink=len(stores) == 1 and not targets,
        memtable_bytes=memtable_bytes,
        max_files=max_files,
        read_mode=read_mode.value,
        bloom_bits=bloom_bits,
        sync=sync,
        compression=compression.argument() if compression else None,
    )
    phases = _phases(workload, phase)
    places = [(plan, db / plan.name if db and len(plans) > 1 else db) for plan in plans]
    if targets:
        places = ycsb_rates.at_each_rate(places, targets)
    for plan, kept in places:  # so that a bad one costs no run
        check_folders([kept] if kept else [], plan, yes)

    trials = []
    for plan, kept in places:
        with shared.store_folder(kept) as folder:
            trials.append(Trial(plan, phases, folder, interval if timeline_path else None))
    reports = [trial.report for trial in trials]
    errors = verdicts.failure_errors(reports) + _load_errors(reports, len(workload.loaded))
    if targets:
        sweeps = [rates.sweep_of([r for r in reports if r["name"] == p.name]) for p in plans]
        ycsb_rates.print_sweeps(sweeps, as_json)
        title = ycsb_rates.sweep_title(sweeps)
        errors += ycsb_rates.rate_errors(sweeps)
    else:
        _print(reports, as_json, [trial.texts for trial in trials] if as_text else None)
        title = ycsb_tables.title(reports)
        errors += verdicts.requirement_errors(reports)
    sys.stdout.flush()
    if plot:
        rates.draw(plot, sweeps, requirements, title)
    if timeline_path:
        rows = [row for trial in trials for row in trial.timeline]
        timeline.save(timeline_path, rows, title)
        if len(rows) == len(places) * len(phases):
            complain("note", "each phase fit in one interval; lower --interval, or run for longer")
    verdicts.exit_if_any(errors)


def _print(reports: list[dict[str, Any]], as_json: bool, texts: list[list[str]] | None) -> None:
    from lsmkv.cli.load_tests import ycsb_tables

    if texts:
        ycsb_tables.print_texts(reports, texts)
    elif len(reports) == 1:
        (print_json if as_json else ycsb_tables.print_report)(reports[0])
    elif as_json:
        failures = sum(report["failures"] for report in reports)
        print_json({"workload": reports[0]["workload"], "failures": failures, "stores": reports})
    else:
        ycsb_tables.print_comparison(reports)


def _phases(workload: "Workload | Trace", phase: Phase) -> list[str]:
    import workloads

    if isinstance(workload, workloads.Trace) and not workload.preload:
        if phase is Phase.LOAD:
            raise ValueError("a trace has no load phase, unless you give -p preload=true")
        return ["run"]
    if phase is not Phase.LOAD:
        workload.require_an_end()
    return ["load", "run"] if phase is Phase.BOTH else [phase.value]


def _load_errors(reports: list[dict[str, Any]], records: int) -> list[str]:
    return [
        f"the load of {report['name']} was cut short, so a run would miss records; "
        "load it without maxexecutiontime"
        for report in reports
        if "load" in report and report["load"]["operations"] < records
    ]
