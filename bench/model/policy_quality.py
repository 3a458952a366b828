"""Every policy's cost over the exact optimum, for the table of docs/policies.md.

    python bench/model/policy_quality.py

The rules of auto and adaptive were chosen on other draws of the standard inputs and on nearly equal
flushes. The held-out inputs played no part. Exits with 1 if the geometric mean is over 1.15 for
auto or 1.22 for adaptive, or if adaptive is ever 10% behind the better of the paper's two.
"""

import functools
import itertools
import math
import random
import statistics
import sys

import compaction
from lsmkv.lab.simulation.synthetic_traces import SHAPES, synthetic

SEEDS = (101, 102, 103)
DRAWS = range(101, 121)  # The worst ratio on the six shapes depends much on the draw.
KS = (3, 5, 8)
MIXES = ((0.1,), (1,), (10,), (100,), (0.1, 100))

HELD_OUT_LENGTHS = {
    "Pareto": lambda draw, n: [1000 * draw.paretovariate(1.2) for _ in range(n)],
    "shrinking": lambda draw, n: [10**6 * 0.985**t * draw.uniform(0.8, 1.2) for t in range(n)],
    "daily wave": lambda draw, n: [1000 * (1.1 + math.sin(t / 12)) for t in range(n)],
    "two sizes": lambda draw, n: [draw.choice([30, 30, 30, 1000]) for _ in range(n)],
    "random walk": lambda draw, n: [
        math.exp(x) for x in itertools.accumulate(draw.gauss(0, 0.3) for _ in range(n))
    ],
    "half zeros": lambda draw, n: [draw.randrange(2) * draw.expovariate(1e-3) for _ in range(n)],
    "trickle, then bulk": lambda draw, n: [10 if t < 0.7 * n else 10**4 for t in range(n)],
}

# A step's read weight, as a multiple of the mean length.
HELD_OUT_READS = {
    "rising": lambda draw, t: 0.005 * 1.015**t,
    "falling": lambda draw, t: 10 * 0.985**t,
    "wave": lambda draw, t: 0.3 * (1 + math.sin(t / 20)),
    "Pareto": lambda draw, t: 0.05 * draw.paretovariate(1.2),
}


def standard_bounded(seed):
    for shape, k in itertools.product(SHAPES, KS):
        yield synthetic(shape, 500, seed).lengths, None, k, None


def held_out_bounded():
    for seed, shape, k in itertools.product(SEEDS, HELD_OUT_LENGTHS.values(), KS):
        draw = random.Random(f"{seed} {k}")
        yield shape(draw, draw.randrange(100, 700)), None, k, None


def store_like():
    """Nearly equal flushes, of new keys or of keys drawn from 5, 50 or 500 flushes' worth."""
    draw = random.Random(SEEDS[0])
    for keys, k, scale in itertools.product((None, 5, 50, 500), range(3, 9), (20, 100, 500)):
        lengths = [draw.uniform(0.995, 1) for _ in range(draw.randrange(scale, 2 * scale))]
        yield lengths, None, k, keys and (lambda i, j, u=keys: u * (1 - (1 - 1 / u) ** (j - i)))


def standard_linear(mix):
    for seed in SEEDS:
        yield *synthetic("lognormal", 1000, seed, mix), None, None


def held_out_linear():
    draw = random.Random(SEEDS[0])
    for shape, weight in itertools.product(HELD_OUT_LENGTHS.values(), HELD_OUT_READS.values()):
        lengths = shape(draw, draw.randrange(100, 700))
        mean = statistics.fmean(lengths)
        yield lengths, [mean * weight(draw, t) for t in range(len(lengths))], None, None


@functools.cache  # Four of the six shapes are the same in every draw.
def least_cost(lengths, reads, k, size_of):
    return compaction.optimum(lengths, reads, k=k, size_of=size_of).cost


def ratios(names, cases):
    found = {name: [] for name in names}
    for lengths, reads, k, size_of in cases:
        best = least_cost(tuple(lengths), reads and tuple(reads), k, size_of)
        for name in names:
            policy = compaction.policy(f"{name}:k={k}" if k else name)
            run = compaction.simulate(policy, lengths, reads, size_of=size_of)
            found[name].append(run.cost / best)
    return found


def pooled(results):
    return {name: [ratio for found in results for ratio in found[name]] for name in results[0]}


def print_table(columns):
    print("\n| geometric mean (worst) |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name in next(iter(columns.values())):
        cells = (
            f"{statistics.geometric_mean(found[name]):.2f} ({max(found[name]):.2f})"
            for found in columns.values()
        )
        print(f"| `{name}` |", " | ".join(cells), "|")


def main():
    policies = {name: compaction.policy(name) for name in compaction.policy_names()}
    bounded = [name for name, each in policies.items() if isinstance(each, compaction.Bounded)]
    linear = [name for name in policies if name not in bounded]
    draws = [ratios(bounded, standard_bounded(seed)) for seed in DRAWS]
    six = pooled(draws)
    held_out, store = ratios(bounded, held_out_bounded()), ratios(bounded, store_like())
    print_table({"six shapes": six, "held out": held_out, "store-like": store})
    worst = [max(draw["auto"]) for draw in draws]
    print(
        f"\nauto's worst ratio in a draw of the six shapes: median {statistics.median(worst):.2f}, "
        f"and at most 1.35 in {sum(ratio <= 1.35 for ratio in worst)} of {len(worst)} draws"
    )

    mixes = {" and ".join(map(str, mix)): ratios(linear, standard_linear(mix)) for mix in MIXES}
    five = pooled(list(mixes.values()))
    print_table(mixes | {"all five": five, "held out": ratios(linear, held_out_linear())})

    paper = map(min, five["read-balanced"], five["doubling"])
    behind = max(ours / theirs for ours, theirs in zip(five["adaptive"], paper, strict=True))
    print(f"\nadaptive costs at most {behind:.3f} times the better of the paper's two on a mix")
    met = (
        statistics.geometric_mean(six["auto"]) <= 1.15
        and statistics.geometric_mean(five["adaptive"]) <= 1.22
        and behind <= 1.1
    )
    print("the targets for the means are met" if met else "A TARGET IS MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
