"""The same operations under several policies, and each run's figures beside the model's."""

import dataclasses
import functools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import compaction
import workloads
from lsmkv.lab.advice import forecast
from lsmkv.lab.advice.history import MOST_FLUSHES, History
from lsmkv.lab.advice.sketches import EVERY_KEY
from lsmkv.lab.validation.checks import reconcile
from lsmkv.lab.validation.measurement import Measurement, measure

_FLUSHES_WANTED = 200
_MEMTABLE_RANGE = (4 << 10, 16 << 20)
_REHEARSED_RECORDS = 64


def rehearse(workload: workloads.Workload, options: dict[str, Any]) -> int:
    """Run a little of a workload, so that no import falls in a measured run; a record's length."""
    count = max(1, min(_REHEARSED_RECORDS, len(workload.loaded) // 16))
    little = dataclasses.replace(
        workload, recordcount=count, operationcount=count, insertstart=0, insertcount=None
    )
    with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
        options = options | {"memtable_bytes": 1 << 40}
        run = measure(Path(folder), little, compaction.policy("auto"), 0, options)
    return run.steps[0].length // count


def memtable_for(workload: workloads.Workload, record_bytes: int, asked: int | None) -> int:
    """By default, a size that gives enough flushes for policies to differ."""
    shares = [update + insert + modify for _, update, insert, _, modify, _ in workload.mixes]
    writes = len(workload.loaded) + workload.operationcount * sum(shares) / len(shares)
    written = int(writes * record_bytes)
    smallest, largest = _MEMTABLE_RANGE
    size = asked or max(
        smallest, min(largest, written // _FLUSHES_WANTED), written // MOST_FLUSHES + 1
    )
    if min(writes, written / size) > MOST_FLUSHES:
        raise ValueError(
            f"that is about {min(writes, written / size):,.0f} flushes, and compare takes at most "
            f"{MOST_FLUSHES:,}: choose --memtable-bytes {written // MOST_FLUSHES + 1} or more"
        )
    return size


def compare(
    policies: Mapping[str, compaction.Policy], runs: Mapping[str, Measurement], mapped: bool
) -> dict[str, Any]:
    """Plain data. The estimates are what `advise` would say of the first policy's store."""
    first = next(iter(runs.values()))
    history = History(first.steps, first.sketches)
    solvable = history.is_whole and len(history.lengths) <= forecast.MOST_FOR_OPTIMUM
    estimated_optimum = functools.cache(functools.partial(forecast.optimum, history))
    rows = []
    for name, policy in policies.items():
        run = runs[name]
        row = {"policy": name, "steps": len(run.steps), **reconcile(run, policy, mapped)}
        row["checks"].append(_same_operations(run, first))
        depths = [step.depth for step in run.steps if step.kind == "flush"]
        k = forecast.depth_bound(policy, max(depths))
        row |= {
            "k": k,
            "merged_bytes": row["bytes"]["merged"],
            "mean_depth": sum(depths) / len(depths),
            "model": _model(policy, run, k),
            "estimate": {"merged_bytes": None, "ratio": None},
            "space_amplification": _ratio(sum(run.steps[-1].sizes), run.live_bytes),
            **run.phases,
        }
        price = 0 if k else history.read_cost
        if history.is_whole and run is not first:
            predicted = forecast.forecast(history, policy, history.read_cost)
            row["estimate"]["merged_bytes"] = predicted.merged_bytes
        if solvable and len(history.lengths) <= compaction.optimum_limit(k):
            cost = row["merged_bytes"] + price * row["reads"]["model_probes"]
            row["estimate"]["ratio"] = _ratio(cost, estimated_optimum(k, price).cost(price))
        rows.append(row)
    flushes = _flush_lengths(first)
    return {
        "ok": not any(check["failure"] for row in rows for check in row["checks"]),
        "kernel_counters": first.kernel is not None,
        "sketches_are_complete": all(sketch[0] == EVERY_KEY for sketch in first.sketches.values()),
        "flushes": len(flushes),
        "flushed_bytes": sum(flushes),
        "policies": rows,
    }


def _flush_lengths(run: Measurement) -> list[int]:
    return [step.length for step in run.steps if step.kind == "flush"]


def _same_operations(run: Measurement, first: Measurement) -> dict[str, Any]:
    failures = sum(phase["failures"] for phase in run.phases.values())
    failure = None
    if failures:
        failure = f"{failures:,} operations failed"
    elif _flush_lengths(run) != _flush_lengths(first):
        failure = "the flushes differ from the first policy's"
    elif run.live_bytes != first.live_bytes:
        failure = f"{run.live_bytes} live bytes against {first.live_bytes}"
    claim = "No operation fails, and every policy gets the same flushes and ends with as much data"
    return {"claim": claim, "failure": failure}


def _model(policy: compaction.Policy, run: Measurement, k: int | None) -> dict[str, Any]:
    """The paper's model, in which a merged file is the sum of its inputs."""
    lengths = tuple(step.length for step in run.steps)
    weights = tuple(step.read_weight for step in run.steps)
    modelled = compaction.simulate(policy, lengths, weights)
    cost = modelled.merge_cost if k else modelled.cost
    least = None
    if len(lengths) <= compaction.optimum_limit(k):
        least = _least_cost(lengths, None if k else weights, k and max(k, *modelled.depths))
    return {
        "merged_bytes": modelled.merge_cost,
        "cost": cost,
        "optimum": least,
        "ratio": _ratio(cost, least),
    }


@functools.lru_cache(maxsize=8)
def _least_cost(
    lengths: tuple[int, ...], weights: tuple[float, ...] | None, k: int | None
) -> float:
    return compaction.optimum(lengths, weights, k=k).cost


def _ratio(part: float, whole: float | None) -> float | None:
    return part / whole if whole else None


def verdict(report: dict[str, Any]) -> str:
    rows = sorted(report["policies"], key=lambda row: row["merged_bytes"])
    failed = [(row, check) for row in rows for check in row["checks"] if check["failure"]]
    if failed:
        row, check = failed[0]
        return (
            f"The accounts do not balance: under {row['policy']}, “{check['claim']}” "
            f"fails ({check['failure']})."
        )
    best, worst = rows[0], rows[-1]
    found = "The model accounts for every byte in the table files"
    if report["kernel_counters"]:
        gap = max(abs(row["bytes"]["kernel_tables"] - row["bytes"]["tables"]) for row in rows)
        found += f", and the kernel agrees {f'to within {gap:,} bytes' if gap else 'to the byte'}"
    if best["merged_bytes"] == worst["merged_bytes"]:
        return found + "."
    saving = 1 - best["merged_bytes"] / worst["merged_bytes"]
    files = [_ratio(row["reads"]["model_probes"], row["reads"]["reads"]) for row in (best, worst)]
    found += f"; {best['policy']} merged the least, {saving:.0%} less than {worst['policy']}"
    return found + (
        f", with {files[0]:.1f} files a read against {files[1]:.1f}." if all(files) else "."
    )
