"""The same operations under several policies, and each run's figures beside the model's."""

import functools
import statistics
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import compaction
from lsmkv.lab.advice.forecast import MOST_FOR_OPTIMUM, forecast, least_cost
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.sketches import EVERY_KEY
from lsmkv.lab.validation import accounts, checks
from lsmkv.lab.validation.background import checks as background
from lsmkv.lab.validation.background.runs import run_workload
from lsmkv.lab.validation.checks import Background, Evidence
from lsmkv.lab.validation.child_processes import in_children
from lsmkv.lab.validation.control import Control, run_control
from lsmkv.lab.validation.measurement import Job, Measurement, Progress, measure
from lsmkv.lab.validation.prediction import READ_COST

_CHILDREN = 2  # each holds a store on the disk, and its keys in memory


def run_policies(
    job: Job,
    makers: Mapping[str, Callable[[], compaction.Policy]],
    timed: list[str],
    folder: Path,
    progress_bar: Callable[[str], AbstractContextManager[Progress]],
    while_waiting: AbstractContextManager[object],
) -> dict[str, Evidence]:
    """Make each policy's exact run, its control pass and its background run.

    The exact runs that are `timed`, or else the first one, have the machine to themselves. Children
    make the others, in the time that the background runs leave idle.
    """

    def run_exact(name: str, progress: Progress = lambda _: None) -> tuple[Measurement, Control]:
        run = measure(job, makers[name], name in timed, progress)
        if not run.predicted:
            raise ValueError("the workload wrote nothing, so no policy had anything to merge")
        return run, run_control(makers[name], run.predicted)

    def run_share(number: int) -> dict[str, tuple[Measurement, Control]]:
        return {name: run_exact(name) for name in others[number::_CHILDREN]}

    exact, beside = {}, {}
    for name in timed or list(makers)[:1]:
        with progress_bar(name) as progress:
            exact[name] = run_exact(name, progress)
    others = [name for name in makers if name not in exact]
    with in_children(run_share, min(_CHILDREN, len(others)), folder) as shares:
        for name, make in makers.items():
            with progress_bar(f"{name} in the background") as progress:
                beside[name] = background.examine(run_workload(job, make(), progress), make())
        with while_waiting:
            for share in shares:
                exact |= share
    return {name: _evidence(make(), *exact[name], beside[name]) for name, make in makers.items()}


def _evidence(
    policy: compaction.Policy, run: Measurement, control: Control, beside: Background
) -> Evidence:
    """The checks simulate this same `policy` again, which shows any state that `reset` misses."""
    lengths = [step.length for step in run.predicted]
    plain = compaction.simulate(policy, lengths, [step.read_weight for step in run.predicted])
    return Evidence(policy, run, control, plain, beside)


def compare(evidence: Mapping[str, Evidence], job: Job) -> dict[str, Any]:
    """Plain data. The estimates are what `advise` would say of the first policy's store."""
    first = next(iter(evidence.values())).run
    best_schedule = functools.cache(_best_schedule)
    rows = [
        {"policy": name, **_row(each, first, job, best_schedule)} for name, each in evidence.items()
    ]
    held_merge = {"checks": list(background.held_merge_checks())}
    ok = not any(check["failure"] for part in (*rows, held_merge) for check in part["checks"])
    if ok:  # the estimates take the ledger on trust
        _add_estimates(rows, list(evidence.values()))
    flushes = checks.flush_lengths(first)
    return {
        "ok": ok,
        "kernel_counters": first.kernel.read_calls is not None,
        "sketches_are_complete": all(sketch[0] == EVERY_KEY for sketch in first.sketches.values()),
        "flushes": len(flushes),
        "flushed_bytes": sum(flushes),
        "policies": rows,
        "held_merge": held_merge,
    }


def _row(
    evidence: Evidence,
    first: Measurement,
    job: Job,
    best_schedule: Callable[..., compaction.Run | None],
) -> dict[str, Any]:
    policy, run, control, plain, _ = evidence
    mapped = job.options["read_mode"] == "mmap"
    written, reads = accounts.byte_totals(run, plain), accounts.read_totals(run, mapped)
    depths = [step.depth for step in run.predicted if step.kind == "flush"]
    k = None if policy.read_aware else max(*depths, *plain.depths)
    if k and isinstance(policy, compaction.Bounded):
        k = policy.k
    weights = None if k else tuple(step.read_weight for step in run.predicted)
    best = best_schedule(tuple(step.length for step in run.predicted), weights, k)
    cost, least = plain.merge_cost if k else plain.cost, best.cost if best else None
    found = [
        checks.plain_model(evidence),
        checks.predicted_steps(evidence, first),
        checks.optimum(evidence, best, k),
        checks.table_files(run, compressed="compression" in job.options),
        checks.answers([run.answers, control.answers], run.phases),
        checks.probes(evidence),
        checks.kernel_probes(control.probes, control.kernel_calls, control.block_reads),
        checks.kernel_bytes(written["tables"], written["kernel_tables"]),
        checks.kernel_calls(reads["calls"], reads["kernel_calls"], mapped),
        *evidence.background.checks,
        checks.bound(evidence),
    ]
    if any(check["failure"] for check in found) and (broken := checks.broken_contract(policy)):
        found = [broken]
    return {
        "steps": len(run.steps),
        "k": k,
        "merged_bytes": written["merged"],
        "mean_depth": sum(depths) / len(depths),
        "space_amplification": _ratio(sum(run.predicted[-1].sizes), run.live_bytes),
        "model": {
            "merged_bytes": plain.merge_cost,
            "mean_depth": statistics.fmean(plain.depths),
            "cost": cost,
            "optimum": least,
            "optimum_merged_bytes": best and best.merge_cost,
            "optimum_mean_depth": best and statistics.fmean(best.depths),
            "ratio": _ratio(cost, least),
        },
        "predicted": accounts.predicted_totals(run),
        "estimate": {"merged_bytes": None, "ratio": None},
        "bytes": written,
        "reads": reads,
        "background": evidence.background.figures,
        "checks": found,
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
    prices: list[float] = [READ_COST] * len(history.lengths)
    estimated_optimum = functools.cache(lambda k: least_cost(history, k, prices))
    for row, each in zip(rows, evidence, strict=True):
        k, estimate = row["k"], row["estimate"]
        if row is not rows[0]:
            each.policy.reset()
            estimate["merged_bytes"] = forecast(history, each.policy, prices).merged_bytes
        if len(history.lengths) <= min(MOST_FOR_OPTIMUM, compaction.optimum_limit(k)):
            price = 0 if k else READ_COST
            cost = row["merged_bytes"] + price * row["reads"]["model_probes"]
            estimate["ratio"] = _ratio(cost, estimated_optimum(k))


def _ratio(part: float, whole: float | None) -> float | None:
    return part / whole if whole else None
