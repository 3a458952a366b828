"""A comparison in words: the question, the checks and the answer."""

from pathlib import PurePath
from typing import Any, NamedTuple

from lsmkv.lab.validation.text_tables import byte_unit, figure

QUESTION = "Does the cost model predict what a real store merges and reads?"
CONTRACT = "Each policy keeps the rules of compaction.check_policy"


class Finding(NamedTuple):
    """One check, over all the policies."""

    outcome: str
    """One of "holds", "fails" and "unchecked"."""
    claim: str
    detail: str


def setting(report: dict[str, Any]) -> str:
    first = report["policies"][0]
    unit, per = byte_unit(report["flushed_bytes"])
    operations = first["load"]["operations"] + first["run"]["operations"]
    return (
        f"Workload {PurePath(report['workload']).name} has {_count(operations, 'operation')}, "
        f"which write {figure(report['flushed_bytes'], 1, per)} {unit} "
        f"in {_count(report['flushes'], 'flush', 'es')}."
    )


def options(report: dict[str, Any]) -> str:
    store = report["store"]
    compressed = ", with zstd compression" if store.get("compression") == "zstd" else ""
    return (
        f"The stores have a memtable of {store['memtable_bytes']:,} bytes and "
        f"{store['bloom_bits']} filter bits per key{compressed}. "
        f"The exact runs use {store['read_mode']}. The engine is "
        f"{'compiled' if report['compiled'] else 'plain Python'}, and the seed is {report['seed']}."
    )


def findings(report: dict[str, Any]) -> list[Finding]:
    parts = [(row["policy"], row) for row in report["policies"]]
    parts += [("a held merge", report["held_merge"]), ("a cold cache", report.get("cold", {}))]
    by_claim: dict[str, list[tuple[str, dict[str, Any]]]] = {}
    for name, part in parts:
        for check in part.get("checks", []):
            by_claim.setdefault(check["claim"], []).append((name, check))
    return [_finding(named) for named in by_claim.values()]


def _finding(named: list[tuple[str, dict[str, Any]]]) -> Finding:
    for name, check in named:
        if check["failure"]:
            return Finding("fails", check["claim"], f"with {name}, {check['failure']}")
    if not (examined := sum(check["examined"] for _, check in named)):
        return Finding("unchecked", check["claim"], f"unchecked: {check['skipped']}")
    if check["unit"] == "bytes":
        unit, per = byte_unit(examined)
        return Finding("holds", check["claim"], f"{figure(examined, 1, per)} {unit}")
    return Finding("holds", check["claim"], _count(examined, check["unit"].removesuffix("s")))


def verdict(report: dict[str, Any]) -> str:
    found = findings(report)
    failed = {claim: detail for outcome, claim, detail in found if outcome == "fails"}
    for claim, detail in failed.items():
        if claim != CONTRACT:
            return f"No. “{claim}” fails: {detail}."
    if failed:
        return "No verdict on the model: a policy is at fault, as the failed check explains."
    rows = sorted(report["policies"], key=lambda row: row["merged_bytes"])
    drops = any(row["bytes"]["dropped"] for row in rows)
    answer = "Yes, exactly" + (", once it allows for overwritten records." if drops else ".")
    runs = [row["background"] for row in rows]
    if extra := max(run["extra_probes"] / (run["probes"] or 1) for run in runs):
        answer += f" In the background, extra probes add at most {extra:.1%}."
    if cold := report.get("cold", {}).get("policies", [])[1:]:
        error = max(abs(row["seconds_error"]) for row in cold)
        answer += f" Cold times that span {report['cold']['seconds_spread']:.1f}× are predicted"
        answer += f" within {error:.0%}."
    if unchecked := sum(finding.outcome == "unchecked" for finding in found):
        answer += f" {_count(unchecked, 'check')} had nothing to examine."
    best, worst = rows[0], rows[-1]
    if best["merged_bytes"] == worst["merged_bytes"]:
        tie = " The policies tie; with a smaller --memtable-bytes they might not."
        return answer if best is worst else answer + tie
    saving = 1 - best["merged_bytes"] / worst["merged_bytes"]
    answer += f" {best['policy']} merged the least, {saving:.0%} less than {worst['policy']}"
    if not (runs[0]["reads"] and runs[-1]["reads"]):
        return answer + "."
    files = [figure(run["real_probes"], 1, run["reads"]) for run in (runs[0], runs[-1])]
    return f"{answer}, and probed {files[0]} files per read against {files[1]}."


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"
