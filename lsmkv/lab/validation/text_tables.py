"""A comparison's figures as tables of text, which the terminal and the report both show."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

Row = dict[str, Any]


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str


def figure(value: float | None, digits: int = 0, per: float = 1) -> str:
    return "-" if value is None or not per else f"{value / per:,.{digits}f}"


def byte_unit(count: float) -> tuple[str, int]:
    return ("MB", 10**6) if count >= 10**6 else ("kB", 10**3)


def policy_table(
    rows: list[Row], title: str, note: str, columns: dict[str, Callable[[Row], str]]
) -> TextTable:
    cells = [[row["policy"], *(cell(row) for cell in columns.values())] for row in rows]
    return TextTable(title, ["policy", *columns], cells, note)


def main_table(report: dict[str, Any]) -> TextTable:
    unit, per = byte_unit(report["flushed_bytes"])

    def probes(source: str) -> Callable[[Row], str]:
        return lambda row: figure(row[source]["probes"], 2, row[source]["reads"])

    return policy_table(
        report["policies"],
        f"{unit} merged, and files probed per read",
        "The plain model keeps overwritten records, and the prediction drops them. The optimum is "
        "the cheapest schedule in the plain model, chosen with hindsight.",
        {
            f"{unit}, plain\nmodel": lambda row: figure(row["model"]["merged_bytes"], 1, per),
            "plain ÷\noptimum": lambda row: _times(row["model"]["ratio"]),
            f"{unit}\npredicted": lambda row: figure(row["predicted"]["merged_bytes"], 1, per),
            f"{unit}\nmeasured": lambda row: figure(row["merged_bytes"], 1, per),
            "files\npredicted": probes("predicted"),
            "files\nmeasured": probes("reads"),
        },
    )


def detail_tables(report: dict[str, Any], exact: bool = False) -> dict[str, TextTable]:
    """`exact` gives the accounts in bytes, which is too wide for a terminal."""
    table = functools.partial(policy_table, report["policies"])
    unit, per = byte_unit(report["flushed_bytes"])
    account_unit = "bytes" if exact else unit

    def amount(count: int | None) -> str:
        return figure(count) if exact else figure(count, 1, per)

    def counted(name: str) -> Callable[[Row], str]:
        return lambda row: amount(row["bytes"][name])

    def written(*kinds: str) -> Callable[[Row], str]:
        return lambda row: amount(sum(row["bytes"]["written"].get(kind, 0) for kind in kinds))

    def calls(name: str) -> Callable[[Row], str]:
        return lambda row: figure(row["reads"][name])

    def mean(part: str, whole: str, source: str = "reads") -> Callable[[Row], str]:
        return lambda row: figure(row[source][part], 2, row[source][whole])

    links = table(
        f"From the plain model to the table files, in {account_unit}",
        "Dropping overwritten and deleted records shrinks files, so a policy that looks at sizes "
        "makes other merges. Those consume less, as earlier merges dropped records, and drop more "
        "themselves. The format adds headers, checksums, indexes and filters.",
        {
            "plain\nmodel": lambda row: amount(row["model"]["merged_bytes"]),
            "+ other\nmerges": counted("rescheduled"),
            "− earlier\ndrops": counted("dropped_earlier"),
            "=\nmerged": counted("merged"),
            "− new\ndrops": lambda row: amount(row["predicted"]["dropped_bytes"]),
            "+\nformat": counted("overhead"),
            "= table\nfiles": counted("tables"),
        },
    )
    kernel = table(
        f"From the kernel's count to the table files, in {account_unit}",
        "The kernel counts the bytes passed to all write calls."
        if report["kernel_counters"]
        else "This system has no I/O counters, so the kernel's figures are missing.",
        {
            "kernel": counted("kernel"),
            "− log": written("log"),
            "− manifest": written("manifest"),
            "− history": written("ledger", "sketches"),
            "= rest": counted("kernel_tables"),
            "table\nfiles": counted("tables"),
        },
    )
    reads = table(
        "Files probed per read of the workload, and read calls in all",
        "A hit stops at the newest file that has its key. A scan counts as a miss. "
        + (
            "Read calls include those that merge and open tables."
            if report["store"]["read_mode"] == "pread"
            else "Mapped files are read without calls."
        ),
        {
            "hit:\npredicted": mean("hit_probes", "hits", "predicted"),
            "hit:\nmeasured": mean("hit_probes", "hits"),
            "miss:\npredicted": mean("model_miss_probes", "misses"),
            "miss:\nmeasured": mean("miss_probes", "misses"),
            "calls:\nengine": calls("calls"),
            "calls:\nkernel": calls("kernel_calls"),
        },
    )
    estimates = table(
        "Depth, space and estimates",
        "Space is the bytes held at the end over the live bytes. The last two columns are not "
        "checked: they are what lsmkv advise estimates from the first policy's store. A read-aware "
        "policy's ratios to the optimum count its reads too.",
        {
            "mean depth,\nfiles": lambda row: figure(row["mean_depth"], 2),
            "space": lambda row: _times(row["space_amplification"]),
            f"{unit} merged,\nestimated": lambda r: figure(r["estimate"]["merged_bytes"], 1, per),
            "measured ÷\noptimum": lambda row: _times(row["estimate"]["ratio"]),
        },
    )
    return {
        "links": links,
        "kernel": kernel,
        "reads": reads,
        "estimates": estimates,
        "time": _time(report["time"]),
    }


def _times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:,.2f}×"


def _time(fits: dict[str, Any]) -> TextTable:
    labels = {"merge": "a merged byte", "get": "a get's probe", "scan": "a scan's probe"}
    rows = [
        [
            label,
            figure(fits[kind]["seconds_each"], 2, 1e-9),
            figure(fits[kind]["seconds_fixed"], 2, 1e-6),
            figure(fits[kind]["r_squared"], 2),
            figure(fits["read_cost"][kind]) if kind != "merge" else "",
        ]
        for kind, label in labels.items()
    ]
    note = (
        "These are least-squares lines, with files in the page cache. read_cost is a probe's time "
        "in merged bytes, for lsmkv.open and lsmkv advise. Distrust it where R² is low."
    )
    headings = ["cost", "ns each", "µs more per\nstep or read", "R²", "read_cost,\nbytes"]
    return TextTable("Time on this machine", headings, rows, note)
