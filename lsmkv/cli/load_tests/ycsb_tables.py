"""The tables of `lsmkv ycsb` and `lsmkv locust`: one store in full, or several side by side."""

from collections.abc import Callable
from typing import Any

from rich.table import Table

from lsmkv.cli.load_tests.workload_options import USUAL_MEMTABLE_BYTES
from lsmkv.cli.tables import empty_table
from lsmkv.cli.terminal import complain, out, printable
from lsmkv.lab.rates import is_sustained
from lsmkv.lab.requirements import describe
from lsmkv.lab.units import duration, per_second

Report = dict[str, Any]

_LATENCIES = ("mean", "p50", "p95", "p99", "p99.9", "max")


def print_report(report: Report) -> None:
    out.print(title([report]), soft_wrap=True)
    phases = _phases(report)
    shrunk = " (shrunk memtable)" if report["memtable_shrunk"] else ""
    for name, phase in phases.items():
        out.print(
            f"\n{name}: {phase['operations']:,} operations in {phase['seconds']:.3f} s, "
            f"{phase['throughput']:,.0f} per second{shrunk}, {phase['failures']:,} failed",
            style="bold",
            soft_wrap=True,
        )
        if phase["target"]:
            out.print(_target_line(phase), style="bold", soft_wrap=True)
        if shrunk and name == next(iter(phases)):
            out.print(_memtable_note(report))
        out.print(_latency_table(phase))
        for operation, row in phase["by_operation"].items():
            for outcome, count in row["outcomes"].items():
                if outcome != "OK":
                    out.print(f"  {printable(operation)}: {count:,} {outcome}")
        if "costs" in phase:
            out.print()
            out.print(_cost_table(phase["costs"]))
    out.print()
    if "disk_bytes" in report:
        out.print(
            f"disk space {_mebibytes(report)} MiB, write amplification {_amplification(report)}",
            style="bold",
        )
    costs = [phase["costs"] for phase in phases.values() if "costs" in phase]
    for note in _store_notes([report]) + _cost_notes(costs):
        out.print(note)
    _print_requirements([report])


def print_comparison(reports: list[Report]) -> None:
    out.print(title(reports), soft_wrap=True)
    table = empty_table("", *(printable(report["name"]) for report in reports))

    def add(label: str, cell: Callable[[Report], str], of: list[Report]) -> None:
        table.add_row(label, *map(cell, of))

    for name in _phases(reports[0]):
        phases = [report[name] for report in reports]
        add(f"{name}, operations/s", lambda phase: f"{phase['throughput']:,.0f}", phases)
        if phases[0]["target"]:
            add("  target", lambda phase: per_second(phase["target"]), phases)
            add("  sustained", lambda phase: "yes" if is_sustained(phase) else "no", phases)
            add("  due and never issued", lambda phase: f"{phase['unissued']:,}", phases)
        if any(phase["failures"] for phase in phases):
            add("  failed", lambda phase: f"{phase['failures']:,}", phases)
        for operation in dict.fromkeys(each for phase in phases for each in phase["by_operation"]):
            rows = [phase["by_operation"].get(operation) for phase in phases]
            for column in "p50", "p99":
                cells = (_microseconds(row[f"{column}_us"]) if row else "" for row in rows)
                table.add_row(f"  {operation} {column}, µs", *cells)
        add("  final flush, s", lambda phase: f"{phase['flush_seconds']:.3f}", phases)
    add("disk space, MiB", _mebibytes, reports)
    add("write amplification", _amplification, reports)
    out.print()
    out.print(table)
    out.print()
    for note in _store_notes(reports):
        out.print(note)
    _print_requirements(reports)


def print_texts(reports: list[Report], texts: list[list[str]]) -> None:
    """YCSB's own format, with a block for each phase of each store."""
    blocks = []
    for report, phases in zip(reports, texts, strict=True):
        heading = f"[STORE], Name, {report['name']}\n" if len(reports) > 1 else ""
        blocks += [heading + text for text in phases]
    print("\n\n".join(blocks), flush=True)
    if reports[0]["memtable_shrunk"]:
        complain("note", _memtable_note(reports[0]))
    for line in _requirement_lines(reports):
        complain("note", line)


def _target_line(phase: dict[str, Any]) -> str:
    share, verdict = phase["throughput"] / phase["target"], "" if is_sustained(phase) else "not "
    line = f"target {per_second(phase['target'])} per second: {verdict}sustained, at {share:.1%}"
    if phase["unissued"]:
        line += f"\n{phase['unissued']:,} operations were due and never issued"
        line += "; their waits are in the latencies"
    return line


def _requirement_lines(reports: list[Report]) -> list[str]:
    return [
        f"{printable(report['name'])}: " * (len(reports) > 1) + f"required {describe(verdict)}"
        for report in reports
        for verdict in report["requirements"]
    ]


def _print_requirements(reports: list[Report]) -> None:
    if lines := _requirement_lines(reports):
        out.print("", *lines, sep="\n", style="bold", soft_wrap=True)


def _memtable_note(report: Report) -> str:
    return (
        f"The memtable was shrunk to {report['store']['memtable_bytes']:,} bytes to cause more "
        "merges, which can cut throughput many times over. To measure speed, add "
        f"--memtable-bytes {USUAL_MEMTABLE_BYTES}"
    )


def title(reports: list[Report]) -> str:
    first = reports[0]
    parts = [f"{'trace' if 'preload' in first['properties'] else 'workload'} {first['workload']}"]
    if len(reports) == 1 and not first["policy"]:
        parts.append(f"store {first['name']}")
    for report in reports:
        if report["policy"]:
            parts += [
                f"policy {report['policy']}",
                f"memtable {report['store']['memtable_bytes']:,} bytes",
                "compiled" if report["compiled"] else "not compiled",
            ]
    return printable(", ".join(parts))


def _phases(report: Report) -> dict[str, Any]:
    return {name: report[name] for name in ("load", "run") if report.get(name)}


def _microseconds(value: float) -> str:
    return f"{value:,.{1 if value < 1000 else 0}f}"


def _mebibytes(report: Report) -> str:
    return f"{report['disk_bytes'] / 2**20:,.2f}"


def _amplification(report: Report) -> str:
    ratio = report["write_amplification"]
    return "n/a" if ratio is None else f"{ratio:,.2f}"


def _latency_table(phase: dict[str, Any]) -> Table:
    rows = phase["by_operation"]
    if len(rows) > 1:
        rows = rows | {"all": phase | phase["latency"]}
    # Seconds, written in microseconds, would not fit on a line.
    has_seconds = phase["latency"].get("max_us", 0) >= 1e6
    heading, written = ("latency", duration) if has_seconds else ("latency, µs", _microseconds)
    table = empty_table(heading, "count", *_LATENCIES)
    for name, row in rows.items():
        cells = [written(row[f"{column}_us"]) for column in _LATENCIES]
        table.add_row(printable(name), f"{row['operations']:,}", *cells)
    return table


def _cost_table(costs: dict[str, Any]) -> Table:
    table = empty_table(f"flushes: {costs['flushes']:,}", "measured", "model", "ratio")

    def add(label: str, measured: int, model: int | None, per: int = 1, digits: int = 0) -> None:
        table.add_row(
            label,
            f"{measured / per:,.{digits}f}",
            "" if model is None else f"{model / per:,.{digits}f}",
            f"{measured / model:.3f}" if model else "",
        )

    merged = costs["merged_bytes"], costs["model_merged_bytes"]
    add("bytes merged", *merged)
    if costs["flushed_bytes"]:
        add("  per byte flushed", *merged, costs["flushed_bytes"], 2)
    for label, name in (
        ("  dropped as obsolete", "dropped_bytes"),
        ("  not by the policy's choice", "unchosen_bytes"),
        ("bytes staged for long merges", "staged_bytes"),
    ):
        if costs[name]:
            add(label, costs[name], None)
    if reads := costs["reads"]:
        add("files probed per read", costs["real_probes"], costs["model_probes"], reads, 2)
        if extra := costs["extra_probes"]:
            add("  extra probes, of files still being merged", extra, None, reads, 2)
    add("most files at once", costs["most_files"], costs["model_most_files"])
    return table


def _store_notes(reports: list[Report]) -> list[str]:
    notes = []
    counters = {report["name"]: report.get("write_counter", "") for report in reports}
    if any(report.get("write_amplification") for report in reports):
        calls = ", counted here in write calls" if "wchar" in counters.values() else ""
        notes.append(f"Write amplification is bytes written to files per byte put{calls}.")
        if not calls and (in_place := [name for name in counters if name in ("lmdb", "sqlite")]):
            notes.append(
                "A page that is rewritten before the kernel saves it counts once, which favors "
                f"{' and '.join(in_place)} in a short run."
            )
    if unknown := [printable(name) for name, counter in counters.items() if counter is None]:
        notes.append(
            f"The writes of {' and '.join(unknown)} cannot be measured here, as the kernel does "
            "not count mapped writes on this file system. Give --db a folder on a disk."
        )
    reads = reports[0].get("run", {}).get("by_operation", {}).get("READ", {}).get("outcomes", {})
    if reports[0]["properties"].get("preload") is False and reads.get("NOT_FOUND"):
        notes.append(
            "A miss in a trace is not a failure. -p preload=true first inserts the keys that the "
            "trace reads, with a size, before it writes them."
        )
    return notes


def _cost_notes(phases: list[dict[str, Any]]) -> list[str]:
    notes = []
    if any(costs["staged_bytes"] or costs["extra_probes"] for costs in phases):
        notes.append("Flushes go on beside a long merge, whose inputs are one file to the model.")
    if any(costs["model_merged_bytes"] is None for costs in phases):
        return [*notes, "The model needs a store in which this one policy chose every step."]
    if any(costs["dropped_bytes"] for costs in phases):
        notes.append("Merges drop obsolete records, which the model keeps.")
    if any(costs["probes"] < costs["read_depths"] for costs in phases):
        notes.append("A read stops at the first file that has its key; the model probes them all.")
    return notes
