"""A seeded part of the simulator. `make soak` plays many more seeds."""

from collections import Counter

import pytest

from tests.safety.simulator.faults import FAULTS
from tests.safety.simulator.run import simulate

SEEDS_PER_TEST = 15


@pytest.mark.parametrize("first", range(0, 4 * SEEDS_PER_TEST, SEEDS_PER_TEST))
def test_no_schedule_or_fault_loses_a_write(folder, first):
    counts = Counter()
    for seed in range(first, first + SEEDS_PER_TEST):
        counts += simulate(seed, folder)
    assert counts["kills"] and counts["power cuts"]
    assert len(counts.keys() & FAULTS) >= 4


def test_a_seed_repeats_exactly(folder, capsys):
    traces = []
    for _ in range(2):
        simulate(7, folder, traced=True)
        traces.append(capsys.readouterr().out)
    assert traces[0] == traces[1]
    assert traces[0].count("\n") > 1000
