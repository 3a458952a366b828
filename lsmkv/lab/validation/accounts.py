"""A synchronous run's totals: each link from the plain model to the disk, and its reads."""

from collections import Counter

import compaction
from lsmkv.lab.validation.io_counts import OVERHEADS
from lsmkv.lab.validation.measurement import Measurement, served
from lsmkv.lab.validation.report import ByteTotals, Cost, PredictedTotals, ReadTotals

# The ledger leaves these out: the header, the footer, and the size and body of the top index.
_PREADS_TO_OPEN_A_TABLE = 4


def predicted_totals(run: Measurement) -> PredictedTotals:
    counts = sum((step.served for step in run.predicted), Counter[str]())
    return PredictedTotals(
        merged_bytes=sum(step.merged_bytes for step in run.predicted),
        dropped_bytes=sum(step.dropped_bytes for step in run.predicted),
        reads=counts["reads"],
        probes=counts["probes"],
        hits=counts["hits"],
        hit_probes=counts["hit_probes"],
    )


def measured_cost(run: Measurement) -> Cost:
    """The sums of the engine's own counters."""
    counts = served(*run.steps)
    return Cost(sum(step.merged_bytes for step in run.steps), counts["probes"], counts["reads"])


def byte_totals(run: Measurement, plain: compaction.Run) -> ByteTotals:
    predicted = predicted_totals(run)
    files = sum(run.tables, Counter[str]())
    price = sum(step.plain_bytes for step in run.predicted)
    overhead = sum(files[part] for part in OVERHEADS)
    return ByteTotals(
        rescheduled=price - plain.merge_cost,
        model=price,
        dropped_earlier=price - predicted.merged_bytes,
        merged=measured_cost(run).merged_bytes,
        dropped=sum(step.dropped_bytes for step in run.steps),
        length=files["length"],
        record_headers=files["record_headers"],
        framing=files["framing"],
        index=files["index"],
        filter=files["filter"],
        overhead=overhead,
        tables=files["size"],
        residue=files["size"] - (predicted.merged_bytes - predicted.dropped_bytes + overhead),
        written=run.written,
        kernel=run.kernel.written_bytes,
        kernel_tables=run.kernel.table_bytes(run.written),
    )


def read_totals(run: Measurement, mapped: bool) -> ReadTotals:
    counts = served(*run.steps)
    reading = sum(step.read_calls for step in run.steps)
    merging = sum(step.merge_read_calls for step in run.steps)
    # Two more for each dictionary, of which a table has two frames.
    dictionaries = sum(table["dictionary_frames"] for table in run.tables)
    opening = 0 if mapped else _PREADS_TO_OPEN_A_TABLE * len(run.tables) + dictionaries
    model_probes = sum(step.served["reads"] * step.depth for step in run.predicted)
    model_hit_probes = sum(step.served["hits"] * step.depth for step in run.predicted)
    return ReadTotals(
        reads=counts["reads"],
        hits=counts["hits"],
        probes=counts["probes"],
        hit_probes=counts["hit_probes"],
        block_reads=sum(step.block_reads for step in run.steps),
        read_calls=reading,
        model_probes=model_probes,
        model_hit_probes=model_hit_probes,
        misses=counts["reads"] - counts["hits"],
        miss_probes=counts["probes"] - counts["hit_probes"],
        model_miss_probes=model_probes - model_hit_probes,
        merge_read_calls=merging,
        opening_read_calls=opening,
        calls=reading + merging + opening,
        kernel_calls=run.kernel.read_calls,
    )
