"""`lsmkv compare`: the model, the engine and the kernel, side by side under several policies."""

import contextlib
import dataclasses
import functools
import importlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

import compaction
import lsmkv
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import Compression
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, complain, err, note, out, print_json, printable
from lsmkv.lab.validation import summary
from lsmkv.lab.validation.cold.text_tables import cold_tables
from lsmkv.lab.validation.text_tables import detail_tables, main_table

if TYPE_CHECKING:
    from lsmkv.lab.validation.measurement import Job
    from workloads import Trace, Workload

_USUAL_POLICIES = ["auto", "brb", "min-latency", "bigtable", "exploring", "universal"]
_MARKS = {"holds": ("✓", "green"), "fails": ("✗", "bold red"), "unchecked": ("-", "dim")}

_Makers = dict[str, Callable[[], compaction.Policy]]


def compare(
    source: shared.SourceArgument,
    properties: shared.PropertyOption = None,
    columns: shared.ColumnsOption = None,
    ops: shared.OpsOption = None,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="SPEC",
            help="A policy to run, such as brb:k=3 or file.py:Class. Repeat it for more.",
            show_default=", ".join(_USUAL_POLICIES),
        ),
    ] = None,
    k: Annotated[
        int,
        typer.Option(
            "--k",
            "-k",
            min=1,
            metavar="K",
            help="The most files that a policy may keep, unless its spec sets k.",
        ),
    ] = compaction.DEFAULT_K,
    page: Annotated[
        Path | None,
        typer.Option(
            "--report", metavar="FILE.html", help="Also write an HTML report with charts."
        ),
    ] = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="BYTES", help=shared.MEMTABLE_HELP, show_default="enough for 200 flushes"
        ),
    ] = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.PREAD,
    bloom_bits: shared.BloomBitsOption = 10,
    compression: Annotated[
        Compression, typer.Option(case_sensitive=False, help="Whether the stores compress values.")
    ] = Compression.NONE,
    cold: Annotated[
        bool,
        typer.Option(
            "--cold",
            help="Also run with a cold page cache, and check the bytes that reach the disk.",
        ),
    ] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Also print where every byte went, and timings.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a workload or a trace under each policy, and check the model against real I/O.

    The cost model predicts the bytes that merges rewrite and the files that reads search. The exit
    code is 1 if a check fails.
    """
    from lsmkv.lab.validation import comparison
    from lsmkv.lab.validation.planning import plan
    from lsmkv.lab.validation.time_fit import fit_time

    workload = _repeatable(shared.read_source(source, properties, columns, ops))
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise ValueError(f"cannot write the report to {page}: name a file in a folder that exists")
    makers: _Makers = {}
    for spec in specs or _USUAL_POLICIES:
        new_policy = functools.partial(load_policy, spec, default_k=k)
        policy = new_policy()
        makers[spec if specs else policy.spec] = new_policy
    options = {"read_mode": read_mode.value, "bloom_bits": bloom_bits}
    if compression is Compression.ZSTD:
        if cold:
            raise ValueError("--cold predicts the pages of uncompressed tables: drop --compression")
        options["compression"] = compression.argument()
    job = plan(workload, seed, options, memtable_bytes)

    # The JSON has every exact run's latencies. Other outputs have at most the first one's times.
    timed = list(makers)[: None if as_json else int(details or bool(page))]
    report: dict[str, Any] = {"workload": source, "seed": seed, "store": job.options}
    report["compiled"] = lsmkv.compiled
    with shared.store_folder(None) as folder:
        bar = functools.partial(_progress, job=job)
        evidence = comparison.run_policies(job, makers, timed, folder, bar, _waiting(bool(page)))
        first = next(iter(evidence.values())).run
        report |= comparison.compare(evidence, job)
        if timed:
            with err.status("Timing probes"):
                report["time"] = fit_time(first, job.options)
        if cold:
            report["cold"] = _run_cold(job, makers, first.record_bytes)
            report["ok"] &= not any(check["failure"] for check in report["cold"]["checks"])
    report["verdict"] = summary.verdict(report)
    if as_json:
        print_json(report)
    else:
        _print_report(report, details)
    if page:
        from lsmkv.lab.charts.html_report import write_report

        with err.status("Drawing"):
            write_report(page, report, evidence)
        note(f"The report is in {page}")
    if not report["ok"]:
        for outcome, claim, detail in summary.findings(report):
            if outcome == "fails":
                complain("error", f"“{claim}” fails: {detail}")
        raise typer.Exit(1)


@contextlib.contextmanager
def _waiting(will_draw: bool) -> Iterator[None]:
    with err.status("Finishing the exact runs"):
        if will_draw:  # the import takes a second or more, which would otherwise be idle
            importlib.import_module("lsmkv.lab.charts.html_report")
        yield


@contextlib.contextmanager
def _progress(label: str, job: "Job") -> Iterator[Callable[[int], None]]:
    with shared.progress_bar(printable(label), job.operations) as progress:
        yield progress or (lambda _: None)


def _run_cold(job: "Job", makers: _Makers, record_bytes: int) -> dict[str, Any]:
    from lsmkv.lab.validation.cold import device, runs

    cold_runs = {}
    if device.is_counted():
        for name, make in makers.items():
            with _progress(name, job) as progress:
                cold_runs[name] = runs.run_cold(job, make, progress)
    else:
        complain("warning", "--cold needs Linux, and TMPDIR set to a folder on a disk")
    with err.status("Reading at each depth"):
        return runs.compare_cold(cold_runs, job, record_bytes)


def _repeatable(workload: "Workload | Trace") -> "Workload | Trace":
    if not workload.operationcount:
        raise ValueError("compare gives every policy the same operations: set operationcount")
    plain = dataclasses.replace(workload, threadcount=1, target=0, maxexecutiontime=0)
    if plain != workload:
        complain("warning", "compare ignores threadcount, target and maxexecutiontime")
    return plain


def _print_report(report: dict[str, Any], details: bool) -> None:
    out.print(summary.QUESTION, style="bold")
    out.print(printable(summary.setting(report)))
    print_table(main_table(report))
    for table in cold_tables(report):
        print_table(table)
    if details:
        for table in detail_tables(report).values():
            print_table(table)
        out.print(f"\n{summary.options(report)}\n")
    for outcome, claim, detail in summary.findings(report):
        mark, style = _MARKS[outcome]
        out.print(Text.assemble((mark, style), f" {claim} ", (printable(f"({detail})"), "dim")))
    out.print(printable(report["verdict"]), style="bold")
