"""The quick bounds and the entropy estimate against the exact optimum, for docs/theory.md.

    python bench/model/bounds_quality.py

Exits with 1 if a lower bound is over the optimum, or the approximation is over twice the bound.
"""

import itertools
import math
import random
import statistics
import sys

import compaction
from lsmkv.lab.simulation.synthetic_traces import synthetic

CONCAVE = {
    "d": float,
    "√d": math.sqrt,
    "log₂(1 + d)": lambda depth: math.log2(1 + depth),
    "min(d, 3)": lambda depth: min(depth, 3),
    "log₂ d": math.log2,
}
INPUTS = 500
ROUNDING = 1 + 1e-9


def small_inputs():
    for seed in range(INPUTS):
        draw = random.Random(seed)
        n, spread = draw.randint(2, 24), draw.choice([0.1, 1, 3])
        means = 0, draw.uniform(-3, 3)
        yield [[draw.lognormvariate(mean, spread) for _ in range(n)] for mean in means]


def footnote_bounds(lengths, reads, f):
    """The footnote's bound (ii) on the approximation's tree: as printed, and as its sum alone."""
    run = compaction.approximation(lengths, reads, f=f)
    total = 0
    for first, step, stop in compaction.Tree.from_depths(run.depths).spans():
        depth = run.depths[step]
        price = f(depth) - (f(depth - 1) if depth > 1 else 0)
        lighter = min(sum(lengths[first:step]), price * sum(reads[step + 1 : stop]))
        total += lengths[step] + price * reads[step] + lighter
    return run.cost - total, total


def concave_row(f):
    ratios = []
    for lengths, reads in small_inputs():
        least = compaction.optimum(lengths, reads, f=f).cost
        ours = compaction.lower_bound(lengths, reads, f=f)
        cost = compaction.approximation(lengths, reads, f=f).cost
        ratios.append([each / least for each in (cost, ours, *footnote_bounds(lengths, reads, f))])
    costs, ours, printed, summed = zip(*ratios, strict=True)
    holds = all(b <= ROUNDING and c <= 2 * b * ROUNDING for c, b in zip(costs, ours, strict=True))
    cells = [f"{statistics.geometric_mean(costs):.2f} ({max(costs):.2f})"]
    cells += [f"{min(bounds):.2f} to {max(bounds):.2f}" for bounds in (ours, summed, printed)]
    return cells, holds


def main():
    print("| f(d) | `approximation` | `lower_bound` | The footnote's sum | As printed |")
    print("|---|--:|--:|--:|--:|")
    all_hold = True
    for name, f in CONCAVE.items():
        cells, holds = concave_row(f)
        all_hold &= holds
        print(f"| {name} | {' | '.join(cells)} |")
    print("\nentropy_estimate over the optimum, on log-normal read weights")
    for steps, ratio in itertools.product((100, 1000), (1, 10, 100)):
        reads = synthetic("lognormal", steps).lengths
        lengths = [ratio * weight for weight in reads]
        least = compaction.optimum(lengths, reads).cost
        share = compaction.entropy_estimate(lengths, reads) / least
        print(f"{steps:5,} steps, lengths {ratio:3} times the reads: {share:.2f}")
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
