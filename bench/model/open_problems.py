"""Evidence on the paper's open problems, for docs/theory.md.

python bench/model/open_problems.py
"""

import random

import compaction

STEPS = (1000, 10_000, 100_000)


def brb_on_random_lengths(k, steps):
    """Over the optimum of equal lengths with the same mean, to which the true optimum tends."""
    draw = random.Random(k)
    lengths = [draw.uniform(0, 2) for _ in range(steps)]
    cost = compaction.simulate(compaction.policy(f"brb:k={k}"), lengths).merge_cost
    return cost / compaction.uniform_optimum(steps, k=k)


def linear_on_equal_steps(name, length, steps=10_000):
    cost = compaction.simulate(compaction.policy(name), [length] * steps, [1] * steps).cost
    return cost / compaction.uniform_optimum(steps, length, 1)


def main():
    for k in (3, 5):
        ratios = (f"{brb_on_random_lengths(k, n):.2f} at {n:,} steps" for n in STEPS)
        print(f"brb:k={k}:", ", ".join(ratios))
    for name in ("read-balanced", "adaptive"):
        ratios = (f"{linear_on_equal_steps(name, n):.2f} at {n:,}" for n in (1, 100, 10_000))
        print(f"{name}, by length over read weight:", ", ".join(ratios))


if __name__ == "__main__":
    main()
