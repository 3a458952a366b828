"""The same operations under several policies, and each run's figures beside the model's."""

import dataclasses
import functools
import multiprocessing
import statistics
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import compaction
import lsmkv
from lsmkv.lab.advice.forecast import MOST_FOR_OPTIMUM, forecast, least_cost
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.sketches import EVERY_KEY
from lsmkv.lab.validation import accounts, checks
from lsmkv.lab.validation.background.checks import examine_workload, paused_compaction_checks
from lsmkv.lab.validation.checks import Evidence
from lsmkv.lab.validation.child_processes import in_children, usable_cores
from lsmkv.lab.validation.distinct_keys import DistinctKeyRun, run_distinct_keys
from lsmkv.lab.validation.measurement import Job, Measurement, NewPolicy, Progress, measure
from lsmkv.lab.validation.planning import rehearse
from lsmkv.lab.validation.prediction import READ_COST
from lsmkv.lab.validation.report import (
    Estimate,
    PausedCompaction,
    PlainModel,
    PolicyReport,
    Report,
)

_MAX_CHILDREN = 3  # each holds a store on the disk, and its keys in memory

ProgressBar = Callable[[str, int], AbstractContextManager[Progress]]
"""Takes a label and the count at which the work is done."""


def run_policies(
    job: Job,
    makers: Mapping[str, NewPolicy],
    timed: list[str],
    folder: Path,
    progress_bar: ProgressBar,
) -> dict[str, Evidence]:
    """Make each policy's synchronous run, its distinct-key run and its background run.

    The load on the machine changes the times of a run that is `timed`, and the counts of a
    background run, so those go one at a time. The others share the cores.
    """
    synchronous = {}
    others = [name for name in makers if name not in timed]
    for name in timed:
        with progress_bar(name, job.operations) as progress:
            synchronous[name] = _run_synchronously(job, makers[name], True, progress)
    tasks = [functools.partial(_run_synchronously, job, makers[name]) for name in others]
    with (
        in_children(tasks, min(usable_cores(), _MAX_CHILDREN), folder) as results,
        progress_bar("synchronous runs", len(tasks)) as progress,
    ):
        for done, (index, result) in enumerate(results, 1):
            synchronous[others[index]] = result
            progress(done)

    evidence = {}
    for name, make in makers.items():
        with progress_bar(f"{name} in the background", job.operations) as progress:
            background = examine_workload(job, make, progress)
        run, distinct = synchronous[name]
        # The checks simulate this same object again, which shows any state that `reset` misses.
        policy = make()
        plain = plain_run(policy, run)
        evidence[name] = Evidence(policy, run, distinct, plain, background, checks.contract(make()))
    return evidence


def _run_synchronously(
    job: Job, new_policy: NewPolicy, timed: bool = False, progress: Progress = lambda _: None
) -> tuple[Measurement, DistinctKeyRun]:
    if multiprocessing.parent_process():  # a child that was spawned has yet to import things
        rehearse(job.workload, job.options)
    run = measure(job, new_policy, timed, progress)
    return run, run_distinct_keys(new_policy, run.predicted)


def plain_run(policy: compaction.Policy, run: Measurement) -> compaction.Run:
    """The plain model on the run's flushes and reads."""
    lengths = [step.length for step in run.predicted]
    return compaction.simulate(policy, lengths, [step.read_weight for step in run.predicted])


def compare(source: str, job: Job, evidence: Mapping[str, Evidence]) -> Report:
    """Work out every figure and check. `source` is the workload's name."""
    first = next(iter(evidence.values())).run
    best_schedule = functools.cache(plain_optimum)
    flushes = checks.flush_lengths(first.predicted)
    report = Report(
        workload=source,
        seed=job.seed,
        store=job.options,
        compiled=lsmkv.compiled,
        kernel_counters=first.kernel.read_calls is not None,
        sketches_are_complete=all(sketch[0] == EVERY_KEY for sketch in first.sketches.values()),
        flushes=len(flushes),
        flushed_bytes=sum(flushes),
        policies=[_row(name, each, first, job, best_schedule) for name, each in evidence.items()],
        held_merge=PausedCompaction(list(paused_compaction_checks())),
    )
    if not report.ok:  # the estimates take the ledger on trust
        return report
    return dataclasses.replace(report, policies=_with_estimates(report.policies, evidence))


def _row(
    name: str,
    evidence: Evidence,
    first: Measurement,
    job: Job,
    best_schedule: Callable[..., compaction.Run | None],
) -> PolicyReport:
    policy, run, distinct, plain, background, contract = evidence
    mapped = job.options["read_mode"] == "mmap"
    written, reads = accounts.byte_totals(run, plain), accounts.read_totals(run, mapped)
    depths = [step.depth for step in run.predicted if step.kind == "flush"]
    k = None if policy.read_aware else max(*depths, *plain.depths)
    if k and isinstance(policy, compaction.Bounded):
        k = policy.k
    weights = None if k else tuple(step.read_weight for step in run.predicted)
    best = best_schedule(tuple(step.length for step in run.predicted), weights, k)
    cost, least = plain.merge_cost if k else plain.cost, best.cost if best else None
    row = PolicyReport(
        policy=name,
        steps=len(run.steps),
        k=k,
        merged_bytes=written.merged,
        mean_depth=statistics.fmean(depths),
        space_amplification=_ratio(sum(run.predicted[-1].sizes), run.live_bytes),
        model=PlainModel(
            merged_bytes=plain.merge_cost,
            mean_depth=statistics.fmean(plain.depths),
            cost=cost,
            optimum=least,
            optimum_merged_bytes=best.merge_cost if best else None,
            optimum_mean_depth=statistics.fmean(best.depths) if best else None,
            ratio=_ratio(cost, least),
        ),
        predicted=accounts.predicted_totals(run),
        estimate=Estimate(),
        bytes=written,
        reads=reads,
        background=background.totals,
        checks=contract,
        load=run.phases["load"],
        run=run.phases["run"],
    )
    if any(check.failure for check in contract):  # it would fail checks that are not about it
        return row
    found = [
        checks.plain_model(evidence),
        checks.predicted_steps(evidence, first),
        checks.optimum(evidence, best, k),
        checks.table_files(run, compressed="compression" in job.options),
        checks.answers([run.answers, distinct.answers], run.phases),
        checks.probes(run, distinct),
        *checks.totals(row.costs.predicted, row.costs.synchronous),
        checks.kernel_probes(distinct.probes, distinct.kernel_calls, distinct.block_reads),
        checks.kernel_bytes(written.tables, written.kernel_tables),
        checks.kernel_calls(reads.calls, reads.kernel_calls, mapped),
        checks.background_flushes(evidence),
        *background.checks,
        checks.bound(policy, run, plain),
    ]
    return dataclasses.replace(row, checks=found + contract)


def plain_optimum(
    lengths: tuple[int, ...], weights: tuple[float, ...] | None, k: int | None
) -> compaction.Run | None:
    """The cheapest schedule in the plain model, or None if there are too many steps."""
    solvable = len(lengths) <= compaction.optimum_limit(k)
    return compaction.optimum(lengths, weights, k=k) if solvable else None


def _with_estimates(
    rows: list[PolicyReport], evidence: Mapping[str, Evidence]
) -> list[PolicyReport]:
    """Add what `advise` would say of each policy, given the first one's store."""
    first = evidence[rows[0].policy].run
    history = History(first.steps, first.sketches)
    if not history.is_whole:
        return rows
    prices: list[float] = [READ_COST] * len(history.lengths)
    estimated_optimum = functools.cache(lambda k: least_cost(history, k, prices))

    def estimate(row: PolicyReport) -> Estimate:
        merged_bytes = ratio = None
        if row is not rows[0]:
            policy = evidence[row.policy].policy
            policy.reset()
            merged_bytes = forecast(history, policy, prices).merged_bytes
        if len(history.lengths) <= min(MOST_FOR_OPTIMUM, compaction.optimum_limit(row.k)):
            cost = row.merged_bytes + (0 if row.k else READ_COST) * row.reads.model_probes
            ratio = _ratio(cost, estimated_optimum(row.k))
        return Estimate(merged_bytes, ratio)

    return [dataclasses.replace(row, estimate=estimate(row)) for row in rows]


def _ratio(part: float, whole: float | None) -> float | None:
    return part / whole if whole else None
