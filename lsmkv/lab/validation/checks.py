"""The claims that `compare` makes. Each holds one source against another, and can fail.

A check is plain data: its `claim`, how many of what `unit` it `examined`, and its first `failure`.
One that examined nothing has the reason in `skipped`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv import Step
from lsmkv.lab.validation.control import Control
from lsmkv.lab.validation.io_counts import OVERHEADS
from lsmkv.lab.validation.measurement import Measurement, served
from lsmkv.lab.validation.prediction import PredictedStep

_KERNEL_TOLERANCE = 0.01
_KERNEL_SLACK = 8  # for a tiny run, in which reading a histogram of field lengths would be over 1%
_NO_COUNTERS = "no counters"
_CONTROL = "control step"
_MERGE = "(start, stop, depth, bytes merged)"
_PREDICTED_FIELDS = "length kind read_weight start stop merged_bytes dropped_bytes sizes"

Check = dict[str, Any]


class Evidence(NamedTuple):
    """All that is known of one policy."""

    policy: compaction.Policy
    run: Measurement
    control: Control
    plain: compaction.Run
    """The plain model on the run's flushes."""


def check(
    claim: str, examined: int, unit: str, failures: Iterable[str], skipped: str = "there were none"
) -> Check:
    failure = next(iter(failures), None)
    return {
        "claim": claim,
        "failure": failure,
        "examined": examined,
        "unit": unit,
        "skipped": None if examined or failure else skipped,
    }


def differences(where: str, what: str, expected: Iterable[Any], found: Iterable[Any]) -> list[str]:
    pairs = enumerate(itertools.zip_longest(expected, found), 1)
    return [f"{where} {n}: {what} is {b}, and should be {a}" for n, (a, b) in pairs if a != b][:1]


def plain_model(evidence: Evidence) -> Check:
    policy, run, control, plain = evidence
    on_control = plain
    if control.lengths != [step.length for step in run.predicted]:
        weights = [step.read_weight for step in run.predicted]
        on_control = compaction.simulate(policy, control.lengths, weights)
    # A merge that drops a record still consumes what the plain model says. Later ones do not.
    drops = (number for number, step in enumerate(run.predicted, 1) if step.dropped_bytes)
    distinct = next(drops, len(run.predicted))
    read_costs = [a.read_weight * b.depth for a, b in zip(run.steps, control.steps, strict=False)]
    failures = [
        *differences("step", _MERGE, _merges(plain)[:distinct], _taken(run.steps[:distinct])),
        *differences(_CONTROL, _MERGE, _merges(on_control), _taken(control.steps)),
        *differences(_CONTROL, "the cost of reads", on_control.read_costs, read_costs),
    ]
    claim = "With distinct keys, the engine merges as the plain model says"
    return check(claim, distinct + len(control.steps), "steps", failures)


def _merges(model: compaction.Run) -> list[tuple[Any, ...]]:
    steps = zip(model.merges, model.depths, model.merge_costs, strict=True)
    return [(*merge, depth, cost) for merge, depth, cost in steps]


def _taken(steps: Sequence[Step]) -> list[tuple[Any, ...]]:
    return [(step.start, step.stop, step.depth, step.merged_bytes) for step in steps]


def predicted_steps(evidence: Evidence, first: Measurement) -> Check:
    """`first` is the first policy's run, whose flushes every other must have too."""
    policy, run, control, _ = evidence
    failures = []
    for where, each in (("step", run), (_CONTROL, control)):
        for name in _PREDICTED_FIELDS.split():
            fields = ([getattr(s, name) for s in steps] for steps in (each.predicted, each.steps))
            failures += differences(where, name, *fields)
    simulated = _merges(_simulate_with_drops(policy, run.predicted))
    failures += differences("step", f"the simulator's {_MERGE}", _taken(run.steps), simulated)
    failures += differences("flush", "the length", flush_lengths(first), flush_lengths(run))
    claim = "The operations alone predict every flush and merge exactly"
    return check(claim, len(run.predicted), "steps", failures)


def flush_lengths(run: Measurement) -> list[int]:
    return [step.length for step in run.predicted if step.kind == "flush"]


def _simulate_with_drops(policy: compaction.Policy, steps: list[PredictedStep]) -> compaction.Run:
    sizes, edges = {}, [0]
    for number, step in enumerate(steps, 1):
        edges.append(number)
        del edges[step.start + 1 : step.stop]
        sizes[edges[step.start], edges[step.start + 1]] = step.sizes[step.start]
    return compaction.simulate(
        policy,
        [step.length for step in steps],
        [step.read_weight for step in steps],
        # A run that was never merged comes only after a difference that fails the check.
        size_of=lambda first, stop: sizes.get((first, stop), 0),
    )


def optimum(evidence: Evidence, best: compaction.Run | None, k: int | None) -> Check:
    """`k` is the depth that `best` must keep to, or None if it pays for reads instead."""
    plain, steps, failures = evidence.plain, evidence.run.predicted, []
    if best:
        weights = None if k else [step.read_weight for step in steps]
        cost = compaction.replay(best.depths, [step.length for step in steps], weights).cost
        # The optimum ranges over schedules whose every merge includes the new file.
        before = zip([0, *plain.depths], plain.merges, strict=False)
        rival = all(stop == depth + 1 for depth, (_, stop) in before)
        if not math.isclose(cost, best.cost) or max(best.depths) > (k or math.inf):
            failures.append(f"it claims {best.cost:,.0f} for a schedule that costs {cost:,.0f}")
        elif rival and best.cost > (plain.merge_cost if k else plain.cost) * (1 + 1e-9):
            failures.append(f"the policy costs less than {best.cost:,.0f}")
    claim = "The optimum is a real schedule, and no policy costs less"
    return check(claim, int(bool(best)), "runs", failures, "too many steps")


def table_files(run: Measurement) -> Check:
    lengths = [length for step in run.predicted for length in step.outputs]
    formats = [sum(table[part] for part in OVERHEADS) for table in run.tables]
    sizes = [table["size"] for table in run.tables]
    unread = iter(sizes)
    by_step = [sum(itertools.islice(unread, len(step.outputs))) for step in run.predicted]
    failures = [
        *differences("table", "the data", lengths, [table["length"] for table in run.tables]),
        *differences("table", "the size", map(sum, zip(lengths, formats, strict=False)), sizes),
        *differences("step", "file_bytes", by_step, [step.file_bytes for step in run.steps]),
        *differences("run", "written_bytes", [sum(sizes)], [run.written.get("table")]),
    ]
    claim = "Bytes merged − dropped + format = the size of each file"
    return check(claim, len(sizes), "files", failures)


def answers(evidence: Evidence) -> Check:
    passes = evidence.run.answers, evidence.control.answers
    failures = [each.first_wrong for each in passes if each.first_wrong]
    if failed := sum(phase["failures"] for phase in evidence.run.phases.values()):
        failures.append(f"{failed:,} operations failed")
    examined = sum(each.examined for each in passes)
    return check("Every read returns the last write", examined, "reads", failures)


def probes(evidence: Evidence) -> list[Check]:
    counts = list(_read_counts(evidence))
    total = sum((predicted for _, predicted, _ in counts), Counter[str]())

    def failures(*names: str) -> Iterator[str]:
        for where, predicted, counted in counts:
            for name in names:
                if counted[name] != predicted[name]:
                    yield f"{where}: {name} is {counted[name]}, and should be {predicted[name]}"

    misses = failures("misses", "miss_probes", "extra_probes")
    hits = failures("hits", "hit_probes")
    return [
        check("A miss or a scan probes every file once", total["misses"], "reads", misses),
        check("A hit probes exactly the files predicted", total["hits"], "reads", hits),
    ]


def _read_counts(evidence: Evidence) -> Iterator[tuple[str, Counter[str], Counter[str]]]:
    """For each stack, where it was, and the predicted and the engine's counts of its reads."""
    run = evidence.run
    for where, each in (("step", run), (_CONTROL, evidence.control)):
        for predicted, step in zip(each.predicted, each.steps, strict=False):
            yield f"{where} {step.number}", _split(predicted.served), _split(served(step))
    yield "after reopening", _split(run.sweep.predicted), _split(run.sweep.counted)


def _split(counts: Counter[str]) -> Counter[str]:
    misses = counts["reads"] - counts["hits"]
    miss_probes = counts["probes"] - counts["hit_probes"]
    return Counter({**counts, "misses": misses, "miss_probes": miss_probes})


def kernel_probes(control: Control) -> Check:
    counts = {"the kernel's read calls": control.kernel_calls, "block_reads": control.block_reads}
    failures = [
        f"{name} are {count:,} for {control.probes:,} probes"
        for name, count in counts.items()
        if count not in (None, control.probes)
    ]
    claim = "With no filter, the kernel counts one read per probe"
    examined = 0 if control.kernel_calls is None else control.probes
    return check(claim, examined, "probes", failures, _NO_COUNTERS)


def kernel_totals(written: dict[str, Any], reads: dict[str, Any], mapped: bool) -> list[Check]:
    tables, calls = written["tables"], reads["calls"]
    kernel_calls = None if mapped else reads["kernel_calls"]
    why = "needs pread" if mapped else _NO_COUNTERS
    return [
        _close("The kernel counts the bytes written", tables, written["kernel_tables"], "bytes"),
        _close("The kernel counts the engine's read calls", calls, kernel_calls, "calls", why),
    ]


def _close(claim: str, ours: int, kernels: int | None, unit: str, why: str = _NO_COUNTERS) -> Check:
    claim = f"{claim}, within {_KERNEL_TOLERANCE:.0%}"
    if kernels is None:
        return check(claim, 0, unit, [], why)
    agree = abs(kernels - ours) <= max(_KERNEL_TOLERANCE * ours, _KERNEL_SLACK)
    return check(claim, ours, unit, [] if agree else [f"it counts {kernels:,} against {ours:,}"])
