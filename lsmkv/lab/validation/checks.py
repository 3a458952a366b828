"""The claims that `compare` makes. Each holds one source against another, and can fail."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv import Step
from lsmkv.lab.validation.answers import Answers
from lsmkv.lab.validation.distinct_keys import DistinctKeyRun
from lsmkv.lab.validation.io_counts import OVERHEADS
from lsmkv.lab.validation.measurement import Measurement, served
from lsmkv.lab.validation.prediction import PredictedStep
from lsmkv.lab.validation.report import BackgroundTotals, Check, Cost, PhaseSummary
from lsmkv.lab.validation.summary import CONTRACT

BOUNDS = "No policy exceeds its k files, and no store its max_files"
BACKGROUND_MERGES = "In the background, merges take the bytes predicted"
_STEPS = "The operations alone predict every flush and merge exactly"
_PROBES = "Each hit, miss and scan probes the files predicted"

_KERNEL_TOLERANCE = 0.01
_KERNEL_SLACK = 8  # for a tiny run, in which reading a histogram of field lengths would be over 1%
_NO_COUNTERS = "no counters"
_DISTINCT = "distinct-key step"
_MERGE = "(start, stop, depth, bytes merged)"
_PREDICTED_FIELDS = (
    "length",
    "kind",
    "read_weight",
    "start",
    "stop",
    "merged_bytes",
    "dropped_bytes",
    "sizes",
)


class Background(NamedTuple):
    """What is kept of a background run."""

    steps: list[Step]
    totals: BackgroundTotals
    checks: list[Check]


class Evidence(NamedTuple):
    """All that is known of one policy."""

    policy: compaction.Policy
    run: Measurement
    distinct: DistinctKeyRun
    plain: compaction.Run
    """The plain model on the run's flushes."""
    background: Background
    contract: list[Check]


def check(
    claim: str, examined: int, unit: str, failures: Iterable[str], skipped: str = "there were none"
) -> Check:
    """A check with the first of `failures`. `skipped` is the reason if it examined nothing."""
    failure = next(iter(failures), None)
    return Check(claim, failure, examined, unit, None if examined or failure else skipped)


def differences(where: str, what: str, expected: Iterable[Any], found: Iterable[Any]) -> list[str]:
    pairs = enumerate(itertools.zip_longest(expected, found), 1)
    return [f"{where} {n}: {what} is {b}, and should be {a}" for n, (a, b) in pairs if a != b][:1]


def difference(what: str, expected: Any, found: Any) -> list[str]:
    return [] if found == expected else [f"{what} is {found}, and should be {expected}"]


def step_differences(
    where: str, fields: Iterable[str], predicted: list[PredictedStep], steps: list[Step]
) -> Iterator[str]:
    for name in fields:
        columns = ([getattr(step, name) for step in each] for each in (predicted, steps))
        yield from differences(where, name, *columns)


def leftovers(depth: int, tables_kept: int) -> list[str]:
    return difference("the number of table files left at the end", depth, tables_kept)


def contract(policy: compaction.Policy) -> list[Check]:
    """The check of a user's policy against `check_policy`. The tests do that for the built-ins."""
    if type(policy).__module__.startswith("compaction.policies."):
        return []
    try:
        compaction.check_policy(policy)
    except compaction.PolicyError as error:
        return [check(CONTRACT, 1, "runs", [str(error)])]
    except TypeError:
        return [check(CONTRACT, 0, "runs", [], "the policy cannot be copied")]
    return [check(CONTRACT, 1, "runs", [])]


def bound(policy: compaction.Policy, run: Measurement, plain: compaction.Run) -> Check:
    k = policy.k if isinstance(policy, compaction.Bounded) else math.inf
    most = max(*plain.depths, *(step.depth for step in run.predicted))
    failures = [f"it keeps {most} files, and k is {k}"] if most > k else []
    return check(BOUNDS, len(run.predicted), "steps", failures)


def plain_model(evidence: Evidence) -> Check:
    policy, run, distinct, plain, *_ = evidence
    on_distinct = plain
    if distinct.lengths != [step.length for step in run.predicted]:
        weights = [step.read_weight for step in run.predicted]
        on_distinct = compaction.simulate(policy, distinct.lengths, weights)
    # A merge that drops a record still consumes what the plain model says. Later ones do not.
    drops = (number for number, step in enumerate(run.predicted, 1) if step.dropped_bytes)
    undropped = next(drops, len(run.predicted))
    read_costs = [a.read_weight * b.depth for a, b in zip(run.steps, distinct.steps, strict=False)]
    failures = [
        *differences("step", _MERGE, _merges(plain)[:undropped], _taken(run.steps[:undropped])),
        *differences(_DISTINCT, _MERGE, _merges(on_distinct), _taken(distinct.steps)),
        *differences(_DISTINCT, "the cost of reads", on_distinct.read_costs, read_costs),
        *_wrong_totals(plain),
    ]
    claim = "With distinct keys, the engine merges as the plain model says"
    return check(claim, undropped + len(distinct.steps), "steps", failures)


def _wrong_totals(model: compaction.Run) -> list[str]:
    merging, reading = sum(model.merge_costs), sum(model.read_costs)
    totals = model.merge_cost, model.cost
    return difference("the model's (merge_cost, cost)", (merging, merging + reading), totals)


def _merges(model: compaction.Run) -> list[tuple[Any, ...]]:
    steps = zip(model.merges, model.depths, model.merge_costs, strict=True)
    return [(*merge, depth, cost) for merge, depth, cost in steps]


def _taken(steps: Sequence[Step]) -> list[tuple[Any, ...]]:
    return [(step.start, step.stop, step.depth, step.merged_bytes) for step in steps]


def predicted_steps(evidence: Evidence, first: Measurement) -> Check:
    """`first` is the first policy's run, whose flushes every other must have too."""
    policy, run, distinct, *_ = evidence
    simulated = _merges(_simulate_with_drops(policy, run.predicted))
    flushes = flush_lengths(first.predicted), flush_lengths(run.predicted)
    failures = [
        *step_differences("step", _PREDICTED_FIELDS, run.predicted, run.steps),
        *step_differences(_DISTINCT, _PREDICTED_FIELDS, distinct.predicted, distinct.steps),
        *differences("step", f"the simulator's {_MERGE}", _taken(run.steps), simulated),
        *differences("flush", "the length", *flushes),
    ]
    return check(_STEPS, len(run.predicted), "steps", failures)


def ledger(run: Measurement) -> Check:
    """The part of `predicted_steps` that needs no other run."""
    failures = step_differences("step", _PREDICTED_FIELDS, run.predicted, run.steps)
    return check(_STEPS, len(run.predicted), "steps", failures)


def totals(predicted: Cost, measured: Cost) -> list[Check]:
    """Hold the very totals that are printed to the claims about their steps."""
    merged = difference("the total merged", predicted.merged_bytes, measured.merged_bytes)
    probed = difference("the total of probes", predicted.probes, measured.probes)
    probed += difference("the total of reads", predicted.reads, measured.reads)
    return [check(_STEPS, 0, "steps", merged), check(_PROBES, 0, "reads", probed)]


def background_flushes(evidence: Evidence) -> Check:
    """Timing changes a background store's merges, but not what it flushes."""
    lengths = flush_lengths(evidence.run.predicted), flush_lengths(evidence.background.steps)
    failures = differences("background flush", "the length", *lengths)
    return check(BACKGROUND_MERGES, 0, "long merges", failures)


def flush_lengths(steps: Sequence[Step | PredictedStep]) -> list[int]:
    return [step.length for step in steps if step.kind == "flush" or step.length]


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
        failures += _wrong_totals(best)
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


def table_files(run: Measurement, compressed: bool) -> Check:
    lengths = [length for step in run.predicted for length in step.outputs]
    formats = [sum(table[part] for part in OVERHEADS) for table in run.tables]
    sizes = [table["size"] for table in run.tables]
    unread = iter(sizes)
    by_step = [sum(itertools.islice(unread, len(step.outputs))) for step in run.predicted]
    failures = [
        *differences("table", "the data", lengths, [table["length"] for table in run.tables]),
        *differences("table", "the size", map(sum, zip(lengths, formats, strict=False)), sizes),
        *differences("step", "file_bytes", by_step, [step.file_bytes for step in run.steps]),
        *difference("the tables' written_bytes", sum(sizes), run.written.get("table")),
        *leftovers(run.predicted[-1].depth, run.tables_kept),
    ]
    if not compressed:
        failures += difference("the live data", run.live_bytes, run.read_back.scanned_bytes)
    claim = "Bytes merged − dropped + format = the size of each file"
    return check(claim, len(sizes), "files", failures)


def answers(passes: list[Answers], phases: dict[str, PhaseSummary], where: str = "") -> Check:
    failures = [where + each.first_wrong for each in passes if each.first_wrong]
    if failed := sum(phase["failures"] for phase in phases.values()):
        failures.append(f"{where}{failed:,} operations failed")
    examined = sum(each.examined for each in passes)
    return check("Every read returns the last write", examined, "reads", failures)


def probes(run: Measurement, distinct: DistinctKeyRun | None = None) -> Check:
    counts = list(_read_counts(run, distinct))
    failures = (
        f"{where}: {name} is {counted[name]}, and should be {predicted[name]}"
        for where, predicted, counted in counts
        for name in counted
        if counted[name] != predicted[name]
    )
    reads = sum(predicted["reads"] for _, predicted, _ in counts)
    return check(_PROBES, reads, "reads", failures)


def _read_counts(
    run: Measurement, distinct: DistinctKeyRun | None
) -> Iterator[tuple[str, Counter[str], Counter[str]]]:
    """For each stack, where it was, and the predicted and the engine's counts of its reads."""
    for where, each in (("step", run), (_DISTINCT, distinct)):
        if each is not None:
            for predicted, step in zip(each.predicted, each.steps, strict=False):
                yield f"{where} {step.number}", predicted.served, served(step)
    yield "after reopening", run.read_back.predicted, run.read_back.counted


def kernel_probes(probes: int, kernel_calls: int | None, block_reads: int | None = None) -> Check:
    counts = {"the kernel's read calls": kernel_calls, "block_reads": block_reads}
    failures = [
        f"{name} are {count:,} for {probes:,} probes"
        for name, count in counts.items()
        if count not in (None, probes)
    ]
    claim = "With no filter, the kernel counts one read per probe"
    return check(claim, 0 if kernel_calls is None else probes, "probes", failures, _NO_COUNTERS)


def kernel_bytes(tables: int, kernels: int | None) -> Check:
    return _close("The kernel counts the bytes written", tables, kernels, "bytes")


def kernel_calls(calls: int, kernels: int | None, mapped: bool) -> Check:
    claim, why = (
        "The kernel counts the engine's read calls",
        "needs pread" if mapped else _NO_COUNTERS,
    )
    return _close(claim, calls, None if mapped else kernels, "calls", why)


def _close(claim: str, ours: int, kernels: int | None, unit: str, why: str = _NO_COUNTERS) -> Check:
    claim = f"{claim}, within {_KERNEL_TOLERANCE:.0%}"
    if kernels is None:
        return check(claim, 0, unit, [], why)
    agree = abs(kernels - ours) <= max(_KERNEL_TOLERANCE * ours, _KERNEL_SLACK)
    return check(claim, ours, unit, [] if agree else [f"it counts {kernels:,} against {ours:,}"])
