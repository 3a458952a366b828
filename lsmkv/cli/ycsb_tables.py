"""A phase's latencies and costs, as the tables of `lsmkv ycsb` and `lsmkv locust`."""

from typing import Any

from rich.table import Table

from lsmkv.cli.tables import empty_table
from lsmkv.cli.terminal import out, printable

_LATENCIES = ("mean", "p50", "p95", "p99", "p99.9", "max")


def print_report(report: dict[str, Any]) -> None:
    out.print(
        f"workload {printable(report['workload'])}, policy {printable(report['policy'])}, "
        f"memtable {report['store']['memtable_bytes']:,} bytes, "
        f"{'compiled' if report['compiled'] else 'not compiled'}",
        soft_wrap=True,
    )
    phases = {name: report[name] for name in ("load", "run") if report.get(name)}
    for name, phase in phases.items():
        out.print(
            f"\n{name}: {phase['operations']:,} operations in {phase['seconds']:.3f} s, "
            f"{phase['throughput']:,.0f} a second, {phase['failures']:,} failed",
            style="bold",
        )
        out.print(_latency_table(phase["by_operation"]))
        for operation, row in phase["by_operation"].items():
            for outcome, count in row["outcomes"].items():
                if outcome != "OK":
                    out.print(f"  {printable(operation)}: {count:,} {outcome}")
        out.print()
        out.print(_cost_table(phase["costs"]))
    out.print()
    for note in _notes([phase["costs"] for phase in phases.values()]):
        out.print(note)


def _latency_table(by_operation: dict[str, Any]) -> Table:
    table = empty_table("latency, µs", "count", *_LATENCIES)
    for name, row in by_operation.items():
        values = [row[f"{column}_us"] for column in _LATENCIES]
        cells = [f"{value:,.{1 if value < 1000 else 0}f}" for value in values]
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
        add("  for each byte flushed", *merged, costs["flushed_bytes"], 2)
    if costs["dropped_bytes"]:
        add("  dropped as obsolete", costs["dropped_bytes"], None)
    if costs["reads"]:
        add("files at each read", costs["read_depths"], costs["model_probes"], costs["reads"], 2)
        add("files probed a read", costs["probes"], costs["model_probes"], costs["reads"], 2)
    return table


def _notes(phases: list[dict[str, Any]]) -> list[str]:
    if any(costs["model_merged_bytes"] is None for costs in phases):
        return ["The model needs a store whose whole ledger is flushes under this one policy."]
    notes = []
    if any(costs["dropped_bytes"] for costs in phases):
        notes.append("Merges drop obsolete records, which the model keeps.")
    if any(costs["probes"] < costs["read_depths"] for costs in phases):
        notes.append("A read stops at the first file that has its key; the model probes them all.")
    return notes
