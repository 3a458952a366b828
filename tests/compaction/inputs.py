"""Seeded inputs, and a slow, plain version of the model to check the fast one against."""

import json
import random
from pathlib import Path

import compaction

# Schedules and optimal costs from an independent implementation.
VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())

LINEAR = ["adaptive", "read-balanced", "doubling"]
LEVELLED = ["leveling", "tiering", "lazy-leveling"]
BOUNDED = [name for name in compaction.policy_names()[:14] if name not in LINEAR + LEVELLED]


def amounts(draw, n):
    kind = draw.choice(
        [
            lambda: draw.randrange(4),
            lambda: draw.randrange(90, 110),
            lambda: int(draw.lognormvariate(5, 3)),
            lambda: draw.choice([0, 0, 0, 1, 30, 1000]),
        ]
    )
    return [kind() for _ in range(n)]


def cases(count, longest):
    """Yields lengths and reads."""
    for seed in range(count):
        draw = random.Random(seed)
        n = draw.randint(1, longest)
        yield amounts(draw, n), amounts(draw, n)


def schedules(n):
    """Every sequence of n depths."""
    found = [[1]]
    for _ in range(n - 1):
        found = [[*depths, depth] for depths in found for depth in range(1, depths[-1] + 2)]
    return found


def merge_cost(depths, flushes, size=sum, combine=list.__add__):
    """Each flush is a collection; by default a list of one length."""
    stack, cost = [], 0
    for depth, flush in zip(depths, flushes, strict=True):
        cost += size(flush)
        while len(stack) >= depth:
            cost += size(stack[-1])
            flush = combine(stack.pop(), flush)
        stack.append(flush)
    return cost


def total_cost(depths, lengths, reads, f=lambda depth: depth):
    reading = sum(weight * f(depth) for weight, depth in zip(reads, depths, strict=True))
    return merge_cost(depths, [[length] for length in lengths]) + reading
