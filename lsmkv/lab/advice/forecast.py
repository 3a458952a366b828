"""What a policy, or the offline optimum, would have cost on a store's history. All estimates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import compaction
from lsmkv._engine.steps.policies import reads_for_step
from lsmkv.lab.advice.history import Edges, History

MOST_FOR_OPTIMUM = 1000  # flushes; the time grows with their cube

Price = float | Sequence[float]
"""What a probe is worth in merged bytes: always, or after each of a history's flushes."""


class Forecast(NamedTuple):
    merged_bytes: int
    mean_depth: float
    """After a flush."""
    max_depth: int
    served: list[tuple[Edges, int]]
    """Each stack that served reads, and how many."""

    @property
    def read_depths(self) -> int:
        """The sum, over the reads, of the files in the stack."""
        return sum(reads * (len(edges) - 1) for edges, reads in self.served)

    def cost(self, read_cost: Price) -> float:
        return self.merged_bytes + sum(
            _after(int(edges[-1]), read_cost) * reads * (len(edges) - 1)
            for edges, reads in self.served
        )


def forecast(history: History, policy: compaction.Policy, read_cost: Price) -> Forecast:
    """Like `compaction.simulate`, but with the steps of length 0 that reads earn in a store."""
    stack = _Stack(history, policy)
    depths = []
    unshown, price = 0, 0.0
    for flushed, (length, reads) in enumerate(zip(history.lengths, history.reads, strict=True), 1):
        stack.step(length, unshown * price, flushed)
        depths.append(len(stack.sizes))
        unshown, price = reads, _after(flushed, read_cost)
        while (needed := stack.reads_for_step(price)) <= unshown:
            due = math.ceil(needed)
            stack.serve(due)
            unshown -= due
            stack.step(0, due * price, flushed)
        stack.serve(unshown)
    return _forecast(history, stack.merged, depths, stack.served)


def optimum(history: History, k: int | None, read_cost: Price = 0) -> Forecast:
    """The least bytes merged at depth k or, with no k, the least `cost(read_cost)`."""
    weights = [_after(flushed, read_cost) * n for flushed, n in enumerate(history.reads, 1)]
    run = compaction.optimum(history.lengths, weights, k=k, size_of=history.size_of)
    edges: Edges = (0,)
    served = []
    for flushed, (depth, reads) in enumerate(zip(run.depths, history.reads, strict=True), 1):
        edges = (*edges[:depth], flushed)
        served.append((edges, reads))
    return _forecast(history, run.merge_cost, run.depths, served)


def as_it_ran(history: History) -> Forecast:
    """The store's own counts, which are no estimate."""
    merged = history.base + sum(step.merged_bytes for step in history.steps)
    served = list(zip(history.stacks, (step.reads for step in history.steps), strict=True))
    return _forecast(history, merged, [step.depth for step in history.flushes], served)


def depth_bound(policy: compaction.Policy, max_depth: int) -> int | None:
    """The k of the optimum that a policy is held to. None is the linear model."""
    if policy.read_aware:
        return None
    return max(policy.k, max_depth) if isinstance(policy, compaction.Bounded) else max_depth


def _after(flushed: int, price: Price) -> float:
    return price if isinstance(price, int | float) else price[flushed - 1]


def _forecast(
    history: History, merged: float, depths: list[int], served: list[tuple[Edges, int]]
) -> Forecast:
    depths = depths[-len(history.flushes) :]
    served = [(edges, reads) for edges, reads in served if reads]
    return Forecast(round(merged) - history.base, sum(depths) / len(depths), max(depths), served)


class _Stack:
    def __init__(self, history: History, policy: compaction.Policy) -> None:
        self.sizes: list[int] = []
        self.merged = 0.0
        self.served: list[tuple[Edges, int]] = []
        self._edges = [0]
        self._history, self._policy = history, policy
        self._memtable_bytes = max(step.length for step in history.flushes)  # not in the ledger
        policy.reset()

    def step(self, length: int, read_weight: float, flushed: int) -> None:
        sizes, edges = self.sizes, self._edges
        sizes.append(length)
        edges.append(flushed)
        start, stop = compaction.decide(self._policy, sizes, read_weight)
        self.merged += sum(sizes[start:stop]) + (length if stop < len(sizes) else 0)
        sizes[start:stop] = [round(self._history.size_of(edges[start], edges[stop]))]
        del edges[start + 1 : stop]

    def serve(self, reads: int) -> None:
        if reads:
            self.served.append((tuple(self._edges), reads))

    def reads_for_step(self, price: float) -> float:
        return reads_for_step(self._policy, self.sizes, self._memtable_bytes, price)
