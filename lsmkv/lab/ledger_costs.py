"""What a stretch of a store's ledger cost, beside what the model charges for the same flushes."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import compaction
from lsmkv import Step

Costs = dict[str, Any]

_POLICY_KINDS = ("flush", "reads")
_PEAKS = ("most_files", "model_most_files")


def costs_between(
    before: Sequence[Step], after: Sequence[Step], policy: compaction.Policy
) -> Costs:
    """The costs from one reading of `db.ledger()` to a later one.

    `real_probes` and `most_files` are what reads met. `probes` and `read_depths` count the inputs
    of a running merge as one file, as the model does, and `extra_probes` is the difference.
    The `model_` counts are those of `modelled`, or None. Staged bytes are in no other count.
    """
    seen = {step.number: step for step in before}
    new = [step for step in after if step.number not in seen]
    # A step goes on counting reads for as long as its stack is the current one.
    reads, probes, extra_probes = (
        [getattr(step, count) - getattr(seen.get(step.number), count, 0) for step in after]
        for count in ("reads", "probes", "extra_probes")
    )
    unchosen = [step for step in new if step.kind not in _POLICY_KINDS]
    costs: Costs = {
        "flushes": sum(step.kind == "flush" or step.length > 0 for step in new),
        "flushed_bytes": sum(step.length for step in new),
        "merged_bytes": sum(step.merged_bytes for step in new),
        "dropped_bytes": sum(step.dropped_bytes for step in new),
        "unchosen_bytes": sum(step.merged_bytes for step in unchosen),
        "staged_bytes": sum(step.staged_bytes for step in new),
        "file_bytes": sum(step.file_bytes for step in new),
        "reads": sum(reads),
        "probes": sum(probes),
        "extra_probes": sum(extra_probes),
        "real_probes": sum(probes) + sum(extra_probes),
        "most_files": max([step.depth for step in before[-1:]] + [*map(files_met, new)], default=0),
        "read_depths": sum(count * step.depth for count, step in zip(reads, after, strict=True)),
        "model_merged_bytes": None,
        "model_probes": None,
        "model_most_files": None,
    }
    if (run := modelled(after, policy)) is not None:
        costs["model_merged_bytes"] = int(sum(run.merge_costs[len(before) :]))
        costs["model_probes"] = sum(n * depth for n, depth in zip(reads, run.depths, strict=True))
        costs["model_most_files"] = max(run.depths[max(len(before) - 1, 0) :], default=0)
    return costs


def files_met(step: Step) -> int:
    """The most files that a read met on this step's stack. An old ledger has only the depth."""
    return step.depth if step.tables is None else step.tables


def total(parts: Iterable[Costs]) -> Costs:
    """The costs of several stores together: the sum of each count, and the highest of each peak."""
    parts = list(parts)
    columns = {name: [part[name] for part in parts] for name in parts[0]}
    return {
        name: None if None in counts else max(counts) if name in _PEAKS else sum(counts)
        for name, counts in columns.items()
    }


def modelled(steps: Sequence[Step], policy: compaction.Policy) -> compaction.Run | None:
    """The simulation of `policy` on a ledger's lengths and read weights.

    None unless the policy chose every step of the history, as the model starts from no files.
    """
    for number, step in enumerate(steps, 1):
        if step.number != number or step.kind not in _POLICY_KINDS or step.policy != policy.spec:
            return None
    lengths, weights = [step.length for step in steps], [step.read_weight for step in steps]
    return compaction.simulate(copy.deepcopy(policy), lengths, weights)
