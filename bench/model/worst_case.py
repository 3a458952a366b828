"""Search for the inputs on which auto and adaptive do worst against the exact optimum.

    python bench/model/worst_case.py

For auto it plays the adversary. For both it climbs from random short inputs, keeping each change
that does not lower the ratio. What it finds is a lower bound on the true worst case.
"""

import random

import compaction

STEPS, RESTARTS, CHANGES = 24, 3, 1500


def ratio(policy, lengths, reads=None):
    best = compaction.optimum(lengths, reads, k=getattr(policy, "k", None)).cost
    return compaction.simulate(policy, lengths, reads).cost / best if best else 1


def changed(draw, values):
    values = list(values)
    step = draw.randrange(len(values))
    fresh = round(10 ** draw.uniform(0, 6))
    value = draw.choice([0, fresh, draw.choice(values), round(values[step] * draw.uniform(0.5, 2))])
    if draw.random() < 0.3:
        values.insert(step, value)
        del values[draw.randrange(len(values))]
    else:
        values[step] = value
    return values


def climb(policy, seed):
    """Returns the ratio, then the lengths and, for a read-aware policy, the reads."""
    draw = random.Random(seed)
    columns = [
        [round(10 ** draw.uniform(0, 4)) for _ in range(STEPS)]
        for _ in range(1 + policy.read_aware)
    ]
    worst = ratio(policy, *columns)
    for _ in range(CHANGES):
        trial = list(columns)
        which = draw.randrange(len(trial))
        trial[which] = changed(draw, trial[which])
        if (found := ratio(policy, *trial)) >= worst:
            worst, columns = found, trial
    return worst, *columns


def main():
    for spec in ("auto:k=2", "auto:k=3", "auto:k=5", "auto:k=8", "adaptive"):
        policy = compaction.policy(spec)
        worst, *columns = max(climb(policy, seed) for seed in range(RESTARTS))
        print(f"{spec}: {worst:.2f} by search, on", *columns)
        if not policy.read_aware:
            lengths = compaction.adversary(policy, policy.k)
            print(f"{spec}: {ratio(policy, lengths):.2f} by the adversary, in {len(lengths)} steps")


if __name__ == "__main__":
    main()
