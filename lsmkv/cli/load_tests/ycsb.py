"""`lsmkv ycsb`: run a YCSB workload or a trace, on lsmkv or on other stores."""

import enum
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
    from lsmkv.cli.load_tests import ycsb_tables
    from lsmkv.cli.load_tests.plan import make_plans
    from lsmkv.cli.load_tests.ycsb_guard import check_folders
    from lsmkv.cli.load_tests.ycsb_run import Trial
    from lsmkv.lab import timeline

    if as_json and as_text:
        raise ValueError("choose one of --json and --text")
    if phase is not Phase.BOTH and not db:
        raise ValueError(f"--phase {phase} needs --db DIR, to keep the store between the phases")
    if not 0.001 <= interval <= 86_400:
        raise ValueError(f"--interval must be from 0.001 to 86,400 seconds, not {interval:g}")
    if timeline_path:
        timeline.check_path(timeline_path)
    workload = shared.read_source(source, properties, columns, ops)
    plans = make_plans(
        source,
        workload,
        seed,
        stores or ["lsmkv"],
        policy,
        memtable_bytes=memtable_bytes,
        max_files=max_files,
        read_mode=read_mode.value,
        bloom_bits=bloom_bits,
        sync=sync,
        compression=compression.argument() if compression else None,
    )
    phases = _phases(workload, phase)
    folders = [db / plan.name if db and len(plans) > 1 else db for plan in plans]
    for plan, folder in zip(plans, folders, strict=True):  # so that a bad one costs no run
        check_folders([folder] if folder else [], plan, yes)

    trials = []
    for plan, kept in zip(plans, folders, strict=True):
        with shared.store_folder(kept) as folder:
            trials.append(Trial(plan, phases, folder, interval if timeline_path else None))
    reports = [trial.report for trial in trials]
    failures = sum(report["failures"] for report in reports)
    if as_text:
        ycsb_tables.print_texts(reports, [trial.texts for trial in trials])
    elif len(reports) == 1:
        (print_json if as_json else ycsb_tables.print_report)(reports[0])
    elif as_json:
        print_json({"workload": source, "failures": failures, "stores": reports})
    else:
        ycsb_tables.print_comparison(reports)
    sys.stdout.flush()
    if timeline_path:
        rows = [row for trial in trials for row in trial.timeline]
        timeline.save(timeline_path, rows, ycsb_tables.title(reports))
        if len(rows) == len(plans) * len(phases):
            complain("note", "each phase fit in one interval; lower --interval, or run for longer")
    exit_if_failed(failures)


def _phases(workload: "Workload | Trace", phase: Phase) -> list[str]:
    import workloads

    if isinstance(workload, workloads.Trace) and not workload.preload:
        if phase is Phase.LOAD:
            raise ValueError("a trace has no load phase, unless you give -p preload=true")
        return ["run"]
    if phase is not Phase.LOAD:
        workload.require_an_end()
    return ["load", "run"] if phase is Phase.BOTH else [phase.value]


def exit_if_failed(failures: int) -> None:
    if failures:
        complain(
            "error",
            f"{failures:,} operations failed. If their records were missing or "
            "unexpected, check that the store was loaded with the same properties",
        )
        raise typer.Exit(1)
