"""Synthetic inputs for the model: flush lengths of several shapes, with random read weights."""

import math
import random
from collections.abc import Callable

from lsmkv.lab.simulation.trace_files import MOST_STEPS, Trace

# Each gives the length of a step, from a source of randomness and the step's number.
SHAPES: dict[str, Callable[[random.Random, int], float]] = {
    "lognormal": lambda draw, step: draw.lognormvariate(10, 1),  # The paper's benchmark input.
    "heavy-tailed": lambda draw, step: draw.lognormvariate(10, 3),
    "uniform": lambda draw, step: 1000,
    "bulk-then-trickle": lambda draw, step: 10**6 if step < 60 else 1000,
    "growing": lambda draw, step: 1000 * 1.01 ** (step % 1000),
    "spiky": lambda draw, step: 10**6 if step % 50 == 49 else 5000,
}

STEPS_A_TURN = 125


def synthetic(shape: str, steps: int, seed: int = 0, ratios: tuple[float, ...] = (1,)) -> Trace:
    """Lengths of a shape, and exponential read weights whose mean is the mean length over a ratio.

    Several ratios take turns, of 125 steps each.
    """
    if shape not in SHAPES:
        raise ValueError(f"unknown shape {shape!r}; choose from {', '.join(SHAPES)}")
    if not 1 <= steps <= MOST_STEPS:
        raise ValueError(f"the number of steps must be from 1 to {MOST_STEPS:,}, not {steps:,}")
    for ratio in ratios:
        if not 1e-9 <= ratio <= math.inf:
            raise ValueError(f"a ratio of length to read weight must be 1e-9 or more, not {ratio}")
    draw = random.Random(seed)
    lengths: list[float] = [round(SHAPES[shape](draw, step)) for step in range(steps)]
    means = [sum(lengths) / steps / ratio for ratio in ratios]
    reads: list[float] = [
        round(draw.expovariate(1) * means[step // STEPS_A_TURN % len(means)], 3)
        for step in range(steps)
    ]
    return Trace(lengths, reads)
