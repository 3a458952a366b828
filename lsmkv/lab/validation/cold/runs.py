"""Each policy's run again on a cold store, with the first one's prices tried on the rest."""

from collections.abc import Callable
from typing import Any

import compaction
from lsmkv.lab.validation.checks import Check, check
from lsmkv.lab.validation.cold.depths import measure_depths
from lsmkv.lab.validation.cold.device import device_bytes
from lsmkv.lab.validation.cold.store import ColdStore, open_cold
from lsmkv.lab.validation.measurement import Job, Progress
from lsmkv.lab.validation.time_fit import fit

_TOLERANCE = 0.15
_USUAL_BLOOM_BITS = 10
_DEPTHS = range(6, 24)
# The file system charges a process for the blocks of metadata that it dirties, and may read some.
_METADATA_PER_STEP = 64 << 10
_STRAY_BYTES = 16 << 10
_NO_DEVICE = "the file system of TMPDIR gives no counts of device I/O"


def run_cold(
    job: Job, new_policy: Callable[[], compaction.Policy], progress: Progress
) -> dict[str, Any]:
    sizes = job.options["memtable_bytes"], job.options["bloom_bits"]
    with open_cold(new_policy, *sizes) as store:
        before = device_bytes()
        job.perform(store, progress, store.flush)
        measured = device_bytes() - before
    return {
        "predicted": {name: store.prediction.device[name] for name in before},
        "measured": {name: measured[name] for name in before}
        | {"seconds": sum(store.seconds.values())},
        "counts": {name: store.counts[name] for name in (*store.seconds, "merged_bytes")},
        "may_read_less": store.prediction.may_read_less,
        "prices": _prices(store),
        "deepest": max(len(step.sizes) for step in store.prediction.steps),
    }


def _prices(store: ColdStore) -> dict[str, float]:
    """Seconds for each of `ColdStore.counts`."""
    prices = {kind: total / max(store.counts[kind], 1) for kind, total in store.seconds.items()}
    line = fit(store.step_seconds)
    if line["seconds_each"] is None:
        return prices | {"merged_bytes": 0}
    if line["seconds_fixed"] < 0:
        per_byte = store.seconds["steps"] / store.counts["merged_bytes"]
        return prices | {"steps": 0, "merged_bytes": per_byte}
    return prices | {"steps": line["seconds_fixed"], "merged_bytes": line["seconds_each"]}


def compare_cold(runs: dict[str, dict[str, Any]], job: Job, record_bytes: int) -> dict[str, Any]:
    """Plain data, from each policy's `run_cold`. With no runs, every check is skipped."""
    rows = [{"policy": name, **run} for name, run in runs.items()]
    for row in rows:
        costs = (price * row["counts"][name] for name, price in rows[0]["prices"].items())
        row["predicted"]["seconds"] = sum(costs)
        row["seconds_error"] = row["predicted"]["seconds"] / row["measured"]["seconds"] - 1
    depths: list[dict[str, Any]] = []
    if rows:
        deepest = min(max(_DEPTHS.start, *(row["deepest"] for row in rows)), _DEPTHS.stop)
        for bloom_bits in (job.options["bloom_bits"] or _USUAL_BLOOM_BITS, 0):
            depths += measure_depths(deepest, record_bytes, bloom_bits)
    seconds = [row["measured"]["seconds"] for row in rows]
    return {
        "device_counters": bool(rows),
        "policies": rows,
        "seconds_spread": max(seconds) / min(seconds) if rows else None,
        "depths": depths,
        "checks": [_check_depths(depths), _check_runs(rows)],
    }


def _check_depths(depths: list[dict[str, Any]]) -> Check:
    failures = (
        f"a {row['kind']} at depth {row['depth']} with {row['bloom_bits']} filter bits reads "
        f"{row['measured_bytes']:,.0f} bytes, against {row['predicted_bytes']:,.0f} predicted"
        for row in depths
        if not _agree(row["predicted_bytes"], row["measured_bytes"], _STRAY_BYTES / row["reads"])
    )
    claim = f"Device bytes per get match at each depth, within {_TOLERANCE:.0%}"
    return check(claim, sum(row["reads"] for row in depths), "reads", failures, _NO_DEVICE)


def _check_runs(rows: list[dict[str, Any]]) -> Check:
    failures = []
    for row in rows:
        metadata = _METADATA_PER_STEP * row["counts"]["steps"]
        for name, slack in (("read_bytes", _STRAY_BYTES), ("write_bytes", metadata)):
            predicted, measured = row["predicted"][name], row["measured"][name]
            excused = name == "read_bytes" and row["may_read_less"] and measured < predicted
            if not (excused or _agree(predicted, measured, slack)):
                failures.append(f"{row['policy']} has {measured:,} {name}, against {predicted:,}")
    claim = f"Device bytes read and written match in each run, within {_TOLERANCE:.0%}"
    return check(claim, len(rows), "runs", failures, _NO_DEVICE)


def _agree(predicted: float, measured: float, slack: float) -> bool:
    return abs(predicted - measured) <= max(_TOLERANCE * measured, slack)
