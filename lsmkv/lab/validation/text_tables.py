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


def _share(source: str, part: str, whole: str = "reads") -> Callable[[Row], str]:
    return lambda row: figure(row[source][part], 2, row[source][whole])


def main_table(report: dict[str, Any]) -> TextTable:
    unit, per = byte_unit(report["flushed_bytes"])
    return policy_table(
        report["policies"],
        "",
        f"{unit} merged are from a run that waits for each merge; the plain model keeps "
        "overwritten records. Files probed per read are from a background run, whose reads also "
        "make extra probes, of files still being merged.",
        {
            f"{unit},\nplain": lambda row: figure(row["model"]["merged_bytes"], 1, per),
            "plain ÷\noptimum": lambda row: _times(row["model"]["ratio"]),
            f"{unit},\npredicted": lambda row: figure(row["predicted"]["merged_bytes"], 1, per),
            f"{unit},\nmeasured": lambda row: figure(row["merged_bytes"], 1, per),
            "files,\nmodel": _share("background", "probes"),
            "files,\nmeasured": _share("background", "real_probes"),
            "peak\nfiles": lambda row: figure(row["background"]["most_files"]),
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

    def beside(name: str, show: Callable[[int | None], str] = figure) -> Callable[[Row], str]:
        return lambda row: show(row["background"][name])

    background = table(
        f"The background runs, in {account_unit} and files",
        "A policy sees a running merge as large as its inputs, so its choices depend on timing, "
        "and this prediction follows them. A flush is staged until a long merge takes it in. "
        "Extra probes are per read. The model's peak counts a running merge as one file.",
        {
            "merged,\npredicted": beside("predicted_merged_bytes", amount),
            "merged,\nmeasured": beside("merged_bytes", amount),
            "long\nmerges": beside("long_merges"),
            "staged": beside("staged_bytes", amount),
            "extra\nprobes": _share("background", "extra_probes"),
            "peak,\nmodel": beside("model_most_files"),
            "peak,\nmeasured": beside("most_files"),
        },
    )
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
        "Files probed per read in the exact run, and read calls in all",
        "A hit stops at the newest file that has its key. A scan counts as a miss. "
        + (
            "Read calls include those that merge and open tables."
            if report["store"]["read_mode"] == "pread"
            else "Mapped files are read without calls."
        ),
        {
            "hit:\npredicted": _share("predicted", "hit_probes", "hits"),
            "hit:\nmeasured": _share("reads", "hit_probes", "hits"),
            "miss:\npredicted": _share("reads", "model_miss_probes", "misses"),
            "miss:\nmeasured": _share("reads", "miss_probes", "misses"),
            "calls:\nengine": calls("calls"),
            "calls:\nkernel": calls("kernel_calls"),
        },
    )
    estimates = table(
        "Depth and space in the exact run, and an estimate",
        "Space is the bytes held at the end over the live bytes. The last column is not checked: "
        "it is what lsmkv advise estimates from the first policy's store.",
        {
            "mean depth,\nfiles": lambda row: figure(row["mean_depth"], 2),
            "space": lambda row: _times(row["space_amplification"]),
            f"{unit} merged,\nestimated": lambda r: figure(r["estimate"]["merged_bytes"], 1, per),
        },
    )
    return {
        "links": links,
        "kernel": kernel,
        "reads": reads,
        "background": background,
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
