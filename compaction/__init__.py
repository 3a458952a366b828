"""Bigtable merge compaction: the cost model, online policies and the offline optimum.

At each step, a new file of some length is pushed on a stack of files, and a policy merges a run of
adjacent files. A merge costs the sizes of its inputs. The step's reads cost their weight for each
file on the stack. The bounded model counts merges alone, at a depth of at most k, and the linear
model counts both.

>>> import compaction
>>> lengths = [1] * 20
>>> compaction.simulate(compaction.policy("bigtable:k=2"), lengths).merge_cost
77
>>> compaction.optimum(lengths, k=2).merge_cost
70

DEFAULT_K: the depth bound of a bounded policy that is given no `k`.
"""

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
