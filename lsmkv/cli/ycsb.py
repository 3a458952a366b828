"""`lsmkv ycsb`: run a YCSB workload, and set the store's costs beside the model's."""

import dataclasses
import enum
import sys
from typing import Annotated, Any

import typer

import compaction
import lsmkv
from lsmkv.cli import workload_options as shared
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import PolicyOption
from lsmkv.cli.terminal import JsonOption, complain, print_json

TOTALS = ("operations", "failures", "seconds", "throughput")


class Phase(enum.StrEnum):
    LOAD = "load"
    RUN = "run"
    BOTH = "both"


def ycsb(
    source: shared.WorkloadArgument,
    properties: shared.PropertyOption = None,
    db: shared.DbOption = None,
    policy: PolicyOption = None,
    phase: Annotated[Phase, typer.Option(help="Only load, or only run; needs --db.")] = Phase.BOTH,
    seed: shared.SeedOption = 0,
    memtable_bytes: shared.MemtableOption = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.MMAP,
    bloom_bits: shared.BloomBitsOption = 10,
    sync: shared.SyncOption = False,
    as_json: JsonOption = False,
    as_text: Annotated[bool, typer.Option("--text", help="Print YCSB's own text format.")] = False,
) -> None:
    """Load and run a YCSB workload; print its speed, and its costs beside the model's."""
    import workloads
    from lsmkv.lab.ledger_costs import costs_between

    workload = shared.read_workload(source, properties)
    if as_json and as_text:
        raise ValueError("choose one of --json and --text")
    if phase is not Phase.BOTH and not db:
        raise ValueError(f"--phase {phase} needs --db DIR, to keep the store between the phases")
    if phase is not Phase.LOAD:
        workload.require_an_end()
    chosen = load_policy(policy) if policy else None
    options = shared.store_options(workload, memtable_bytes, read_mode, bloom_bits, sync)
    phases = {
        Phase.LOAD: (workloads.load, len(workload.loaded)),
        Phase.RUN: (workloads.run, workload.operationcount),
    }
    summaries, texts = {}, []
    with (
        shared.store_folder(db) as folder,
        lsmkv.open(folder, policy=chosen, create=phase is not Phase.RUN, **options) as store,
    ):
        modelled = chosen or compaction.policy(store.policy)
        for name in phases if phase is Phase.BOTH else [phase]:
            perform, count = phases[name]
            before = store.ledger()
            with shared.progress_bar(name, count) as progress:
                result = perform(store, workload, seed=seed, progress=progress)
                store.flush()  # so that each phase is charged for all of its own merges
            costs = costs_between(before, store.ledger(), modelled)
            summaries[name.value] = result.summary() | {"costs": costs}
            texts.append(result.text())

    report = describe(source, workload, seed, modelled.spec, options, summaries)
    if as_text:
        print("\n\n".join(texts))
    else:
        show(report, as_json)
    exit_if_failed(report["failures"])


def describe(
    source: str,
    workload: Any,
    seed: int,
    policy: str,
    options: dict[str, Any],
    phases: dict[str, Any],
) -> dict[str, Any]:
    """The JSON report. Its top-level figures are those of the last phase."""
    *_, last = phases.values()
    return {
        "workload": source,
        "policy": policy,
        **{name: last[name] for name in TOTALS},
        **phases,
        "seed": seed,
        "compiled": lsmkv.compiled,
        "store": options,
        "properties": {k.replace("_", "."): v for k, v in dataclasses.asdict(workload).items()},
    }


def show(report: dict[str, Any], as_json: bool) -> None:
    from lsmkv.cli.ycsb_tables import print_report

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
