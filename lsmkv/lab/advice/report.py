"""What `advise` found, as records.

The fields' names are the keys of `lsmkv advise --json`, so a released one must never change.
docs/advice.md defines them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figures:
    """The costs of one schedule on the store's history."""

    merged_bytes: int
    peak_bytes: float
    mean_depth: float
    max_depth: int
    read_depths: int
    hits: int
    hit_probes: float
    probes: float
    seconds: float


@dataclass(frozen=True)
class Measured(Figures):
    """The store's own counts. Those of `Figures` take a running merge's inputs as one file."""

    extra_probes: int
    real_probes: int
    mean_files: float
    most_files: int
    model_most_files: int


@dataclass(frozen=True)
class Estimate(Figures):
    """What one policy would have cost."""

    policy: str
    spec: str
    k: int | None
    seconds_saved: float
    cost: float
    aim_ratio: float | None
    ratio: float | None


@dataclass(frozen=True)
class Recommendation:
    policy: str
    saving: float
    saving_ahead: float
    seconds_saved: float
    reason: str
    code: str


@dataclass(frozen=True)
class Advice:
    estimates: bool
    first_step: int
    last_step: int
    flushes: int
    flushed_bytes: int
    reads: int
    read_cost: float
    read_cost_source: str
    unit_seconds: dict[str, float]
    aim: str
    measured: Measured
    current: Estimate
    policies: list[Estimate]
    trade_off: list[Estimate]
    recommendation: Recommendation
    notes: list[str]
