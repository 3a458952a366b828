"""Bigtable merge compaction: the cost model, online policies and the offline optimum."""

from compaction._model import Run, replay, simulate
from compaction._policy import DEFAULT_K, Bounded, Policy, PolicyError, decide
from compaction._specs import policy, policy_names

__all__ = [
    "DEFAULT_K",
    "Bounded",
    "Policy",
    "PolicyError",
    "Run",
    "decide",
    "policy",
    "policy_names",
    "replay",
    "simulate",
]
