"""Bigtable merge compaction: the cost model, online policies and the offline optimum."""

from compaction._adversary import adversary
from compaction._bounds import approximation, lower_bound
from compaction._conformance import check_policy
from compaction._model import Run, replay, simulate
from compaction._optimum import optimum, optimum_limit
from compaction._policy import DEFAULT_K, Bounded, Policy, PolicyError, decide
from compaction._specs import policy, policy_names
from compaction._trees import Tree
from compaction._uniform import beta, c_k, entropy_estimate, uniform_optimum

__all__ = [
    "DEFAULT_K",
    "Bounded",
    "Policy",
    "PolicyError",
    "Run",
    "Tree",
    "adversary",
    "approximation",
    "beta",
    "c_k",
    "check_policy",
    "decide",
    "entropy_estimate",
    "lower_bound",
    "optimum",
    "optimum_limit",
    "policy",
    "policy_names",
    "replay",
    "simulate",
    "uniform_optimum",
]
