"""`lsmkv simulate LOG`: what an engine wrote, beside what the policies would have written."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich.filesize import decimal
from rich.table import Table

from lsmkv.cli.tables import empty_table
from lsmkv.cli.terminal import err, out, print_json, printable
from lsmkv.lab.simulation.contests import NamedPolicies
from lsmkv.lab.simulation.engine_contest import (
    EngineContest,
    depth_figures,
    engine_contest,
    exact_steps,
)
from lsmkv.lab.simulation.engine_logs.reading import EngineLog

_MOST_NAMED = 40
_NOTABLE_SHARE = 0.1
_LEFT_OUT = {
    "moved_bytes": "{engine} moved {size} between levels for free, which the policies cannot do.",
    "blob_bytes": "{engine} also wrote {size} of blob files, which no figure includes.",
    "unfinished_bytes": "Compactions that did not finish wrote {size}, which no figure includes.",
    "unsized_flushes": "Flushes logged with a size of 0 are left out: {count:,}.",
    "ingestions": "Ingestions of files are left out: {count:,} in the whole log.",
}


def simulate_log(
    source: str,
    log: EngineLog,
    wanted: str | None,
    k: int | None,
    steps: int | None,
    policies_for: Callable[[int], NamedPolicies],
    plot: Path | None,
    as_json: bool,
) -> None:
    name = log.choose(wanted)
    family = log.families[name]
    steps = min(steps or len(family.lengths), len(family.lengths))
    with err.status("Simulating, and finding the optimum"):
        result = engine_contest(family, steps, k, policies_for)
        if plot:
            from lsmkv.lab.charts.cost_plot import save_engine_plot

            save_engine_plot(plot, result, log.engine, f"{log.engine}: {printable(name)[:70]}")
    report = _report(source, log, name, steps, result)
    if as_json:
        print_json(report)
        return
    for line in _introduction(report, log, result, k_is_given=k is not None):
        out.print(printable(line), soft_wrap=True)
    out.print()
    out.print(_table(log.engine, result))
    out.print()
    for line in _notes(report, result):
        out.print(printable(line), soft_wrap=True)


def _report(
    source: str, log: EngineLog, name: str, steps: int, result: EngineContest
) -> dict[str, Any]:
    family = result.family
    length, compacted = sum(family.lengths[:steps]), family.compacted_by(steps)
    mean_depth, max_depth = depth_figures(family.depths[:steps])
    engine = {
        "name": log.engine,
        "family": name,
        "compaction_bytes": compacted,
        "written_bytes": length + compacted,
        "write_amplification": (length + compacted) / length,
        "mean_depth": mean_depth,
        "max_depth": max_depth,
        "compactions": family.compactions,
        "dropped_bytes": family.bytes.before - family.bytes.after if family.bytes.before else None,
        "dropped_share": family.bytes.share,
        "dropped_record_share": family.records.share,
        "has_older_tables": family.has_older_tables,
        "older_bytes": round(family.older_bytes),
        **{what: family.left_out[what] for what in _LEFT_OUT},
    }
    for row in (row for model in result.summaries for row in model["policies"]):
        is_firm = row["policy"] in result.firm
        row["engine_ratio"] = row["cost"] / result.engine_written if is_firm else None
    return {
        "input": source,
        "steps": steps,
        "length": length,
        "reads": 0,
        "engine": engine,
        "compared": {
            "steps": len(result.lengths),
            "length": sum(result.lengths),
            "engine_written_bytes": result.engine_written,
            "k": result.k,
            "allows_for_drops": result.sizes.shrinks,
            "comparable": not result.doubts,
            "reason": next(iter(result.doubts.values()), None),
            "comparable_policies": result.firm,
        },
        "models": result.summaries,
        "families": [
            {
                "name": name,
                "flushes": len(other.lengths),
                "flushed_bytes": sum(other.lengths),
                "compaction_bytes": other.compaction_bytes,
            }
            for name, other in log.families.items()
        ],
        "lines": log.lines,
    }


def _introduction(
    report: dict[str, Any], log: EngineLog, result: EngineContest, k_is_given: bool
) -> Iterator[str]:
    engine = report["engine"]
    yield (
        f"{log.engine}, {engine['family']}: {_count(report['steps'], 'flush')} of "
        f"{decimal(report['length'])} in all; compactions wrote "
        f"{decimal(engine['compaction_bytes'])}."
    )
    others = [row for row in report["families"] if row["name"] != engine["family"]]
    if others:
        names = [f"{row['name']} ({row['flushes']:,})" for row in others[:_MOST_NAMED]]
        if len(others) > _MOST_NAMED:
            names.append(f"and {len(others) - _MOST_NAMED:,} more in --json")
        yield f"Others for --family, with their flushes: {', '.join(names)}."
    if engine["mean_depth"] is None:
        depth = "The log does not give the depth"
    else:
        depth = f"Depth: {engine['mean_depth']:.2f} sorted runs on average, {log.depth_source}"
    origin = "as given" if k_is_given else "that mean rounded up"
    if not k_is_given and not any(result.depths):
        origin = "the default; set it with -k"
    yield f"{depth}."
    if result.firm:
        yield f"The policies' depth bound is k={result.k}, {origin}."
    else:
        yield f"No ratio to the engine is given, because {report['compared']['reason']}."


def _table(engine: str, result: EngineContest) -> Table:
    """Bytes that may not be set against the engine's are left out, or the reader would."""
    flushed, written = sum(result.lengths), result.engine_written
    ratio = ["× engine"] if result.firm else []
    table = empty_table("policy", "written", "write amp", *ratio, "mean depth", "max depth")

    def add(name: str, cost: float, mean: float | None, most: int | None, style: str = "") -> None:
        costs = [decimal(round(cost)), f"{cost / flushed:.2f}"]
        costs += [f"{cost / written:.2f}"] if ratio else []
        depths = (f"{mean:.2f}", f"{most:,}") if mean else ("-", "-")
        table.add_row(printable(name), *costs, *depths, style=style)

    def add_policies(rows: list[dict[str, Any]], mark: str = "") -> None:
        for row in sorted(rows, key=lambda row: (row["policy"] in result.doubts, row["cost"])):
            if row["policy"] in result.doubts:
                table.add_row(printable(row["policy"] + mark), *"-----")
            else:
                add(row["policy"] + mark, row["cost"], row["mean_depth"], row["max_depth"])

    add(f"{engine}, as logged", written, *depth_figures(result.depths), style="bold")
    if not result.firm:
        return table
    unbounded = []
    for number, model in enumerate(result.summaries):
        rows = [row for row in model["policies"] if row["policy"] not in result.unbounded]
        unbounded += [row for row in model["policies"] if row["policy"] in result.unbounded]
        if number and not rows:
            continue
        if best := model["optimum"]:
            add(f"optimum, k={model['k']}", best["cost"], best["mean_depth"], best["max_depth"])
        else:
            add(f"lower bound, k={model['k']}", model["lower_bound"], None, None)
        add_policies(rows)
    add_policies(unbounded, " *")
    return table


def _policy_notes(report: dict[str, Any], result: EngineContest) -> Iterator[str]:
    engine, compared = report["engine"], report["compared"]["steps"]
    name, family = engine["name"], result.family
    if result.unbounded:
        yield "* It has no depth bound, so weigh its depth as well as its bytes."
    for doubt in result.doubts.values():
        yield f"No ratio, because {doubt}."
    yield f"Each row counts every flush as written before it is merged, as {name} does."
    if not result.summaries[0]["optimum"]:
        yield "With so many flushes, a lower bound stands in for the optimum."
        most = exact_steps(result.summaries[0]["k"]) - result.sizes.older
        yield f"For an exact optimum, use --steps {most}."
    if result.sizes.shrinks:
        yield f"What the policies' merges would drop is estimated from {name}'s compactions."
    if older := engine["older_bytes"]:
        yield f"The policies start on about {decimal(older)} of older data, as one file."
        yield "That is a guess, so a ratio can be off by a factor of two."
    late = family.compacted_by(compared) - int(family.compacted_before[compared - 1])
    if late > _NOTABLE_SHARE * result.engine_written:
        yield f"{name} wrote {decimal(late)} after the last flush, where the policies stop."


def _notes(report: dict[str, Any], result: EngineContest) -> Iterator[str]:
    engine, lines, family = report["engine"], report["lines"], result.family
    name = engine["name"]
    if result.firm:
        yield from _policy_notes(report, result)
    elif family.has_older_tables:
        yield f"{name}'s figures include any compactions of data from before the log."
    if (compared := report["compared"]["steps"]) < report["steps"]:
        yield f"The table covers the first {compared:,} flushes, which is the limit."
    if (share := family.bytes.share) is not None and family.drops_records:
        yield f"{name}'s compactions dropped {share:.0%} of the bytes that they read."
    for what, sentence in _LEFT_OUT.items():
        if amount := engine[what]:
            yield sentence.format(engine=name, size=decimal(amount), count=amount)
    repeated = f", {lines['repeated']:,} repeated in another file" if lines["repeated"] else ""
    yield (
        f"Of {_count(lines['total'], 'line')}: {lines['used']:,} used, {lines['skipped']:,} "
        f"skipped as cut or damaged{repeated}, the rest unrelated."
    )


def _count(number: int, noun: str) -> str:
    plural = "es" if noun.endswith("sh") else "s"
    return f"{number:,} {noun}{plural if number != 1 else ''}"
