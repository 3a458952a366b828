"""A comparison's figures as tables of text."""

from collections.abc import Callable

from lsmkv.lab.validation.headline import PROBE_DIGITS, headline
from lsmkv.lab.validation.report import PolicyReport, Report, TimeFits
from lsmkv.lab.validation.text_tables import TextTable, byte_unit, figure, policy_table, times

_Amount = Callable[[float | None], str]


def main_table(report: Report) -> TextTable:
    unit, digits, rows = headline(report)
    return policy_table(
        rows,
        "",
        f"{unit} merged, and files probed per read: as predicted from the operations alone, in a "
        "synchronous run that waits for its merges, and in the default store, which merges in the "
        "background. The plain model keeps overwritten records.",
        {
            f"{unit}\npredicted": lambda row: figure(row.predicted.merged, digits),
            f"{unit}\nsync": lambda row: figure(row.synchronous.merged, digits),
            f"{unit}\ndefault": lambda row: figure(row.default.merged, digits),
            "probes\npredicted": lambda row: figure(row.predicted.probes, PROBE_DIGITS),
            "probes\nsync": lambda row: figure(row.synchronous.probes, PROBE_DIGITS),
            "probes\ndefault": lambda row: figure(row.default.probes, PROBE_DIGITS),
            "plain\n÷ opt.": lambda row: times(row.ratio),
        },
    )


def detail_tables(report: Report, in_bytes: bool = False) -> dict[str, TextTable]:
    """`in_bytes` gives the accounts to the byte, which is too wide for a terminal."""
    unit, per = ("bytes", 1) if in_bytes else byte_unit(report.flushed_bytes)

    def amount(count: float | None) -> str:
        return figure(count, 0 if in_bytes else 1, per)

    tables = {
        "links": _links(report.policies, unit, amount),
        "kernel": _kernel(report, unit, amount),
        "reads": _reads(report),
        "background": _background(report),
        "estimates": _estimates(report),
    }
    return tables | {"time": _time(report.time)} if report.time else tables


def _links(rows: list[PolicyReport], unit: str, amount: _Amount) -> TextTable:
    return policy_table(
        rows,
        f"From the plain model to the table files, in {unit}",
        "Dropping overwritten and deleted records shrinks files, so a policy that looks at sizes "
        "makes other merges. Those consume less, as earlier merges dropped records, and drop more "
        "themselves. The format adds headers, checksums, indexes and filters.",
        {
            "plain\nmodel": lambda row: amount(row.model.merged_bytes),
            "+ other\nmerges": lambda row: amount(row.bytes.rescheduled),
            "− earlier\ndrops": lambda row: amount(row.bytes.dropped_earlier),
            "=\nmerged": lambda row: amount(row.bytes.merged),
            "− new\ndrops": lambda row: amount(row.predicted.dropped_bytes),
            "+\nformat": lambda row: amount(row.bytes.overhead),
            "= table\nfiles": lambda row: amount(row.bytes.tables),
        },
    )


def _kernel(report: Report, unit: str, amount: _Amount) -> TextTable:
    def written(*kinds: str) -> Callable[[PolicyReport], str]:
        return lambda row: amount(sum(row.bytes.written.get(kind, 0) for kind in kinds))

    return policy_table(
        report.policies,
        f"From the kernel's count to the table files, in {unit}",
        "The kernel counts the bytes passed to all write calls."
        if report.kernel_counters
        else "This system has no I/O counters, so the kernel's figures are missing.",
        {
            "kernel": lambda row: amount(row.bytes.kernel),
            "− WAL": written("log"),
            "− manifest": written("manifest"),
            "− ledger": written("ledger", "sketches"),
            "= rest": lambda row: amount(row.bytes.kernel_tables),
            "table\nfiles": lambda row: amount(row.bytes.tables),
        },
    )


def _reads(report: Report) -> TextTable:
    return policy_table(
        report.policies,
        "Files probed per read in the synchronous run, and read calls in all",
        "A hit stops at the newest file that has its key. A scan counts as a miss. "
        + (
            "Read calls include those that merge and open files."
            if report.store["read_mode"] == "pread"
            else "Mapped files are read without calls."
        ),
        {
            "hit:\npredicted": lambda row: figure(row.predicted.hit_probes, 2, row.predicted.hits),
            "hit:\nmeasured": lambda row: figure(row.reads.hit_probes, 2, row.reads.hits),
            "miss:\npredicted": lambda row: figure(
                row.reads.model_miss_probes, 2, row.reads.misses
            ),
            "miss:\nmeasured": lambda row: figure(row.reads.miss_probes, 2, row.reads.misses),
            "calls:\nengine": lambda row: figure(row.reads.calls),
            "calls:\nkernel": lambda row: figure(row.reads.kernel_calls),
        },
    )


def _background(report: Report) -> TextTable:
    unit, per = byte_unit(report.flushed_bytes)
    return policy_table(
        report.policies,
        "Why the default store differs from the prediction",
        "A long merge stages its flush as a file of its own, and reads make extra probes of its "
        "inputs until it ends. Reads that a memtable answers while it waits for its flush reach no "
        "file, and leave the costlier reads in the mean. A policy sees a running merge as large as "
        "its inputs, so timing can also change its choices.",
        {
            "long\nmerges": lambda row: figure(row.background.long_merges),
            f"{unit}\nstaged": lambda row: figure(row.background.staged_bytes, 1, per),
            "extra probes\nper read": lambda row: figure(
                row.background.extra_probes, 2, row.background.reads
            ),
            "reads,\npredicted": lambda row: figure(row.predicted.reads),
            "reads,\ndefault": lambda row: figure(row.background.reads),
            "most\nfiles": lambda row: figure(row.background.most_files),
        },
    )


def _estimates(report: Report) -> TextTable:
    unit, per = byte_unit(report.flushed_bytes)
    return policy_table(
        report.policies,
        "Depth and space in the synchronous run, and an estimate",
        "Space is the bytes held at the end over the live bytes. The last column is not checked: "
        "it is what lsmkv advise estimates from the first policy's store.",
        {
            "mean depth,\nfiles": lambda row: figure(row.mean_depth, 2),
            "space": lambda row: times(row.space_amplification),
            f"{unit} merged,\nestimated": lambda row: figure(row.estimate.merged_bytes, 1, per),
        },
    )


def _time(fits: TimeFits) -> TextTable:
    lines = [
        ("a merged byte", fits.merge, ""),
        ("a get's probe", fits.get, figure(fits.read_cost["get"])),
        ("a scan's probe", fits.scan, figure(fits.read_cost["scan"])),
    ]
    rows = [
        [
            label,
            figure(line.seconds_each, 2, 1e-9),
            figure(line.seconds_fixed, 2, 1e-6),
            figure(line.r_squared, 2),
            read_cost,
        ]
        for label, line, read_cost in lines
    ]
    note = (
        "These are least-squares lines, with files in the page cache. read_cost is a probe's time "
        "in merged bytes, for lsmkv.open and lsmkv advise. Distrust it where R² is low."
    )
    headings = ["cost", "ns each", "µs more per\nstep or read", "R²", "read_cost,\nbytes"]
    return TextTable("Time on this machine", headings, rows, note)
