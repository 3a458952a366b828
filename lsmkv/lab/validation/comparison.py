"""The same operations under several policies, and each run's figures beside the model's."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import compaction
from lsmkv.lab.advice import forecast
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.sketches import EVERY_KEY
from lsmkv.lab.validation import accounts, checks
from lsmkv.lab.validation.checks import Evidence
from lsmkv.lab.validation.control import run_control
from lsmkv.lab.validation.measurement import Job, Measurement, Progress, measure
from lsmkv.lab.validation.prediction import READ_COST


def examine(
    folder: Path, job: Job, new_policy: Callable[[], compaction.Policy], progress: Progress | None
) -> Evidence:
    policy, twin = new_policy(), new_policy()
    run = measure(folder, job, policy, twin, progress)
    if not run.predicted:
        raise ValueError("the workload wrote nothing, so no policy had anything to merge")
    lengths = [step.length for step in run.predicted]
    plain = compaction.simulate(policy, lengths, [step.read_weight for step in run.predicted])
    return Evidence(policy, run, run_control(policy, twin, run.predicted), plain)


def compare(evidence: Mapping[str, Evidence], mapped: bool) -> dict[str, Any]:
    """Plain data. The estimates are what `advise` would say of the first policy's store."""
    first = next(iter(evidence.values())).run
    best_schedule = functools.cache(_best_schedule)
    rows = [
        {"policy": name, **_row(each, first, mapped, best_schedule)}
        for name, each in evidence.items()
    ]
    ok = not any(check["failure"] for row in rows for check in row["checks"])
    if ok:  # the estimates take the ledger on trust
        _add_estimates(rows, list(evidence.values()))
    flushes = checks.flush_lengths(first)
    return {
        "ok": ok,
        "kernel_counters": first.kernel is not None,
        "sketches_are_complete": all(sketch[0] == EVERY_KEY for sketch in first.sketches.values()),
        "flushes": len(flushes),
        "flushed_bytes": sum(flushes),
        "policies": rows,
    }


def _row(
    evidence: Evidence,
    first: Measurement,
    mapped: bool,
    best_schedule: Callable[..., compaction.Run | None],
) -> dict[str, Any]:
    policy, run, control, plain = evidence
    written, reads = accounts.byte_totals(run, plain), accounts.read_totals(run, mapped)
    depths = [len(step.sizes) for step in run.predicted if step.kind == "flush"]
    k = forecast.depth_bound(policy, max(depths))
    bound = k and max(k, *plain.depths)
    weights = None if k else tuple(step.read_weight for step in run.predicted)
    best = best_schedule(tuple(step.length for step in run.predicted), weights, bound)
    cost, least = plain.merge_cost if k else plain.cost, best.cost if best else None
    return {
        "steps": len(run.steps),
        "k": k,
        "merged_bytes": written["merged"],
        "mean_depth": sum(depths) / len(depths),
        "space_amplification": _ratio(sum(run.predicted[-1].sizes), run.live_bytes),
        "model": {
            "merged_bytes": plain.merge_cost,
            "cost": cost,
            "optimum": least,
            "ratio": _ratio(cost, least),
        },
        "predicted": accounts.predicted_totals(run),
        "estimate": {"merged_bytes": None, "ratio": None},
        "bytes": written,
        "reads": reads,
        "checks": [
            checks.plain_model(evidence),
            checks.predicted_steps(evidence, first),
            checks.optimum(evidence, best, bound),
            checks.table_files(run),
            checks.answers(evidence),
            *checks.probes(evidence),
            checks.kernel_probes(control),
            *checks.kernel_totals(written, reads, mapped),
        ],
        **run.phases,
    }


def _best_schedule(
    lengths: tuple[int, ...], weights: tuple[float, ...] | None, k: int | None
) -> compaction.Run | None:
    solvable = len(lengths) <= compaction.optimum_limit(k)
    return compaction.optimum(lengths, weights, k=k) if solvable else None


def _add_estimates(rows: list[dict[str, Any]], evidence: list[Evidence]) -> None:
    history = History(evidence[0].run.steps, evidence[0].run.sketches)
    if not history.is_whole:
        return
    estimated_optimum = functools.cache(functools.partial(forecast.optimum, history))
    for row, each in zip(rows, evidence, strict=True):
        k, estimate = row["k"], row["estimate"]
        if row is not rows[0]:
            predicted = forecast.forecast(history, each.policy, READ_COST)
            estimate["merged_bytes"] = predicted.merged_bytes
        if len(history.lengths) <= min(forecast.MOST_FOR_OPTIMUM, compaction.optimum_limit(k)):
            price = 0 if k else READ_COST
            cost = row["merged_bytes"] + price * row["reads"]["model_probes"]
            estimate["ratio"] = _ratio(cost, estimated_optimum(k, price).cost(price))


def _ratio(part: float, whole: float | None) -> float | None:
    return part / whole if whole else None
