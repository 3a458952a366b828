"""Each policy's run again on a cold store, with the first one's prices tried on the rest."""

from lsmkv.lab.validation.checks import check
from lsmkv.lab.validation.cold.depths import measure_depths
from lsmkv.lab.validation.cold.device import device_bytes
from lsmkv.lab.validation.cold.store import ColdStore, open_cold
from lsmkv.lab.validation.measurement import Job, NewPolicy, Progress
from lsmkv.lab.validation.report import Check, ColdGets, ColdReport, ColdRun, DeviceCost
from lsmkv.lab.validation.time_fit import fit

_TOLERANCE = 0.15
_USUAL_BLOOM_BITS = 10
_DEPTHS = range(6, 24)
# The file system charges a process for the blocks of metadata that it dirties, and may read some.
_METADATA_PER_STEP = 64 << 10
_STRAY_BYTES = 16 << 10
_NO_DEVICE = "the file system of TMPDIR gives no counts of device I/O"


def run_cold(
    name: str, job: Job, new_policy: NewPolicy, progress: Progress, first: ColdRun | None
) -> ColdRun:
    """Its seconds are predicted at the prices of the `first` run, or else at its own."""
    sizes = job.options["memtable_bytes"], job.options["bloom_bits"]
    with open_cold(new_policy, *sizes) as store:
        before = device_bytes()
        job.perform(store, progress, store.flush)
        measured = device_bytes() - before
    counts = {kind: store.counts[kind] for kind in (*store.seconds, "merged_bytes")}
    prices, predicted = _prices(store), store.prediction.device
    priced = sum(
        price * counts[kind] for kind, price in (first.prices if first else prices).items()
    )
    seconds = sum(store.seconds.values())
    return ColdRun(
        policy=name,
        predicted=DeviceCost(predicted["read_bytes"], predicted["write_bytes"], priced),
        measured=DeviceCost(measured["read_bytes"], measured["write_bytes"], seconds),
        counts=counts,
        may_read_less=store.prediction.may_read_less,
        prices=prices,
        deepest=max(step.depth for step in store.prediction.steps),
        seconds_error=priced / seconds - 1,
    )


def _prices(store: ColdStore) -> dict[str, float]:
    """Seconds for each of `ColdStore.counts`."""
    prices = {kind: total / max(store.counts[kind], 1) for kind, total in store.seconds.items()}
    line = fit(store.step_seconds)
    if line.seconds_each is None or line.seconds_fixed is None:
        return prices | {"merged_bytes": 0}
    if line.seconds_fixed < 0:
        per_byte = store.seconds["steps"] / store.counts["merged_bytes"]
        return prices | {"steps": 0, "merged_bytes": per_byte}
    return prices | {"steps": line.seconds_fixed, "merged_bytes": line.seconds_each}


def compare_cold(rows: list[ColdRun], job: Job, record_bytes: int) -> ColdReport:
    """Add the gets at each depth, and the checks. With no runs, every check is skipped."""
    depths: list[ColdGets] = []
    if rows:
        deepest = min(max(_DEPTHS.start, *(row.deepest for row in rows)), _DEPTHS.stop)
        for bloom_bits in (job.options["bloom_bits"] or _USUAL_BLOOM_BITS, 0):
            depths += measure_depths(deepest, record_bytes, bloom_bits)
    seconds = [row.measured.seconds for row in rows]
    return ColdReport(
        device_counters=bool(rows),
        policies=rows,
        seconds_spread=max(seconds) / min(seconds) if rows else None,
        depths=depths,
        checks=[_check_depths(depths), _check_runs(rows)],
    )


def _check_depths(depths: list[ColdGets]) -> Check:
    failures = (
        f"a {row.kind} at depth {row.depth} with {row.bloom_bits} filter bits reads "
        f"{row.measured_bytes:,.0f} bytes, against {row.predicted_bytes:,.0f} predicted"
        for row in depths
        if not _agree(row.predicted_bytes, row.measured_bytes, _STRAY_BYTES / row.reads)
    )
    claim = f"Device bytes per get match at each depth, within {_TOLERANCE:.0%}"
    return check(claim, sum(row.reads for row in depths), "reads", failures, _NO_DEVICE)


def _check_runs(rows: list[ColdRun]) -> Check:
    failures = []
    for row in rows:
        metadata = _METADATA_PER_STEP * row.counts["steps"]
        for name, slack in (("read_bytes", _STRAY_BYTES), ("write_bytes", metadata)):
            predicted, measured = getattr(row.predicted, name), getattr(row.measured, name)
            excused = name == "read_bytes" and row.may_read_less and measured < predicted
            if not (excused or _agree(predicted, measured, slack)):
                failures.append(f"{row.policy} has {measured:,} {name}, against {predicted:,}")
    claim = f"Device bytes read and written match in each run, within {_TOLERANCE:.0%}"
    return check(claim, len(rows), "runs", failures, _NO_DEVICE)


def _agree(predicted: float, measured: float, slack: float) -> bool:
    return abs(predicted - measured) <= max(_TOLERANCE * measured, slack)
