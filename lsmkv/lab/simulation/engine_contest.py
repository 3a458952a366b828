"""An engine's record from its log, beside the policies and the optimum on the same flushes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv.lab.simulation import flush_first
from lsmkv.lab.simulation.contests import Contest, NamedPolicies, depth_bound, summary
from lsmkv.lab.simulation.engine_logs.families import Family
from lsmkv.lab.simulation.trace_files import Trace

MOST_FLUSHES = 250_000
"""Past this many, the policies run on the first flushes only, to bound time and memory."""

# Up to ten seconds for the optimum at k, and less at each depth that an unbounded policy reaches.
_WORK_AT_K = 4e10
_WORK_ELSEWHERE = 2e9


class EngineContest(NamedTuple):
    family: Family
    trace: Trace
    """The flushes that are compared."""
    depths: Sequence[int]
    """The engine's, after each of those."""
    k: int
    contests: list[Contest]
    summaries: list[dict[str, Any]]
    unbounded: set[str]

    @property
    def engine_written(self) -> int:
        steps = len(self.trace.lengths)
        return sum(self.family.lengths[:steps]) + self.family.compacted_by(steps)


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
    steps = min(steps, MOST_FLUSHES)
    lengths: list[float] = list(family.lengths[:steps])
    trace, depths = Trace(lengths, [0] * len(lengths)), family.depths[:steps]
    if k is None:
        k = math.ceil(depth_figures(depths)[0] or compaction.DEFAULT_K)
    groups: dict[int, Contest] = {}
    unbounded = set()
    for name, policy in policies_for(k):
        run = flush_first.charged(compaction.simulate(policy, lengths), lengths)
        bound = depth_bound(name, policy, run)
        if not isinstance(policy, compaction.Bounded):
            unbounded.add(name)
        work = _WORK_ELSEWHERE if groups and name in unbounded else _WORK_AT_K
        groups.setdefault(bound, Contest(bound, {}, True, work)).runs[name] = run
    contests = list(groups.values())
    summaries = [summary(contest, trace) for contest in contests]
    return EngineContest(family, trace, depths, k, contests, summaries, unbounded)
