"""Plays the simulator's seeds, and stops at the first failure.

python -m tests.safety.simulator SEED          # repeat one, and print all that happens
python -m tests.safety.simulator FIRST STOP    # a range
"""

import sys
from collections import Counter

from tests.safety.harness.stores import scratch_folder
from tests.safety.simulator.run import simulate


def main(first, stop=None):
    counts = Counter()
    with scratch_folder() as folder:
        for seed in range(first, first + 1 if stop is None else stop):
            counts += simulate(seed, folder, traced=stop is None)
    print(", ".join(f"{count:,} {name}" for name, count in counts.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
