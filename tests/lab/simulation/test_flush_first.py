import random

import pytest

import compaction
from lsmkv.lab.simulation import flush_first
from lsmkv.lab.simulation.engine_logs.families import Drop, Family, Shrinkage
from lsmkv.lab.simulation.merged_sizes import Guess, MergedSizes


def sizes_of(lengths):
    return MergedSizes(Family(lengths), len(lengths), Guess())


def least_written(stack, lengths, k):
    """Try every merge after every flush, interior merges included."""
    if not lengths:
        return 0
    stack = [*stack, lengths[0]]
    choices = [(0, stack)] + [
        (sum(stack[i:j]), [*stack[:i], sum(stack[i:j]), *stack[j:]])
        for j in range(len(stack) + 1)
        for i in range(j - 1)
    ]
    return lengths[0] + min(
        cost + least_written(after, lengths[1:], k) for cost, after in choices if len(after) <= k
    )


@pytest.mark.parametrize("k", [1, 2, 3, 7])
def test_the_optimum_is_the_least_of_all_schedules(k):
    draw = random.Random(k)
    for _ in range(12):
        lengths = [draw.choice([1, 2, 9, 100, 10**12]) for _ in range(draw.randint(1, 7))]
        best = flush_first.optimum(sizes_of(lengths), k)
        assert max(best.depths) <= k
        assert flush_first.lower_bound(sizes_of(lengths), k) <= best.merge_cost
        assert best.merge_cost == least_written([], lengths, k)


def test_the_models_optimum_is_not_the_cheapest_here():
    lengths = [5, 1, 100]  # The model merges the 100 from memory for 1, where merging 5 costs more.
    assert compaction.optimum(lengths, k=2).depths == [1, 2, 2]
    assert flush_first.optimum(sizes_of(lengths), 2).merge_cost == 106 + 6


def test_no_merge_is_larger_than_all_that_the_engine_held():
    # Flushes overlap only old data, and two more of them follow the last compaction.
    drops = [Drop(4, 4, before=400, after=400), Drop(8, 0, before=800, after=400)]
    family = Family([100] * 10, bytes=Shrinkage(1200, 800), drops=drops)
    sizes = MergedSizes(family, 10, Guess(drop_power=1))
    assert [sizes.size_of(0, stop) for stop in (4, 8, 9, 10)] == [400, 400, 500, 600]


def test_each_flush_is_charged_once_and_each_merge_for_its_output():
    class Script(compaction.Policy):
        moves = iter([(0, 1), (1, 2), (0, 2), (0, 3), (0, 1)])

        def choose(self, sizes, read_weight):
            return next(self.moves)

    lengths = [1, 10, 100, 1000, 10000]
    run = flush_first.simulate(Script(), sizes_of(lengths))
    assert run.merge_costs == [1, 10, 100 + 11, 1000 + 1111, 10000]
