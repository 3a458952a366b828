"""A run's totals: each link from the plain model to the bytes on disk, and its reads."""

from collections import Counter
from typing import Any

import compaction
from lsmkv.lab.validation.io_counts import OVERHEADS
from lsmkv.lab.validation.measurement import Measurement

# The ledger leaves these out: the header, the footer, and the size and body of the top index.
_PREADS_TO_OPEN_A_TABLE = 4


def predicted_totals(run: Measurement) -> dict[str, int]:
    """Figures that come from the operations alone."""
    served = sum((step.served for step in run.predicted), Counter[str]())
    return {
        "merged_bytes": sum(step.merged_bytes for step in run.predicted),
        "dropped_bytes": sum(step.dropped_bytes for step in run.predicted),
        **{name: served[name] for name in ("reads", "probes", "hits", "hit_probes")},
    }


def byte_totals(run: Measurement, plain: compaction.Run) -> dict[str, Any]:
    """`model` is the plain model's price for the merges that a policy makes on shrunken files."""
    predicted = predicted_totals(run)
    files = sum(run.tables, Counter[str]())
    price = sum(step.plain_bytes for step in run.predicted)
    overhead = sum(files[part] for part in OVERHEADS)
    accounted = predicted["merged_bytes"] - predicted["dropped_bytes"] + overhead
    return {
        "rescheduled": price - plain.merge_cost,
        "model": price,
        "dropped_earlier": price - predicted["merged_bytes"],
        "merged": sum(step.merged_bytes for step in run.steps),
        "dropped": sum(step.dropped_bytes for step in run.steps),
        "length": files["length"],
        **{part: files[part] for part in OVERHEADS},
        "overhead": overhead,
        "tables": files["size"],
        "residue": files["size"] - accounted,
        "written": run.written,
        "kernel": run.kernel.written_bytes,
        "kernel_tables": run.kernel.table_bytes(run.written),
    }


def read_totals(run: Measurement, mapped: bool) -> dict[str, Any]:
    """A figure that starts with `model_` charges each read for the whole stack."""
    names = ("reads", "hits", "probes", "hit_probes", "block_reads", "read_calls")
    totals = {name: sum(getattr(step, name) for step in run.steps) for name in names}
    merging = sum(step.merge_read_calls for step in run.steps)
    # Two more for each dictionary, of which a table has two frames.
    dictionaries = sum(table["dictionary_frames"] for table in run.tables)
    opening = 0 if mapped else _PREADS_TO_OPEN_A_TABLE * len(run.tables) + dictionaries
    files = {
        name: sum(step.served[name] * len(step.sizes) for step in run.predicted)
        for name in ("reads", "hits")
    }
    return totals | {
        "model_probes": files["reads"],
        "model_hit_probes": files["hits"],
        "misses": totals["reads"] - totals["hits"],
        "miss_probes": totals["probes"] - totals["hit_probes"],
        "model_miss_probes": files["reads"] - files["hits"],
        "merge_read_calls": merging,
        "opening_read_calls": opening,
        "calls": totals["read_calls"] + merging + opening,
        "kernel_calls": run.kernel.read_calls,
    }
