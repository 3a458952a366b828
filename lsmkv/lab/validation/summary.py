"""A comparison in words: the question, the checks and the answer."""

from pathlib import PurePath
from typing import Any, NamedTuple

from lsmkv.lab.validation.text_tables import byte_unit, figure

QUESTION = "Does the cost model predict what a real store merges and reads?"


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
        f"The stores use {store['read_mode']}, a memtable of {store['memtable_bytes']:,} bytes and "
        f"{store['bloom_bits']} filter bits per key{compressed}. The engine is "
        f"{'compiled' if report['compiled'] else 'plain Python'}, and the seed is {report['seed']}."
    )


def findings(report: dict[str, Any]) -> list[Finding]:
    rows, found = report["policies"], []
    for checks in zip(*(row["checks"] for row in rows), strict=True):
        named = [(row["policy"], check) for row, check in zip(rows, checks, strict=True)]
        found.append(_finding(named))
    if "cold" in report:
        found += [_finding([("a cold cache", check)]) for check in report["cold"]["checks"]]
    return found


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
    for outcome, claim, detail in found:
        if outcome == "fails":
            return f"No. “{claim}” fails: {detail}."
    drops = any(row["bytes"]["dropped"] for row in report["policies"])
    answer = "Yes, exactly" + (", once it allows for overwritten records." if drops else ".")
    if cold := report.get("cold", {}).get("policies", [])[1:]:
        error = max(abs(row["seconds_error"]) for row in cold)
        answer += f" Predicted cold times are off by at most {error:.0%}."
    if unchecked := sum(finding.outcome == "unchecked" for finding in found):
        answer += f" {_count(unchecked, 'check')} had nothing to examine."
    rows = sorted(report["policies"], key=lambda row: row["merged_bytes"])
    best, worst = rows[0], rows[-1]
    if best["merged_bytes"] == worst["merged_bytes"]:
        tie = " The policies tie; with a smaller --memtable-bytes they might not."
        return answer if best is worst else answer + tie
    saving = 1 - best["merged_bytes"] / worst["merged_bytes"]
    answer += f" {best['policy']} merged the least, {saving:.0%} less than {worst['policy']}"
    if not best["reads"]["reads"]:
        return answer + "."
    files = [figure(row["reads"]["probes"], 1, row["reads"]["reads"]) for row in (best, worst)]
    return f"{answer}, and probed {files[0]} files per read against {files[1]}."


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"
