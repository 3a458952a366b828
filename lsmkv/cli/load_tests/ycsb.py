"""`lsmkv ycsb`: run a YCSB workload or a trace, on lsmkv or on other stores."""

import enum
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lsmkv
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.load_tests.ycsb_guard import confirm_writes
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import CompressionOption, PolicyOption
from lsmkv.cli.terminal import JsonOption, complain, print_json

if TYPE_CHECKING:
    from lsmkv.lab.other_stores import OtherStore
    from workloads import Trace, Workload

TOTALS = ("operations", "failures", "seconds", "throughput")


class Phase(enum.StrEnum):
    LOAD = "load"
    RUN = "run"
    BOTH = "both"


def ycsb(
    source: shared.SourceArgument,
    properties: shared.PropertyOption = None,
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
    read_mode: shared.ReadModeOption = shared.ReadMode.MMAP,
    bloom_bits: shared.BloomBitsOption = 10,
    sync: shared.SyncOption = False,
    compression: CompressionOption = None,
    yes: shared.YesOption = False,
    as_json: JsonOption = False,
    as_text: Annotated[bool, typer.Option("--text", help="Print YCSB's own text format.")] = False,
) -> None:
    """Run a YCSB workload or your own trace, and print its speed and write amplification."""
    from lsmkv.cli.load_tests import ycsb_tables
    from lsmkv.cli.load_tests.ycsb_run import Plan

    if as_json and as_text:
        raise ValueError("choose one of --json and --text")
    if phase is not Phase.BOTH and not db:
        raise ValueError(f"--phase {phase} needs --db DIR, to keep the store between the phases")
    others = shared.choose_stores(stores or ["lsmkv"], policy)
    chosen = load_policy(policy) if policy else None
    workload = shared.read_source(source, properties)
    options = shared.store_options(
        workload, memtable_bytes, read_mode, bloom_bits, sync, with_peers=any(others.values())
    )
    if compression:
        options["compression"] = compression.argument()
    plan = Plan(workload, _phases(workload, phase), seed, chosen, options)
    folders = _folders(db, others)
    for name, folder in folders.items():
        if folder and not yes:
            spec = chosen.spec if chosen else None
            confirm_writes([folder], spec, any_files=bool(others[name]))

    reports, texts = [], []
    for name, other in others.items():
        with shared.store_folder(folders[name]) as folder:
            turn = plan.perform(other, folder)
        report = describe(source, workload, seed, name, turn.policy, options, turn.phases)
        shrunk = shared.is_shrunk(memtable_bytes, options, other)
        reports.append(report | turn.disk | {"memtable_shrunk": shrunk})
        heading = f"[STORE], Name, {name}\n" if len(others) > 1 else ""
        texts += [heading + text for text in turn.texts]

    failures = sum(report["failures"] for report in reports)
    if as_text:
        print("\n\n".join(texts), flush=True)
        if note := ycsb_tables.memtable_note(reports):
            complain("note", note)
    elif len(reports) == 1:
        show(reports[0], as_json)
    elif as_json:
        print_json({"workload": source, "failures": failures, "stores": reports})
    else:
        ycsb_tables.print_comparison(reports)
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


def _folders(db: Path | None, others: "dict[str, OtherStore | None]") -> dict[str, Path | None]:
    """Each is checked now, so that a bad one does not cost the runs before it."""
    folders = {name: db / name if db and len(others) > 1 else db for name in others}
    for name, other in others.items():
        if other and (folder := folders[name]):
            other.check_folder(folder)
    return folders


def describe(
    source: str,
    workload: "Workload | Trace",
    seed: int,
    name: str,
    policy: str | None,
    options: dict[str, Any],
    phases: dict[str, Any],
) -> dict[str, Any]:
    """The JSON report on one store. Its top-level totals are those of the last phase."""
    *_, last = phases.values()
    return {
        "workload": source,
        "name": name,
        "policy": policy,
        **{total: last[total] for total in TOTALS},
        **phases,
        "seed": seed,
        "compiled": lsmkv.compiled,
        "store": options,
        "properties": shared.properties_of(workload),
    }


def show(report: dict[str, Any], as_json: bool) -> None:
    from lsmkv.cli.load_tests.ycsb_tables import print_report

    (print_json if as_json else print_report)(report)
    sys.stdout.flush()


def exit_if_failed(failures: int) -> None:
    if failures:
        complain(
            "error",
            f"{failures:,} operations failed. If their records were missing or "
            "unexpected, check that the store was loaded with the same properties",
        )
        raise typer.Exit(1)
