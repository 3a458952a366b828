"""What a policy, or the offline optimum, would cost on a store's history. All are estimates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import compaction
from lsmkv._internals import reads_for_step
from lsmkv.lab.advice.history import NO_LIMIT, Edges, Future, History
from lsmkv.lab.advice.sketches import Floats

MOST_FOR_OPTIMUM = 1000  # flushes; the time grows with their cube


class Stack(NamedTuple):
    """The stack that one step left, with what the step cost and the reads that followed."""

    edges: Edges
    merged_bytes: float
    held_bytes: float
    """What was on disk when the step's output was written, and its inputs not yet deleted."""
    reads: int


class Forecast(NamedTuple):
    stacks: list[Stack]
    depths: list[int]
    """After each flush."""

    @property
    def merged_bytes(self) -> int:
        return round(sum(stack.merged_bytes for stack in self.stacks))

    @property
    def read_depths(self) -> int:
        """The sum, over the reads, of the files in the stack."""
        return sum(stack.reads * (len(stack.edges) - 1) for stack in self.stacks)

    def costs(self, prices: Sequence[float]) -> Floats:
        """The merges plus the reads so far, after each flush."""
        costs = np.zeros(int(self.stacks[-1].edges[-1]))
        for edges, merged_bytes, _, reads in self.stacks:
            flush = int(edges[-1]) - 1
            costs[flush] += merged_bytes + prices[flush] * reads * (len(edges) - 1)
        return np.cumsum(costs)[-len(self.depths) :]


def forecast(
    span: History | Future,
    policy: compaction.Policy,
    prices: list[float],
    max_files: int = NO_LIMIT,
) -> Forecast:
    """Like `compaction.simulate`, but with the steps of length 0 that reads earn in a store.

    The policy goes on from the state that it has. `prices` has what a probe is worth after each
    flush, in merged bytes. A choice that passes `max_files` is overruled, as a store does it.
    """
    edges, sizes = list(span.start[0]), list(span.start[1])
    first = int(edges[-1])
    memtable_bytes = max(span.lengths[first:])  # The ledger does not have the setting.
    run = Forecast([], [])
    shown = 0.0
    for flush in range(first, len(span.lengths)):
        length, reads, price = span.lengths[flush], span.reads[flush], prices[flush]
        depths = []
        while True:
            held = sum(sizes)
            sizes.append(length)
            edges.append(flush + 1)
            start, stop = compaction.decide(policy, sizes, shown)
            if len(sizes) - (stop - start - 1) > max_files:
                start, stop = min(start, max_files - 1), len(sizes)
            pushed = length if stop < len(sizes) else 0
            merged = sum(sizes[start:stop]) + pushed
            sizes[start:stop] = [round(span.size_of(edges[start], edges[stop]))]
            del edges[start + 1 : stop]
            depths.append(len(sizes))
            needed = reads_for_step(policy, sizes, memtable_bytes, price)
            served = math.ceil(min(needed, reads))
            run.stacks.append(Stack(tuple(edges), merged, held + sizes[start] + pushed, served))
            shown = served * price
            if needed > reads:
                break
            length, reads = 0, reads - served
        run.depths.append(depths[0])
    return run


def as_it_ran(history: History) -> Forecast:
    """The store's own counts, with the inputs of a running merge as one file."""
    stacks, before = [], history.before
    for step, edges in zip(history.steps, history.stacks, strict=True):
        pushed = step.length if step.stop <= len(before) else 0
        held = sum(before) + step.sizes[step.start] + pushed
        stacks.append(Stack(edges, step.merged_bytes, held, step.reads))
        before = step.sizes
    return Forecast(stacks, [step.depth for step in history.flushes])


def least_cost(history: History, k: int | None, prices: list[float]) -> float:
    """The optimum's bytes merged at depth k or, with no k, its merges plus reads."""
    weights = [price * reads for price, reads in zip(prices, history.reads, strict=True)]
    run = compaction.optimum(history.lengths, weights, k=k, size_of=history.size_of)
    return (run.merge_cost if k else run.cost) - history.base
