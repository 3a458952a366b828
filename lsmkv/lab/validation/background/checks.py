"""A background run's figures, each beside a count that is not the engine's, and their checks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import compaction
from lsmkv.lab.ledger_costs import files_met
from lsmkv.lab.validation import checks
from lsmkv.lab.validation.background.runs import BackgroundRun, MergeWhenFull, run_held_merge
from lsmkv.lab.validation.checks import Background, Check, check, differences
from lsmkv.lab.validation.prediction import File, PredictedStep, take_step

_STEP = "background step"
_MERGES = "In the background, merges take the bytes predicted"
_PROBES = "In the background, probes match a recount"


class _LongMerge(NamedTuple):
    steps: range
    """Those whose stacks had its inputs, from the one that began it."""
    extra_tables: int
    staged_bytes: int


def examine(run: BackgroundRun, policy: compaction.Policy) -> Background:
    predicted, model_stops = _replay(run)
    long_merges = _long_merges(run, predicted)
    staged = {merge.steps.start: merge.staged_bytes for merge in long_merges}
    running = {number: merge for merge in long_merges for number in merge.steps}
    table_bytes = sum(run.kept.values()) + run.disk.removed_bytes
    names = ("merged_bytes", "staged_bytes", "file_bytes", "reads", "probes", "extra_probes")
    figures: dict[str, Any] = {name: sum(getattr(s, name) for s in run.steps) for name in names}
    figures |= {
        "predicted_merged_bytes": sum(step.merged_bytes for step in predicted),
        "long_merges": len(staged),
        "real_probes": figures["probes"] + figures["extra_probes"],
        "most_files": max(map(files_met, run.steps), default=0),
        "model_most_files": max((len(step.sizes) for step in predicted), default=0),
        "max_files": 2 * policy.k if isinstance(policy, compaction.Bounded) else None,
        "kernel_tables": run.meter.table_bytes(run.disk.written()),
    }

    fields = ("length", "merged_bytes", "dropped_bytes", "sizes", "depth")
    written = figures["file_bytes"] + figures["staged_bytes"]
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
        *checks.leftovers(len(run.disk.manifests[-1].tables), len(run.kept)),
    ]
    miscounts = _miscounts(run, model_stops, running)
    too_deep = _too_deep(run, predicted, running, figures["max_files"])
    found = [
        check(_MERGES, len(staged), "long merges", merges),
        check(_PROBES, figures["extra_probes"], "extra probes", miscounts),
        check(checks.BOUNDS, len(run.steps), "steps", too_deep),
        checks.answers([run.answers], run.phases, "in the background, "),
        checks.kernel_bytes(table_bytes, figures["kernel_tables"]),
    ]
    return Background(run.steps, figures | run.phases, found)


def held_merge_checks() -> Iterator[Check]:
    policy = MergeWhenFull(3)
    for read_mode in ("mmap", "pread"):
        run, kernel_calls = run_held_merge(policy, read_mode)
        _, figures, found = examine(run, policy)
        yield from found
        yield check(
            _MERGES, 0, "long merges", checks.difference("long_merges", 1, figures["long_merges"])
        )
    probes = figures["real_probes"] - (policy.k + 1)  # the kernel did not see the first miss
    yield checks.kernel_probes(probes, kernel_calls)


def _replay(run: BackgroundRun) -> tuple[list[PredictedStep], list[list[int]]]:
    """Make the ledger's merges on the records that were written, since timing sways the policy.

    Also returns, for each step, the first memtable that is too new for each file of the model.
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
