"""Reconcile the model, the engine, the files and the kernel. Each check compares two sources."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import compaction
from lsmkv import Step
from lsmkv.lab.validation.io_counts import OVERHEADS
from lsmkv.lab.validation.measurement import Measurement

_KERNEL_TOLERANCE = 0.01
_KERNEL_SLACK = 8  # for a tiny run, in which reading a histogram of field lengths would be over 1%
# The ledger leaves these out: the header, the footer, and the size and body of the top index.
_PREADS_TO_OPEN_A_TABLE = 4

Check = dict[str, Any]


def reconcile(run: Measurement, policy: compaction.Policy, mapped: bool) -> dict[str, Any]:
    """The run's `bytes`, `reads` and `checks`, as plain data."""
    steps = run.steps
    rows = _byte_rows(steps, run.tables)
    modelled = _simulate_on_real_sizes(policy, steps)
    totals: dict[str, Any] = {name: sum(row[name] for row in rows) for name in rows[0]}
    totals["written"] = run.written
    totals["kernel"] = totals["kernel_tables"] = None
    reads = _read_totals(run, modelled.depths, mapped)

    def each_step(claim: str, ours: Iterable[Any], theirs: Iterable[Any]) -> Check:
        pairs = enumerate(itertools.zip_longest(ours, theirs), 1)
        failures = (f"step {number}: {a} against {b}" for number, (a, b) in pairs if a != b)
        return {"claim": claim, "failure": next(failures, None)}

    checks = [
        each_step(
            "The simulator, given the real file sizes, makes the engine's merges at the same cost",
            zip(modelled.merges, modelled.merge_costs, strict=True),
            [((step.start, step.stop), step.merged_bytes) for step in steps],
        ),
        each_step(
            "Model cost − dropped earlier − dropped now + format overhead = table files",
            [row["tables"] - row["residue"] for row in rows],
            [row["tables"] for row in rows],
        ),
        each_step(
            "The ledger has the files' true sizes and lengths",
            [(step.file_bytes, _written_length(step)) for step in steps],
            [(row["tables"], row["length"]) for row in rows],
        ),
        each_step(
            "A miss or a scan probes exactly the model's k files",
            [step.probes - step.hit_probes for step in steps],
            [(s.reads - s.hits) * k for s, k in zip(steps, modelled.depths, strict=True)],
        ),
        each_step(
            "A hit probes from 1 to k files",
            [step.hit_probes for step in steps],
            [
                min(max(step.hit_probes, step.hits), step.hits * k)
                for step, k in zip(steps, modelled.depths, strict=True)
            ],
        ),
    ]
    if run.kernel:
        others = sum(count for kind, count in run.written.items() if kind != "table")
        totals["kernel"] = run.kernel["written_bytes"]
        totals["kernel_tables"] = totals["kernel"] - others
        claim = "Kernel's bytes − log − manifest − ledger = table files"
        checks.append(_close(claim, totals["tables"], totals["kernel_tables"]))
    if run.kernel and not mapped:
        claim = "Kernel's read calls = engine's read calls"
        checks.append(_close(claim, reads["calls"], reads["kernel_calls"]))
    return {"bytes": totals, "reads": reads, "checks": checks}


def _close(claim: str, ours: int, kernels: int) -> Check:
    agree = abs(kernels - ours) <= max(_KERNEL_TOLERANCE * ours, _KERNEL_SLACK)
    failure = None if agree else f"{kernels} against {ours}"
    return {"claim": f"{claim}, within {_KERNEL_TOLERANCE:.0%}", "failure": failure}


def _pushes_apart(step: Step) -> bool:
    """Whether the merge was of older files only, so that the new file was written beside it."""
    return step.start < step.depth - 1


def _written_length(step: Step) -> int:
    return step.sizes[step.start] + (step.sizes[-1] if _pushes_apart(step) else 0)


def _byte_rows(steps: Sequence[Step], tables: Sequence[Counter[str]]) -> list[dict[str, int]]:
    """For each step, the model's price for its merge, and all that lies between that and disk."""
    rows = []
    unread_tables = iter(tables)
    summed: list[int] = []  # each file's size in the model: the sum of its flushes
    dropped: list[int] = []  # what the merges that made each file said that they left out
    for step in steps:
        summed.append(step.length)
        dropped.append(0)
        run = slice(step.start, step.stop)
        files = sum(itertools.islice(unread_tables, 1 + _pushes_apart(step)), Counter[str]())
        row = {
            "model": sum(summed[run]) + (step.length if _pushes_apart(step) else 0),
            "dropped_earlier": sum(dropped[run]),
            "merged": step.merged_bytes,
            "dropped": step.dropped_bytes,
            "length": files["length"],
            **{part: files[part] for part in OVERHEADS},
            "overhead": sum(files[part] for part in OVERHEADS),
            "tables": files["size"],
        }
        accounted = row["model"] - row["dropped_earlier"] - row["dropped"] + row["overhead"]
        rows.append(row | {"residue": row["tables"] - accounted})
        summed[run], dropped[run] = [sum(summed[run])], [sum(dropped[run]) + step.dropped_bytes]
    return rows


def _simulate_on_real_sizes(policy: compaction.Policy, steps: Sequence[Step]) -> compaction.Run:
    real_sizes, edges = {}, [0]
    for step in steps:
        edges.append(step.number)
        del edges[step.start + 1 : step.stop]
        real_sizes[edges[step.start], edges[step.start + 1]] = step.sizes[step.start]
    return compaction.simulate(
        policy,
        [step.length for step in steps],
        [step.read_weight for step in steps],
        # A run that the store never merged comes only after a difference that fails the check.
        size_of=lambda first, stop: real_sizes.get((first, stop), 0),
    )


def _read_totals(run: Measurement, depths: list[int], mapped: bool) -> dict[str, Any]:
    names = ("reads", "hits", "probes", "hit_probes", "block_reads", "read_calls")
    totals = {name: sum(getattr(step, name) for step in run.steps) for name in names}
    merging = sum(step.merge_read_calls for step in run.steps)
    opening = 0 if mapped else _PREADS_TO_OPEN_A_TABLE * len(run.tables)
    stacks = list(zip(run.steps, depths, strict=True))
    return totals | {
        "model_probes": sum(step.reads * k for step, k in stacks),
        "model_hit_probes": sum(step.hits * k for step, k in stacks),
        "misses": totals["reads"] - totals["hits"],
        "miss_probes": totals["probes"] - totals["hit_probes"],
        "model_miss_probes": sum((step.reads - step.hits) * k for step, k in stacks),
        "merge_read_calls": merging,
        "opening_read_calls": opening,
        "calls": totals["read_calls"] + merging + opening,
        "kernel_calls": run.kernel["read_calls"] if run.kernel else None,
    }
