"""One run of a sweep: `compare`'s synchronous run and its checks, as a row of figures."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import compaction
from lsmkv.lab.sweep.grid import Run, Value
from lsmkv.lab.validation import accounts, checks
from lsmkv.lab.validation.comparison import plain_optimum, plain_run
from lsmkv.lab.validation.measurement import measure
from lsmkv.lab.validation.overwrites import Overwrites

# The policies of one point and seed have the same flushes, and so the same optimum.
_plain_optimum = functools.lru_cache(maxsize=256)(plain_optimum)


@dataclass(frozen=True)
class Result:
    """The fields' names are the columns of the CSV, so a released one must never change."""

    policy: str
    varied: dict[str, Value]
    seed: int
    k: int | None
    """The policy's depth bound. Without one, a policy has no optimum here."""
    memtable_bytes: int
    flushes: int
    flushed_bytes: int
    predicted_merged_bytes: int
    merged_bytes: int
    optimum_merged_bytes: int | None
    """The least that a schedule of depth k merges, when merges drop what real ones do."""
    predicted_write_amplification: float
    write_amplification: float
    optimum_write_amplification: float | None
    predicted_probes_per_read: float | None
    probes_per_read: float | None
    plain_merged_bytes: int
    plain_optimum_merged_bytes: int | None
    difference: str | None
    """The first way in which the store differed from its prediction."""

    def as_row(self) -> dict[str, Value | None]:
        """A flat row, in which each varied name is a column."""
        fields = dataclasses.asdict(self)
        del fields["varied"]
        others = {name: value for name, value in fields.items() if name not in self.varied}
        return {"policy": self.policy, **self.varied, **others}


def perform(run: Run) -> Result:
    overwrites, policy = Overwrites(), run.new_policy()
    made = measure(run.job, run.new_policy, overwrites=overwrites)
    predicted, measured = accounts.predicted_totals(made).cost, accounts.measured_cost(made)
    plain = plain_run(policy, made)
    found = [
        checks.ledger(made),
        checks.probes(made),
        *checks.totals(predicted, measured),
        checks.table_files(made, compressed="compression" in run.job.options),
        checks.answers([made.answers], made.phases),
        checks.bound(policy, made, plain),
    ]
    lengths = tuple(step.length for step in made.predicted)
    flushed = sum(lengths)
    k = policy.k if isinstance(policy, compaction.Bounded) else None
    plain_best = best = _plain_optimum(lengths, None, k) if k else None
    if plain_best and not overwrites.drops_nothing():
        best = compaction.optimum(lengths, k=k, size_of=overwrites.size_of())
    return Result(
        policy=run.policy,
        varied=run.varied,
        seed=run.job.seed,
        k=k,
        memtable_bytes=run.job.options["memtable_bytes"],
        flushes=len(checks.flush_lengths(made.predicted)),
        flushed_bytes=flushed,
        predicted_merged_bytes=predicted.merged_bytes,
        merged_bytes=measured.merged_bytes,
        optimum_merged_bytes=round(best.merge_cost) if best else None,
        predicted_write_amplification=predicted.merged_bytes / flushed,
        write_amplification=measured.merged_bytes / flushed,
        optimum_write_amplification=best.merge_cost / flushed if best else None,
        predicted_probes_per_read=predicted.probes_per_read,
        probes_per_read=measured.probes_per_read,
        plain_merged_bytes=round(plain.merge_cost),
        plain_optimum_merged_bytes=round(plain_best.merge_cost) if plain_best else None,
        difference=next((check.failure for check in found if check.failure), None),
    )


class Spread(NamedTuple):
    mean: float
    least: float
    most: float


class Point(NamedTuple):
    """The runs that differ only in their seed."""

    policy: str
    varied: dict[str, Value]
    results: list[Result]

    def spread(self, field: str) -> Spread | None:
        """Of a field of `Result`, over the seeds that have a figure for it."""
        figures = [getattr(result, field) for result in self.results]
        known = [figure for figure in figures if figure is not None]
        return Spread(sum(known) / len(known), min(known), max(known)) if known else None


def points(results: Iterable[Result]) -> list[Point]:
    grouped: dict[tuple[Value, ...], Point] = {}
    for result in results:
        key = (result.policy, *result.varied.values())
        grouped.setdefault(key, Point(result.policy, result.varied, [])).results.append(result)
    return list(grouped.values())


def series(results: Iterable[Result]) -> dict[str, list[Point]]:
    """The points along the first varied name, by the label of the other names' values."""
    grouped: dict[str, list[Point]] = {}
    for point in points(results):
        others = dict(list(point.varied.items())[1:])
        grouped.setdefault(label(others), []).append(point)
    return grouped


def label(varied: dict[str, Value]) -> str:
    return ", ".join(f"{name}={value}" for name, value in varied.items())
