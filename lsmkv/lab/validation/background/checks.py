"""A background run's figures, each beside a count that is not the engine's, and their checks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import compaction
from lsmkv._engine.disk.files import numbered_name
from lsmkv.lab.ledger_costs import files_met
from lsmkv.lab.validation import checks
from lsmkv.lab.validation.background.runs import BackgroundRun, MergeWhenFull, run_held_merge
from lsmkv.lab.validation.checks import Background, Check, check, differences
from lsmkv.lab.validation.prediction import File, PredictedStep, take_step

_STEP = "background step"
_MERGES = "In the background, merges take the bytes predicted"
_PROBES = "In the background, probes match a recount"


def examine(run: BackgroundRun, policy: compaction.Policy) -> Background:
    predicted, model_stops = _replay(run)
    staged = _staged_bytes(run, predicted)
    table_bytes = sum(run.kept.values()) + sum(run.disk.removed.values())
    names = ("merged_bytes", "staged_bytes", "file_bytes", "reads", "probes", "extra_probes")
    figures: dict[str, Any] = {name: sum(getattr(s, name) for s in run.steps) for name in names}
    figures |= {
        "predicted_merged_bytes": sum(step.merged_bytes for step in predicted),
        "long_merges": len(staged),
        "real_probes": figures["probes"] + figures["extra_probes"],
        "most_files": max(map(files_met, run.steps), default=0),
        "model_most_files": max((len(step.sizes) for step in predicted), default=0),
        "max_files": 2 * policy.k if isinstance(policy, compaction.Bounded) else None,
        "kernel_tables": run.kernel_tables,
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
    found = [
        check(_MERGES, len(staged), "long merges", merges),
        check(_PROBES, figures["extra_probes"], "extra probes", _miscounts(run, model_stops)),
        check(checks.BOUNDS, len(run.steps), "steps", _too_deep(run, figures["max_files"])),
        checks.answers([run.answers], run.phases, "in the background, "),
        checks.kernel_bytes(table_bytes, run.kernel_tables),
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


def _staged_bytes(run: BackgroundRun, predicted: list[PredictedStep]) -> dict[int, int]:
    """By the step of each long merge, the size of the table that held its flush meanwhile.

    A merge is long if the manifest of its step still names all of its inputs.
    """
    sizes, staged = run.kept | run.disk.removed, {}
    for before, after in zip(run.disk.manifests, run.disk.manifests[1:], strict=False):
        if before.step < after.step <= len(predicted) and {*before.tables} <= {*after.tables}:
            step = predicted[after.step - 1]
            joins = len(step.outputs) == 1
            if step.stop - step.start > joins:
                new = after.tables[len(before.tables) :] if joins else ()
                staged[after.step] = sum(sizes[numbered_name("table", t.number)] for t in new)
    return staged


def _miscounts(run: BackgroundRun, model_stops: list[list[int]]) -> Iterator[str]:
    real_stops = dict(run.disk.memtable_stops())
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    for (number, tables, memtable), reads in run.watched.reads.items():
        if 0 < number < len(model_stops):
            real, model = (
                reads * sum(stop > memtable for stop in stops)
                for stops in (real_stops[tables], model_stops[number])
            )
            counts[number].update(reads=reads, probes=model, extra_probes=real - model)
    for step in run.steps:
        leeway = run.watched.unsure[step.number] * files_met(step)
        for name in ("reads", "probes", "extra_probes"):
            least, found = counts[step.number][name], getattr(step, name)
            if not least <= found <= least + leeway:
                yield f"{_STEP} {step.number}: {name} is {found}, and should be {least}"


def _too_deep(run: BackgroundRun, max_files: int | None) -> list[str]:
    on_disk = Counter[int]()
    for manifest in run.disk.manifests:
        on_disk[manifest.step] = max(on_disk[manifest.step], len(manifest.tables))
    peaks = [on_disk[step.number] for step in run.steps]
    failures = differences(_STEP, "tables", peaks, map(files_met, run.steps))
    if max_files and (most := max(on_disk.values())) > max_files:
        failures.append(f"the background store had {most} files, and max_files is {max_files}")
    return failures
