"""A background run's figures, each beside a count that is not the engine's, and their checks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import compaction
from lsmkv.lab.ledger_costs import files_met
from lsmkv.lab.validation import checks
from lsmkv.lab.validation.background import choices
from lsmkv.lab.validation.background.runs import (
    BackgroundRun,
    MergeWhenFull,
    run_paused_compaction,
    run_workload,
)
from lsmkv.lab.validation.checks import BACKGROUND_MERGES, Background, check, differences
from lsmkv.lab.validation.measurement import Job, NewPolicy, Progress
from lsmkv.lab.validation.prediction import File, PredictedStep, take_step
from lsmkv.lab.validation.report import BackgroundTotals, Check

_STEP = "background step"
_CHOICES = "In the background, the store merges as its policy chooses"
_PROBES = "In the background, probes match a recount"


class _LongMerge(NamedTuple):
    steps: range
    """Those whose stacks had its inputs, from the one that began it."""
    extra_tables: int
    staged_bytes: int


def examine_workload(job: Job, new_policy: NewPolicy, progress: Progress) -> Background:
    """Run the job on a default store, and check the run."""
    return _examine(run_workload(job, new_policy(), progress), new_policy())


def _examine(run: BackgroundRun, policy: compaction.Policy) -> Background:
    """`policy` must be an object that no store has used."""
    predicted, model_stops = _replay(run)
    long_merges = _long_merges(run, predicted)
    staged = {merge.steps.start: merge.staged_bytes for merge in long_merges}
    running = {number: merge for merge in long_merges for number in merge.steps}
    table_bytes = sum(run.kept.values()) + run.disk.removed_bytes
    totals = _totals(run, predicted, len(long_merges), policy)

    fields = ("length", "merged_bytes", "dropped_bytes", "sizes", "depth")
    written = totals.file_bytes + totals.staged_bytes
    merges = [
        *checks.step_differences(_STEP, fields, predicted, run.steps),
        *differences(
            _STEP,
            "staged_bytes",
            [staged.get(step.number, 0) for step in run.steps],
            [step.staged_bytes for step in run.steps],
        ),
        *checks.difference("the sum of file_bytes and staged_bytes", table_bytes, written),
        *checks.difference("the number of steps", run.disk.manifests[-1].step, len(run.steps)),
        *checks.difference("the total merged", totals.predicted_merged_bytes, totals.merged_bytes),
        *checks.leftovers(len(run.disk.manifests[-1].tables), len(run.kept)),
    ]
    undropped = {n: predicted[merge.steps.start - 1].dropped_bytes for n, merge in running.items()}
    disobeyed = [
        *choices.wrong_sizes(run.shown, predicted, undropped),
        *choices.wrong_weights(run.shown, run.steps),
        *choices.wrong_merges(policy, run.shown, run.steps),
    ]
    miscounts = _miscounts(run, model_stops, running)
    too_deep = _too_deep(run, predicted, running, totals.max_files)
    found = [
        check(BACKGROUND_MERGES, len(staged), "long merges", merges),
        check(_CHOICES, len(run.shown), "steps", disobeyed),
        check(_PROBES, totals.extra_probes, "extra probes", miscounts),
        check(checks.BOUNDS, len(run.steps), "steps", too_deep),
        checks.answers([run.answers], run.phases, "in the background, "),
        checks.kernel_bytes(table_bytes, totals.kernel_tables),
    ]
    return Background(run.steps, totals, found)


def _totals(
    run: BackgroundRun, predicted: list[PredictedStep], long_merges: int, policy: compaction.Policy
) -> BackgroundTotals:
    steps = run.steps
    probes = sum(step.probes for step in steps)
    extra_probes = sum(step.extra_probes for step in steps)
    return BackgroundTotals(
        merged_bytes=sum(step.merged_bytes for step in steps),
        staged_bytes=sum(step.staged_bytes for step in steps),
        file_bytes=sum(step.file_bytes for step in steps),
        reads=sum(step.reads for step in steps),
        probes=probes,
        extra_probes=extra_probes,
        predicted_merged_bytes=sum(step.merged_bytes for step in predicted),
        long_merges=long_merges,
        real_probes=probes + extra_probes,
        most_files=max(map(files_met, steps), default=0),
        model_most_files=max((step.depth for step in predicted), default=0),
        max_files=2 * policy.k if isinstance(policy, compaction.Bounded) else None,
        kernel_tables=run.meter.table_bytes(run.disk.written()),
        load=run.phases.get("load", {}),
        run=run.phases.get("run", {}),
    )


def paused_compaction_checks() -> Iterator[Check]:
    k = 3
    for read_mode in ("mmap", "pread"):
        run, kernel_calls = run_paused_compaction(MergeWhenFull(k), read_mode)
        _, totals, found = _examine(run, MergeWhenFull(k))
        yield from found
        not_one = checks.difference("long_merges", 1, totals.long_merges)
        yield check(BACKGROUND_MERGES, 0, "long merges", not_one)
    probes = totals.real_probes - (k + 1)  # the kernel did not see the first miss
    yield checks.kernel_probes(probes, kernel_calls)


def _replay(run: BackgroundRun) -> tuple[list[PredictedStep], list[list[int]]]:
    """Make the ledger's merges on the records that were written.

    `choices` holds those merges against the policy. This also returns, for each step, the first
    memtable that is too new for each file of the model.
    """
    flushes = iter(run.watched.flushes)
    files: list[File] = []
    stops: list[list[int]] = [[]]
    steps, last = [], 0
    for step in run.steps:
        new = File({})
        if step.length or step.kind == "flush":
            last, new = next(flushes, (last, new))
        steps.append(take_step(files, step.kind, new, step.read_weight, step.start, step.stop))
        stops.append([*stops[-1], last + 1])
        del stops[-1][step.start : step.stop - 1]
    return steps, stops


def _long_merges(run: BackgroundRun, predicted: list[PredictedStep]) -> list[_LongMerge]:
    """While one runs, the manifests on disk name more tables than the model has files."""
    merges = []
    manifests = (each for each in run.disk.manifests if 0 < each.step <= len(predicted))
    for manifest in manifests:
        step = predicted[manifest.step - 1]
        if extra := len(manifest.tables) - step.depth:
            ends = (m.step for m in manifests if len(m.tables) == predicted[m.step - 1].depth)
            has_flush = len(step.outputs) == 1 and extra == step.stop - step.start - 1
            staged = manifest.tables[-1].file_bytes if has_flush else 0
            steps = range(manifest.step, next(ends, len(predicted)) + 1)
            merges.append(_LongMerge(steps, extra, staged))
    return merges


def _miscounts(
    run: BackgroundRun, model_stops: list[list[int]], running: dict[int, _LongMerge]
) -> Iterator[str]:
    """A read probes each file that holds its key's memtable or newer ones."""
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    for (number, tables, memtable), reads in run.watched.reads.items():
        if not 0 < number < len(model_stops):
            continue
        stops, input_stops = model_stops[number], []
        if tables > len(stops) and (merge := running.get(number)):
            before = merge.steps.start - 1
            input_stops = model_stops[before][run.steps[before].start :][: merge.extra_tables]
        counts[number].update(
            reads=reads,
            probes=reads * sum(stop > memtable for stop in stops),
            extra_probes=reads * sum(stop > memtable for stop in input_stops),
        )
    for step in run.steps:
        leeway = run.watched.unsure[step.number] * files_met(step)
        for name in ("reads", "probes", "extra_probes"):
            least, found = counts[step.number][name], getattr(step, name)
            if not least <= found <= least + leeway:
                yield f"{_STEP} {step.number}: {name} is {found}, and should be {least}"


def _too_deep(
    run: BackgroundRun,
    predicted: list[PredictedStep],
    running: dict[int, _LongMerge],
    max_files: int | None,
) -> list[str]:
    peaks = [
        step.depth + (running[number].extra_tables if number in running else 0)
        for number, step in enumerate(predicted, 1)
    ]
    failures = differences(_STEP, "tables", peaks, map(files_met, run.steps))
    most = max([*peaks, *(tables for _, tables, _ in run.watched.reads)], default=0)
    if max_files and most > max_files:
        failures.append(f"the background store had {most} files, and max_files is {max_files}")
    return failures
