"""Describes a step for the ledger and for the log."""

from lsmkv._engine.accounting.ledger import Step
from lsmkv._engine.accounting.read_weight import Reading
from lsmkv._engine.background.executor import Outcome
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.read.stack import Stack


def ledger_step(
    outcome: Outcome, before: Stack, after: Stack, reading: Reading, seconds: float
) -> Step:
    """The ledger's entry for a step. A long merge adds its own figures when it ends."""
    plan, counters, staged = outcome.plan, outcome.counters, outcome.staged
    new = [table for table in after.tables if table not in before.tables and table is not staged]
    return Step(
        number=after.manifest.step,
        kind=plan.kind,
        policy=after.manifest.policy,
        length=outcome.source.total_length,
        read_weight=reading.weight,
        start=plan.start,
        stop=plan.stop,
        sizes=tuple(after.model_sizes),
        depth=len(after.model_sizes),
        merged_bytes=counters.merged_bytes,
        dropped_bytes=counters.dropped_bytes,
        file_bytes=sum([table.file.size for table in new]),
        seconds=seconds,
        merge_read_calls=counters.read_calls,
        staged_bytes=0 if staged is None else staged.file.size,
        read_cost=reading.read_cost,
        read_cost_measured=before.counters.clock is not None,
        tables=len(after.tables),
    )


def describe_step(step: Step, begun: LongMerge | None) -> str:
    did = f"merged {step.merged_bytes:,} bytes"
    if begun is not None:
        length = sum([entry.length for entry in begun.inputs])
        did = f"began a long merge of {length:,} bytes in {len(begun.inputs)} tables"
    return (
        f"step {step.number} ({step.kind}) flushed {step.length:,} bytes, {did} and wrote "
        f"{step.file_bytes + step.staged_bytes:,} bytes in {step.seconds:.3f} s; "
        f"the tables now hold {list(step.sizes)} bytes"
    )


def describe_long_merge(merge: LongMerge, file_bytes: int) -> str:
    return (
        f"a long merge of {len(merge.inputs)} tables merged {merge.job.counters.merged_bytes:,} "
        f"bytes and wrote {file_bytes:,} bytes in {merge.job.seconds:.3f} s"
    )
