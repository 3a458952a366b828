"""What a comparison found, as records that hold figures and no wording.

The fields' names are the keys of `lsmkv compare --json`, so a released one must never change.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

PhaseSummary = dict[str, Any]
"""What `workloads.Result.summary` returns."""


@dataclass(frozen=True)
class Check:
    """One claim, held against one run. Several checks may share a claim."""

    claim: str
    failure: str | None
    """The first difference that was found."""
    examined: int
    unit: str
    """What `examined` counts, in the plural."""
    skipped: str | None
    """Why it examined nothing."""


class Cost(NamedTuple):
    """What one run cost, or should have."""

    merged_bytes: int
    probes: int
    reads: int
    """Those that reached a file."""

    @property
    def probes_per_read(self) -> float | None:
        return self.probes / self.reads if self.reads else None


@dataclass(frozen=True)
class PlainModel:
    """A policy and the optimum in the paper's model, where a merge drops nothing."""

    merged_bytes: float
    mean_depth: float
    cost: float
    """The bytes merged, plus the cost of reads if the policy is read-aware."""
    optimum: float | None
    """The least such cost. None if there are too many steps to find it."""
    optimum_merged_bytes: float | None
    optimum_mean_depth: float | None
    ratio: float | None
    """`cost` over `optimum`."""


@dataclass(frozen=True)
class PredictedTotals:
    """Figures that come from the operations alone."""

    merged_bytes: int
    dropped_bytes: int
    reads: int
    probes: int
    hits: int
    hit_probes: int

    @property
    def cost(self) -> Cost:
        return Cost(self.merged_bytes, self.probes, self.reads)


@dataclass(frozen=True)
class ByteTotals:
    """Each link from the plain model to the kernel's count, in the synchronous run."""

    rescheduled: float
    """`model`, less the plain model's bytes merged."""
    model: int
    """The plain model's price for the merges that the policy makes on shrunken files."""
    dropped_earlier: int
    merged: int
    dropped: int
    length: int
    record_headers: int
    framing: int
    index: int
    filter: int
    overhead: int
    """The sum of the four fields before it."""
    tables: int
    residue: int
    """The bytes of the tables that the prediction and the overhead do not account for."""
    written: dict[str, int]
    """The engine's count of the bytes in its write calls, by kind of file."""
    kernel: int | None
    kernel_tables: int | None


@dataclass(frozen=True)
class ReadTotals:
    """The synchronous run's reads. A `model_` figure charges each read for the whole stack."""

    reads: int
    hits: int
    probes: int
    hit_probes: int
    block_reads: int
    read_calls: int
    model_probes: int
    model_hit_probes: int
    misses: int
    miss_probes: int
    model_miss_probes: int
    merge_read_calls: int
    opening_read_calls: int
    calls: int
    """The read calls of reads, of merges and of opening tables."""
    kernel_calls: int | None


@dataclass(frozen=True)
class BackgroundTotals:
    """The default store's run. Names that `lsmkv.Step` also has are sums over its ledger."""

    merged_bytes: int
    staged_bytes: int
    file_bytes: int
    reads: int
    probes: int
    extra_probes: int
    predicted_merged_bytes: int
    """What the store's own merges should have taken, by a replay on the workload's keys."""
    long_merges: int
    real_probes: int
    """`probes` plus `extra_probes`."""
    most_files: int
    model_most_files: int
    max_files: int | None
    kernel_tables: int | None
    load: PhaseSummary
    run: PhaseSummary


@dataclass(frozen=True)
class Estimate:
    """What `advise` would say of a policy, from the first policy's store. It is not checked."""

    merged_bytes: int | None = None
    ratio: float | None = None


class Costs(NamedTuple):
    """The three accounts of a policy that the main table sets side by side."""

    predicted: Cost
    synchronous: Cost
    default: Cost


@dataclass(frozen=True)
class PolicyReport:
    """One policy's figures. Those outside `background` are of its synchronous run."""

    policy: str
    steps: int
    k: int | None
    """The depth that its optimum keeps to. None if it is read-aware."""
    merged_bytes: int
    mean_depth: float
    space_amplification: float | None
    model: PlainModel
    predicted: PredictedTotals
    estimate: Estimate
    bytes: ByteTotals
    reads: ReadTotals
    background: BackgroundTotals
    checks: list[Check]
    load: PhaseSummary
    run: PhaseSummary

    @property
    def costs(self) -> Costs:
        reads, default = self.reads, self.background
        return Costs(
            predicted=self.predicted.cost,
            synchronous=Cost(self.merged_bytes, reads.probes, reads.reads),
            default=Cost(default.merged_bytes, default.real_probes, default.reads),
        )


@dataclass(frozen=True)
class Line:
    """Least squares through (cost, seconds). The figures are None unless time grows with cost."""

    seconds_each: float | None
    seconds_fixed: float | None
    r_squared: float | None
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class TimeFits:
    merge: Line
    get: Line
    scan: Line
    read_cost: dict[str, float | None]
    """A probe's time over a merged byte's, for "get" and for "scan"."""


@dataclass(frozen=True)
class DeviceCost:
    read_bytes: int
    write_bytes: int
    seconds: float


@dataclass(frozen=True)
class ColdRun:
    """One policy's run with no table in the page cache."""

    policy: str
    predicted: DeviceCost
    """Its seconds are at the first policy's prices."""
    measured: DeviceCost
    counts: dict[str, int]
    """The steps, fetches, other operations and merged bytes."""
    may_read_less: bool
    """Whether a scan may have jumped over deleted keys."""
    prices: dict[str, float]
    """The seconds for each of `counts`, fitted on this run."""
    deepest: int
    seconds_error: float


@dataclass(frozen=True)
class ColdGets:
    """The device's bytes per get, for one kind of get on one stack."""

    depth: int
    bloom_bits: int
    kind: str
    reads: int
    predicted_bytes: float
    measured_bytes: float


@dataclass(frozen=True)
class ColdReport:
    device_counters: bool
    policies: list[ColdRun]
    seconds_spread: float | None
    """The slowest run's time over the quickest's."""
    depths: list[ColdGets]
    checks: list[Check]


@dataclass(frozen=True)
class PausedCompaction:
    checks: list[Check]


@dataclass(frozen=True)
class Report:
    workload: str
    seed: int
    store: dict[str, Any]
    """The options for `lsmkv.open`."""
    compiled: bool
    kernel_counters: bool
    sketches_are_complete: bool
    flushes: int
    flushed_bytes: int
    policies: list[PolicyReport]
    held_merge: PausedCompaction
    time: TimeFits | None = None
    cold: ColdReport | None = None

    def all_checks(self) -> list[tuple[str, Check]]:
        """Each check, after the name of the run that it examined."""
        runs = [(row.policy, row.checks) for row in self.policies]
        runs.append(("a paused merge", self.held_merge.checks))
        if self.cold:
            runs.append(("a cold cache", self.cold.checks))
        return [(name, check) for name, checks in runs for check in checks]

    @property
    def ok(self) -> bool:
        return not any(check.failure for _, check in self.all_checks())

    def as_json(self) -> dict[str, Any]:
        """Plain data, without the parts that were not asked for."""
        parts = dataclasses.asdict(self)
        return {"ok": self.ok} | {name: part for name, part in parts.items() if part is not None}
