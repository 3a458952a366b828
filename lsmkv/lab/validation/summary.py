"""A comparison in words: the question, the checks and the verdict."""

from pathlib import PurePath
from typing import Literal, NamedTuple

from lsmkv.lab.validation.headline import PROBE_DIGITS, Gap, Headline, headline
from lsmkv.lab.validation.report import Check, Report
from lsmkv.lab.validation.text_tables import byte_unit, counted, figure

QUESTION = "Does the cost model predict what a real store merges and reads?"
CONTRACT = "Each policy keeps the rules of compaction.check_policy"


class Finding(NamedTuple):
    """One claim, over all the runs that it was checked in."""

    outcome: Literal["holds", "fails", "unchecked"]
    claim: str
    detail: str


def setting(report: Report) -> str:
    first = report.policies[0]
    unit, per = byte_unit(report.flushed_bytes)
    operations = first.load["operations"] + first.run["operations"]
    return (
        f"Workload {PurePath(report.workload).name} has {counted(operations, 'operation')}, "
        f"which write {figure(report.flushed_bytes, 1, per)} {unit} "
        f"in {counted(report.flushes, 'flush', 'es')}."
    )


def options(report: Report) -> str:
    store = report.store
    compressed = ", with zstd compression" if store.get("compression") == "zstd" else ""
    return (
        f"The stores have a memtable of {store['memtable_bytes']:,} bytes and "
        f"{store['bloom_bits']} filter bits per key{compressed}. "
        f"The synchronous runs use {store['read_mode']}. The engine is "
        f"{'compiled' if report.compiled else 'plain Python'}, and the seed is {report.seed}."
    )


def findings(report: Report) -> list[Finding]:
    by_claim: dict[str, list[tuple[str, Check]]] = {}
    for name, check in report.all_checks():
        by_claim.setdefault(check.claim, []).append((name, check))
    return [_finding(named) for named in by_claim.values()]


def _finding(named: list[tuple[str, Check]]) -> Finding:
    for name, check in named:
        if check.failure:
            return Finding("fails", check.claim, f"with {name}, {check.failure}")
    if not (examined := sum(check.examined for _, check in named)):
        return Finding("unchecked", check.claim, f"unchecked: {check.skipped}")
    if check.unit == "bytes":
        unit, per = byte_unit(examined)
        return Finding("holds", check.claim, f"{figure(examined, 1, per)} {unit}")
    return Finding("holds", check.claim, counted(examined, check.unit.removesuffix("s")))


def verdict(report: Report) -> str:
    found = findings(report)
    failed = {claim: detail for outcome, claim, detail in found if outcome == "fails"}
    for claim, detail in failed.items():
        if claim != CONTRACT:
            return f"No. “{claim}” fails: {detail}."
    if failed:
        return "No verdict on the model: a policy is at fault, as the failed check explains."
    drops = any(row.bytes.dropped for row in report.policies)
    table = headline(report)
    sentences = [
        "Yes, exactly, for a store that waits for its merges"
        + (", once the model allows for overwritten records." if drops else "."),
        _default_store(table),
        _winner(table),
        _cold_times(report),
    ]
    if unchecked := sum(finding.outcome == "unchecked" for finding in found):
        sentences.append(f"{counted(unchecked, 'check')} had nothing to examine.")
    return " ".join(filter(None, sentences))


def _default_store(table: Headline) -> str:
    gaps = {
        "bytes merged": table.widest_gap(lambda figures: figures.merged),
        "files probed": table.widest_gap(lambda figures: figures.probes),
    }
    differing = [
        f"{_share(gap)} in {what} ({gap.policy})" for what, gap in gaps.items() if gap and gap.share
    ]
    equal = [what for what, gap in gaps.items() if gap and not gap.share]
    if not differing:
        return (
            f"The default store matches the prediction in {' and '.join(equal)}." if equal else ""
        )
    matching = "".join(f", and matches it in {what}" for what in equal)
    return (
        f"The default store differs from the prediction by up to {' and '.join(differing)}"
        f"{matching}."
    )


def _share(gap: Gap) -> str:
    size = abs(gap.share)
    return ("+" if gap.share > 0 else "−") + f"{size:.{0 if size >= 0.1 else 1}%}"


def _winner(table: Headline) -> str:
    winners, worst = table.least_merging(), table.most_merging()
    if len(winners) == len(table.rows):
        tie = "The policies tie; with a smaller --memtable-bytes they might not."
        return tie if len(winners) > 1 else ""
    best = winners[0].synchronous
    sentence = (
        f"In the synchronous runs, {' and '.join(row.policy for row in winners)} merged the least, "
        f"{1 - best.merged / worst.synchronous.merged:.0%} less than {worst.policy}"
    )
    if len(winners) > 1 or best.probes is None:
        return sentence + "."
    ours, theirs = (figure(each.probes, PROBE_DIGITS) for each in (best, worst.synchronous))
    return f"{sentence}, and probed {ours} files per read against {theirs}."


def _cold_times(report: Report) -> str:
    if not report.cold or len(report.cold.policies) < 2:
        return ""
    error = max(abs(row.seconds_error) for row in report.cold.policies[1:])
    spread = report.cold.seconds_spread
    return f"Cold times that span {spread:.1f}× are predicted within {error:.0%}."
