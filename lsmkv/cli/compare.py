"""`lsmkv compare`: the model, the engine and the kernel, side by side under several policies."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import compaction
import lsmkv
from lsmkv.cli import workload_options as shared
from lsmkv.cli.policies import load_policy
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, complain, err, note, out, print_json, printable
from lsmkv.lab.validation.text_tables import setting, tables

if TYPE_CHECKING:
    from workloads import Workload

_USUAL_POLICIES = ["auto", "brb", "min-latency", "bigtable", "exploring", "universal"]


def compare(
    source: shared.WorkloadArgument,
    properties: shared.PropertyOption = None,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="SPEC",
            help="A policy such as brb:k=3 or file.py:Class; repeat for more.",
            show_default=", ".join(_USUAL_POLICIES),
        ),
    ] = None,
    k: Annotated[
        int, typer.Option("--k", "-k", min=1, help="The depth bound, where a spec gives none.")
    ] = compaction.DEFAULT_K,
    page: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a report.")
    ] = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: Annotated[
        int | None,
        typer.Option(min=1, help="Flush at this size.", show_default="enough for 200 flushes"),
    ] = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.PREAD,
    bloom_bits: shared.BloomBitsOption = 10,
    as_json: JsonOption = False,
) -> None:
    """Run a workload under each policy, and check the model against the engine and the kernel."""
    from lsmkv.lab.validation import comparison
    from lsmkv.lab.validation.measurement import measure
    from lsmkv.lab.validation.time_fit import fit_time

    workload = _repeatable(shared.read_workload(source, properties))
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise ValueError(f"cannot write the report to {page}: name a file in a folder that exists")
    policies = {spec: load_policy(spec, default_k=k) for spec in specs or _USUAL_POLICIES}
    if not specs:
        policies = {policy.spec: policy for policy in policies.values()}
    options: dict[str, Any] = {"read_mode": read_mode.value, "bloom_bits": bloom_bits}
    record_bytes = comparison.rehearse(workload, options)
    options["memtable_bytes"] = comparison.memtable_for(workload, record_bytes, memtable_bytes)

    runs = {}
    operations = len(workload.loaded) + workload.operationcount
    for name, policy in policies.items():
        with (
            shared.store_folder(None) as folder,
            shared.progress_bar(printable(name), operations) as progress,
        ):
            runs[name] = measure(folder, workload, policy, seed, options, progress)
    report: dict[str, Any] = {"workload": source, "seed": seed, "store": options}
    report["compiled"] = lsmkv.compiled
    with err.status("Timing probes, and finding the optimum"):
        steps = [step for run in runs.values() for step in run.steps]
        report |= comparison.compare(policies, runs, read_mode is shared.ReadMode.MMAP)
        report |= {"time": fit_time(steps, record_bytes, options)}
        report["verdict"] = comparison.verdict(report)
    (print_json if as_json else _print_report)(report)
    if page:
        from lsmkv.lab.charts.html_report import write_report

        with err.status("Drawing"):
            write_report(page, report, policies, runs)
        note(f"The report is in {page}")
    for row in report["policies"]:
        for check in row["checks"]:
            if check["failure"]:
                complain("error", f"{row['policy']} fails “{check['claim']}”: {check['failure']}")
    if not report["ok"]:
        raise typer.Exit(1)


def _repeatable(workload: "Workload") -> "Workload":
    if not workload.operationcount:
        raise ValueError("compare gives every policy the same operations: set operationcount")
    plain = dataclasses.replace(workload, threadcount=1, target=0, maxexecutiontime=0)
    if plain != workload:
        complain("warning", "compare ignores threadcount, target and maxexecutiontime")
    return plain


def _print_report(report: dict[str, Any]) -> None:
    out.print(printable(setting(report)))
    for table in tables(report).values():
        print_table(table)
    out.print(f"\n{printable(report['verdict'])}", style="bold")
