"""An engine's record from its log, beside the policies and the optimum on the same flushes."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv.lab.simulation import flush_first
from lsmkv.lab.simulation.contests import Contest, NamedPolicies, depth_bound, summary
from lsmkv.lab.simulation.engine_logs.families import Family
from lsmkv.lab.simulation.merged_sizes import Guess, MergedSizes

MOST_FLUSHES = 250_000
"""Past this many, the policies run on the first flushes only, to bound time and memory."""

MIN_FLUSHES = 20
"""With fewer, a ratio turns on which side of one merge the log happens to end."""

_OPTIMUM_WORK = 4e10  # k times the cube of the flushes: about ten seconds
_MOST_TRIAL_FLUSHES = 5000
_TOLERANCE = 1.2  # how far another guess may move a policy's bytes
_SLIGHT = 0.1


class EngineContest(NamedTuple):
    family: Family
    lengths: Sequence[int]
    """The flushes that are compared."""
    k: int
    contests: list[Contest]
    summaries: list[dict[str, Any]]
    unbounded: set[str]
    sizes: MergedSizes
    doubts: dict[str, str]
    """For each policy whose bytes cannot be set against the engine's, the reason."""
    firm: list[str]
    """The policies that no doubt applies to."""

    @property
    def depths(self) -> Sequence[int]:
        return self.family.depths[: len(self.lengths)]

    @property
    def engine_written(self) -> int:
        return sum(self.lengths) + self.family.compacted_by(len(self.lengths))


def depth_figures(depths: Sequence[int]) -> tuple[float | None, int | None]:
    """The mean and the greatest of the depths that are known."""
    known = len(depths) - depths.count(0)
    return (sum(depths) / known, max(depths)) if known else (None, None)


def engine_contest(
    family: Family, steps: int, k: int | None, policies_for: Callable[[int], NamedPolicies]
) -> EngineContest:
    """Run the policies on the first flushes. By default, k is the engine's mean depth.

    Its greatest depth would let them spend the whole log where the engine was only at its worst.
    """
    lengths = family.lengths[: min(steps, MOST_FLUSHES)]
    if k is None:
        k = math.ceil(depth_figures(family.depths[: len(lengths)])[0] or compaction.DEFAULT_K)
    guess = Guess(flush_share=family.flush_share or 1)
    sizes, policies = MergedSizes(family, len(lengths), guess), policies_for(k)
    unbounded = {name for name, policy in policies if not isinstance(policy, compaction.Bounded)}
    groups: dict[int, Contest] = {}
    for name, policy in policies:
        run = flush_first.simulate(policy, sizes)
        bound = depth_bound(name, policy, run)
        groups.setdefault(bound, Contest(bound, {})).runs[name] = run
    summaries: list[dict[str, Any]] = []
    for bound, contest in groups.items():
        # A depth that only an unbounded policy happened to reach is worth less time.
        work = 0.05 if summaries and unbounded.issuperset(contest.runs) else 1
        is_exact = len(sizes.lengths) <= exact_steps(bound, work)
        best = flush_first.optimum(sizes, bound) if is_exact else None
        least = best.merge_cost if best else flush_first.lower_bound(sizes, bound)
        summaries.append(summary(contest, least, best))
    doubts: dict[str, str] = {}
    if unknown := _unknown(family, sizes):
        doubts = {name: unknown for name, _ in policies}
    elif others := list(_other_guesses(family, sizes, guess)):
        doubts = _sensitive(policies, family, min(len(lengths), _MOST_TRIAL_FLUSHES), guess, others)
    firm = [name for name, _ in policies if name not in doubts]
    contests = list(groups.values())
    return EngineContest(family, lengths, k, contests, summaries, unbounded, sizes, doubts, firm)


def exact_steps(k: int, work: float = 1) -> int:
    """The most flushes for which the optimum is found. Up to k, it is best never to merge."""
    affordable = int((work * _OPTIMUM_WORK / k) ** (1 / 3))
    return max(min(compaction.optimum_limit(k) - 1, affordable), k)


def _unknown(family: Family, sizes: MergedSizes) -> str | None:
    """What rules out a ratio for every policy, if anything does."""
    may_drop = family.drops_records or (family.compactions and not family.drops)
    dropped_records = family.records.share if family.records.before else family.bytes.share
    reasons = {
        "the log has the flushes' sizes before compression, and the compactions' after it": (
            family.uncompressed_flushes > _SLIGHT * len(family.lengths)
        ),
        "the engine keeps values in blob files, where the policies would merge them": (
            family.left_out["blob_bytes"] > _SLIGHT * sum(family.lengths)
        ),
        "the engine ingested files, which are no flushes": family.left_out["ingestions"],
        "the engine had older data, and the log does not show how much": (
            family.has_older_tables and not sizes.older
        ),
        "the log flushed less than the size of the older data, so one large merge could decide": (
            family.older_bytes > sum(sizes.lengths[sizes.older :])
        ),
        "the log does not show how much a merge of flushes drops": (
            may_drop and 2 * sum(drop.flushes for drop in family.drops) < len(family.lengths)
        ),
        "compactions dropped far more bytes than records, as stronger compression does": (
            (family.bytes.share or 0) > (dropped_records or 0) + _SLIGHT
        ),
        f"it takes at least {MIN_FLUSHES} flushes to compare policies": (
            len(sizes.lengths) - sizes.older < MIN_FLUSHES
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _sensitive(
    policies: NamedPolicies,
    family: Family,
    steps: int,
    guess: Guess,
    others: list[tuple[str, Guess]],
) -> dict[str, str]:
    """The policies whose bytes turn on a guess, each with the reason."""
    usual = MergedSizes(family, steps, guess)
    trials = [(unknown, MergedSizes(family, steps, other)) for unknown, other in others]
    found = {}
    for name, policy in policies:
        expected = flush_first.simulate(policy, usual).merge_cost
        for unknown, sizes in trials:
            change = flush_first.simulate(policy, sizes).merge_cost / expected
            if not 1 / _TOLERANCE < change < _TOLERANCE:
                found[name] = (
                    f"{name} could write {change:.1f} times as much, depending on {unknown}"
                )
                break
    return found


def _other_guesses(family: Family, sizes: MergedSizes, guess: Guess) -> Iterator[tuple[str, Guess]]:
    if sizes.older:
        for flushes, scale in itertools.product([1, 0, *[3] * sizes.shrinks], [1, 0.8, 0.9, 1.2]):
            other = guess._replace(older_flushes=flushes, older_scale=scale)
            yield "the files that it would have made of the older data", other
    if sizes.shrinks:
        for power in 1, 1.3:
            yield "how much a merge really drops", guess._replace(drop_power=power)
        shares: tuple[float, ...] = ()
        if family.flush_share is None:  # Skewed keys drop about this much more within a flush.
            shares = (max(1 - 3 * (family.bytes.share or 0), 0.5),)
        elif family.flush_share < 1:  # The overlap may lie all within flushes, or all between them.
            shares = family.flush_share**2, 1
        for share in shares:
            yield "how much a flush overwrites of itself", guess._replace(flush_share=share)
