"""Policies side by side on one trace, each against the optimum of the model that it plays in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv.lab.simulation.trace_files import Trace

NamedPolicies = Sequence[tuple[str, compaction.Policy]]


class Contest(NamedTuple):
    """The runs that share a model: depth at most `k`, or the linear model if `k` is None."""

    k: int | None
    runs: dict[str, compaction.Run]

    @property
    def title(self) -> str:
        return "linear model" if self.k is None else f"bounded model, k={self.k}"

    def step_costs(self, run: compaction.Run) -> list[float]:
        if self.k is not None:
            return run.merge_costs
        return [merge + read for merge, read in zip(run.merge_costs, run.read_costs, strict=True)]

    def least_cost(self, trace: Trace, steps: int) -> tuple[float, compaction.Run | None]:
        """The optimum of the first steps and its schedule or, if too many, a lower bound."""
        lengths, reads = trace.lengths[:steps], trace.reads[:steps]
        if steps > compaction.optimum_limit(self.k) and steps > (self.k or 0):
            return compaction.lower_bound(lengths, reads, k=self.k), None
        best = compaction.optimum(lengths, reads, k=self.k)
        return sum(self.step_costs(best)), best


def contests(policies: NamedPolicies, trace: Trace, *, linear: bool = False) -> list[Contest]:
    """Run each named policy, and group the runs by model. `linear` puts them all in that one."""
    groups: dict[int | None, Contest] = {}
    for name, policy in policies:
        run = compaction.simulate(policy, *trace)
        k = None if linear or policy.read_aware else depth_bound(name, policy, run)
        groups.setdefault(k, Contest(k, {})).runs[name] = run
    return list(groups.values())


def depth_bound(name: str, policy: compaction.Policy, run: compaction.Run) -> int:
    """A policy that promises no depth is held to the greatest that it reached."""
    if not isinstance(policy, compaction.Bounded):
        return max(run.depths)
    if max(run.depths) > policy.k:
        raise compaction.PolicyError(
            f"policy {name} left {max(run.depths)} files, more than k={policy.k}"
        )
    return policy.k


def has_model(policy: compaction.Policy) -> bool:
    """Whether it was made for either model. Leveling and tiering were not."""
    return policy.read_aware or isinstance(policy, compaction.Bounded)


def run_figures(run: compaction.Run) -> dict[str, Any]:
    return {
        "merge_cost": run.merge_cost,
        "read_cost": run.read_cost,
        "mean_depth": sum(run.depths) / len(run.depths),
        "max_depth": max(run.depths),
    }


def summary(contest: Contest, least: float, best: compaction.Run | None) -> dict[str, Any]:
    """A contest as plain data, given its `least_cost`. A ratio is None where that is 0."""

    def figures(run: compaction.Run) -> dict[str, Any]:
        cost = sum(contest.step_costs(run))
        return {"cost": cost, "ratio": cost / least if least else None, **run_figures(run)}

    return {
        "model": "linear" if contest.k is None else "bounded",
        "k": contest.k,
        "optimum": figures(best) if best else None,
        "lower_bound": None if best else least,
        "policies": [{"policy": name, **figures(run)} for name, run in contest.runs.items()],
    }
