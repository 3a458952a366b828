"""The figures of `compare --cold` as tables of text."""

from lsmkv.lab.validation.report import ColdGets, ColdRun, Report
from lsmkv.lab.validation.text_tables import TextTable, byte_unit, figure, policy_table

_UPPER_BOUND = " Scans may jump over deleted keys, so the reads are checked as an upper bound."


def cold_tables(report: Report) -> list[TextTable]:
    cold = report.cold
    if not cold or not cold.device_counters:
        return []
    return [_bytes(cold.policies), _depths(cold.depths), _seconds(cold.policies)]


def _bytes(rows: list[ColdRun]) -> TextTable:
    unit, per = byte_unit(rows[0].predicted.write_bytes)

    return policy_table(
        rows,
        f"Cold: {unit} from and to the device",
        "These runs use pread, and the files leave the page cache after every operation. The "
        "measured figures are read_bytes and write_bytes of /proc/self/io."
        + (_UPPER_BOUND if any(row.may_read_less for row in rows) else ""),
        {
            f"{unit} read,\npredicted": lambda row: figure(row.predicted.read_bytes, 1, per),
            f"{unit} read,\nmeasured": lambda row: figure(row.measured.read_bytes, 1, per),
            f"{unit} written,\npredicted": lambda row: figure(row.predicted.write_bytes, 1, per),
            f"{unit} written,\nmeasured": lambda row: figure(row.measured.write_bytes, 1, per),
        },
    )


def _depths(depths: list[ColdGets]) -> TextTable:
    cells: dict[int, list[str]] = {}
    headings = ["files"]
    for row in depths:
        pair = figure(row.predicted_bytes), figure(row.measured_bytes)
        cells.setdefault(row.depth, [str(row.depth)]).append(" / ".join(pair))
        if row.depth == 1:
            headings.append(f"{row.kind},\n{'with' if row.bloom_bits else 'no'} filter")
    return TextTable(
        "Cold: bytes from the device per get, predicted / measured",
        headings,
        list(cells.values()),
        "The hits are in the oldest file, so they probe every file, as misses do.",
    )


def _seconds(rows: list[ColdRun]) -> TextTable:
    prices, guess = rows[0].prices, rows[0].measured.seconds
    return policy_table(
        rows,
        "Cold: seconds inside the store",
        f"The first policy's run set the prices: {prices['steps'] * 1e3:,.2f} ms per step, "
        f"{prices['merged_bytes'] * 1e9:,.2f} ns per merged byte, {prices['fetches'] * 1e6:,.0f} "
        f"µs per fetch by a get or scan, and {prices['operations'] * 1e6:,.1f} µs per other "
        "operation. The last column is the error of guessing the first policy's time for all. "
        "Times vary with the machine's load, so no check depends on them.",
        {
            "seconds,\npredicted": lambda row: figure(row.predicted.seconds, 2),
            "seconds,\nmeasured": lambda row: figure(row.measured.seconds, 2),
            "error": lambda row: "fitted" if row is rows[0] else f"{row.seconds_error:+.1%}",
            "error of\na guess": lambda row: f"{guess / row.measured.seconds - 1:+.1%}",
        },
    )
