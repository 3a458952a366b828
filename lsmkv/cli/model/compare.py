"""`lsmkv compare`: the model, the engine and the kernel, side by side under several policies."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

import compaction
from lsmkv.cli.load_tests import workload_options as shared
from lsmkv.cli.model import run_options
from lsmkv.cli.policies import load_policy
from lsmkv.cli.store_options import Compression
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, complain, err, note, out, print_json, printable
from lsmkv.lab.validation import summary
from lsmkv.lab.validation.cold.text_tables import cold_tables
from lsmkv.lab.validation.report import ColdReport, ColdRun, Report
from lsmkv.lab.validation.report_tables import detail_tables, main_table

if TYPE_CHECKING:
    from lsmkv.lab.validation.measurement import Job

_MARKS = {"holds": ("✓", "green"), "fails": ("✗", "bold red"), "unchecked": ("-", "dim")}

_Makers = dict[str, Callable[[], compaction.Policy]]


def compare(
    source: shared.SourceArgument,
    properties: shared.PropertyOption = None,
    columns: shared.ColumnsOption = None,
    ops: shared.OpsOption = None,
    specs: run_options.PoliciesOption = None,
    k: Annotated[
        int, typer.Option("--k", "-k", min=1, metavar="K", help=run_options.K_HELP)
    ] = compaction.DEFAULT_K,
    page: Annotated[
        Path | None,
        typer.Option(
            "--report", metavar="FILE.html", help="Also write an HTML report with charts."
        ),
    ] = None,
    seed: shared.SeedOption = 0,
    memtable_bytes: run_options.MemtableOption = None,
    read_mode: shared.ReadModeOption = shared.ReadMode.PREAD,
    bloom_bits: shared.BloomBitsOption = 10,
    compression: run_options.CompressionOption = Compression.NONE,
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

    The cost model predicts the bytes that merges rewrite and the files that reads probe. The exit
    code is 1 if a check fails.
    """
    from lsmkv.lab.validation import comparison
    from lsmkv.lab.validation.planning import plan
    from lsmkv.lab.validation.time_fit import fit_time

    workload = run_options.repeatable(
        shared.read_source(source, properties, columns, ops), "compare"
    )
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise ValueError(f"cannot write the report to {page}: name a file in a folder that exists")
    makers: _Makers = {}
    for spec in specs or run_options.USUAL_POLICIES:
        new_policy = functools.partial(load_policy, spec, default_k=k)
        policy = new_policy()
        makers[spec if specs else policy.spec] = new_policy
    if cold and compression is Compression.ZSTD:
        raise ValueError("--cold predicts the pages of uncompressed files: drop --compression")
    options = run_options.store_options(read_mode, bloom_bits, compression)
    job = plan(workload, seed, options, memtable_bytes)

    # The JSON has every synchronous run's latencies. Other outputs have at most the first one's.
    timed = list(makers)[: None if as_json else int(details or bool(page))]
    with shared.store_folder(None) as folder:
        evidence = comparison.run_policies(job, makers, timed, folder, _progress)
        first = next(iter(evidence.values())).run
        report = comparison.compare(source, job, evidence)
        if timed:
            with err.status("Timing probes"):
                report = dataclasses.replace(report, time=fit_time(first, job.options))
        if cold:
            report = dataclasses.replace(report, cold=_run_cold(job, makers, first.record_bytes))
    if as_json:
        print_json(report.as_json() | {"verdict": summary.verdict(report)})
    else:
        _print_report(report, details)
    if page:
        from lsmkv.lab.charts.html_report import write_report

        with err.status("Drawing"):
            write_report(page, report, evidence)
        note(f"The report is in {page}")
    if not report.ok:
        for outcome, claim, detail in summary.findings(report):
            if outcome == "fails":
                complain("error", f"“{claim}” fails: {detail}")
        raise typer.Exit(1)


@contextlib.contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    with shared.progress_bar(printable(label), total) as progress:
        yield progress or (lambda _: None)


def _run_cold(job: "Job", makers: _Makers, record_bytes: int) -> ColdReport:
    from lsmkv.lab.validation.cold import device, runs

    rows: list[ColdRun] = []
    if device.is_counted():
        for name, make in makers.items():
            with _progress(name, job.operations) as progress:
                rows.append(runs.run_cold(name, job, make, progress, rows[0] if rows else None))
    else:
        complain("warning", "--cold needs Linux, and TMPDIR set to a folder on a disk")
    with err.status("Reading at each depth"):
        return runs.compare_cold(rows, job, record_bytes)


def _print_report(report: Report, details: bool) -> None:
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
    out.print(printable(summary.verdict(report)), style="bold")
