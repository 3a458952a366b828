"""What a policy, or the offline optimum, would have cost on a store's history. All estimates."""

import math
from typing import NamedTuple

import compaction
from lsmkv._engine.write.policies import reads_for_step
from lsmkv.lab.advice.history import History

MOST_FOR_OPTIMUM = 1000  # flushes; the time grows with their cube


class Forecast(NamedTuple):
    merged_bytes: int
    mean_depth: float
    """After a flush."""
    max_depth: int
    read_depths: int
    """The sum, over the reads, of the files in the stack."""

    def cost(self, read_cost: float) -> float:
        return self.merged_bytes + read_cost * self.read_depths


def forecast(history: History, policy: compaction.Policy, read_cost: float) -> Forecast:
    """Like `compaction.simulate`, but with the steps of length 0 that reads earn in a store."""
    stack = _Stack(history, policy, read_cost)
    depths = []
    read_depths = unshown = 0
    for flushed, (length, reads) in enumerate(zip(history.lengths, history.reads, strict=True), 1):
        stack.step(length, unshown, flushed)
        depths.append(len(stack.sizes))
        unshown = reads
        while (needed := stack.reads_for_step()) <= unshown:
            due = math.ceil(needed)
            read_depths += due * len(stack.sizes)
            unshown -= due
            stack.step(0, due, flushed)
        read_depths += unshown * len(stack.sizes)
    return _forecast(history, stack.merged, depths, read_depths)


def optimum(history: History, k: int | None, read_cost: float = 0) -> Forecast:
    """The least bytes merged at depth k or, with no k, the least `cost(read_cost)`."""
    weights = [read_cost * reads for reads in history.reads]
    run = compaction.optimum(history.lengths, weights, k=k, size_of=history.size_of)
    read_depths = sum(n * depth for n, depth in zip(history.reads, run.depths, strict=True))
    return _forecast(history, run.merge_cost, run.depths, read_depths)


def depth_bound(policy: compaction.Policy, max_depth: int) -> int | None:
    """The k of the optimum that a policy is held to. None is the linear model."""
    if policy.read_aware:
        return None
    return max(policy.k, max_depth) if isinstance(policy, compaction.Bounded) else max_depth


def _forecast(history: History, merged: float, depths: list[int], read_depths: int) -> Forecast:
    depths = depths[-len(history.flushes) :]
    mean_depth = sum(depths) / len(depths)
    return Forecast(round(merged) - history.base, mean_depth, max(depths), read_depths)


class _Stack:
    def __init__(self, history: History, policy: compaction.Policy, read_cost: float) -> None:
        self.sizes: list[int] = []
        self.merged = 0.0
        self._edges = [0]  # file i holds flushes edges[i] to edges[i + 1] - 1
        self._history, self._policy, self._read_cost = history, policy, read_cost
        self._memtable_bytes = max(step.length for step in history.flushes)  # not in the ledger
        policy.reset()

    def step(self, length: int, reads: int, flushed: int) -> None:
        sizes, edges = self.sizes, self._edges
        sizes.append(length)
        edges.append(flushed)
        start, stop = compaction.decide(self._policy, sizes, reads * self._read_cost)
        self.merged += sum(sizes[start:stop]) + (length if stop < len(sizes) else 0)
        sizes[start:stop] = [round(self._history.size_of(edges[start], edges[stop]))]
        del edges[start + 1 : stop]

    def reads_for_step(self) -> float:
        return reads_for_step(self._policy, self.sizes, self._memtable_bytes, self._read_cost)
