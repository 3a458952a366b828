"""A comparison's figures as tables of text, which the terminal and the report both show."""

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


def tables(report: dict[str, Any], exact: bool = False) -> dict[str, TextTable]:
    """`exact` gives the accounts in bytes, which is too wide for a terminal."""
    rows = report["policies"]
    unit, per = byte_unit(report["flushed_bytes"])
    account_unit = "bytes" if exact else unit

    def table(title: str, note: str, columns: dict[str, Callable[[Row], str]]) -> TextTable:
        cells = [[row["policy"], *(cell(row) for cell in columns.values())] for row in rows]
        return TextTable(title, ["policy", *columns], cells, note)

    def amount(count: int | None) -> str:
        return figure(count) if exact else figure(count, 1, per)

    def counted(name: str) -> Callable[[Row], str]:
        return lambda row: amount(row["bytes"][name])

    def written(*kinds: str) -> Callable[[Row], str]:
        return lambda row: amount(sum(row["bytes"]["written"].get(kind, 0) for kind in kinds))

    def calls(name: str) -> Callable[[Row], str]:
        return lambda row: figure(row["reads"][name])

    def mean(part: str, whole: str) -> Callable[[Row], str]:
        return lambda row: figure(row["reads"][part], 2, row["reads"][whole])

    estimates = "The estimate and the engine's optimum use the first policy's sketches alone"
    if report["sketches_are_complete"]:
        estimates += ", which in flushes this small have every key"
    if any(row["k"] is None for row in rows):
        estimates += ". A read-aware policy's ratios count its reads too"
    merged = table(
        f"{unit} merged",
        "The model keeps every record, and the engine drops those overwritten. "
        f"{estimates}. Space is bytes held over live bytes, at the end.",
        {
            "model": lambda row: figure(row["model"]["merged_bytes"], 1, per),
            "model ÷\noptimum": lambda row: figure(row["model"]["ratio"], 2),
            "estimate": lambda row: figure(row["estimate"]["merged_bytes"], 1, per),
            "engine": lambda row: figure(row["merged_bytes"], 1, per),
            "engine ÷\noptimum": lambda row: figure(row["estimate"]["ratio"], 2),
            "mean\ndepth": lambda row: figure(row["mean_depth"], 2),
            "space": lambda row: figure(row["space_amplification"], 2),
        },
    )
    accounts = table(
        f"From the model to the table files, {account_unit}",
        "Here the model prices the engine's merges. Those can differ from the model's own, as a "
        "policy in a store sees files that have shrunk.",
        {
            "model's\nprice": counted("model"),
            "− dropped\nearlier": counted("dropped_earlier"),
            "− dropped\nnow": counted("dropped"),
            "+ format": counted("overhead"),
            "= table\nfiles": counted("tables"),
            "residue,\nbytes": lambda row: figure(row["bytes"]["residue"]),
        },
    )
    kernel = table(
        f"From the kernel to the table files, {account_unit}",
        "The kernel counts the bytes of all write calls. The ledger's include its sketches."
        if report["kernel_counters"]
        else "This system has no I/O counters, so the kernel's figures are missing.",
        {
            "kernel": counted("kernel"),
            "− log": written("log"),
            "− manifest": written("manifest"),
            "− ledger": written("ledger", "sketches"),
            "= rest": counted("kernel_tables"),
            "table\nfiles": counted("tables"),
        },
    )
    reads = table(
        "Files a read, and read calls",
        "k is the model's count of files. A hit stops early; scans count as misses. A filter "
        "or a key range can answer a probe without a data block. "
        + (
            "Read calls include those that merge and open tables."
            if report["store"]["read_mode"] == "pread"
            else "Mapped files are read without calls."
        ),
        {
            "k at\na hit": mean("model_hit_probes", "hits"),
            "probes\na hit": mean("hit_probes", "hits"),
            "k at\na miss": mean("model_miss_probes", "misses"),
            "probes\na miss": mean("miss_probes", "misses"),
            "blocks\na read": mean("block_reads", "reads"),
            "engine's\ncalls": calls("calls"),
            "kernel's\ncalls": calls("kernel_calls"),
        },
    )
    return {
        "merged": merged,
        "accounts": accounts,
        "kernel": kernel,
        "reads": reads,
        "time": _time(report["time"]),
    }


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
        "Least-squares lines, with files in the page cache. read_cost is a probe's time in merged "
        "bytes, for lsmkv.open and lsmkv advise. Distrust it where R² is low."
    )
    headings = ["cost", "ns each", "µs more\na step or read", "R²", "read_cost"]
    return TextTable("Time on this machine", headings, rows, note)


def setting(report: dict[str, Any]) -> str:
    first, store = report["policies"][0], report["store"]
    unit, per = byte_unit(report["flushed_bytes"])
    return (
        f"Workload {report['workload']}, seed {report['seed']}: "
        f"{first['load']['operations']:,} records, {first['run']['operations']:,} operations, "
        f"{figure(report['flushed_bytes'], 1, per)} {unit} in {report['flushes']:,} flushes; "
        f"{store['read_mode']}, {store['bloom_bits']} filter bits a key, "
        f"{'compiled' if report['compiled'] else 'not compiled'}."
    )
