import math
import random

import pytest

import compaction
from compaction import optimum, uniform_optimum
from tests.compaction.inputs import VECTORS, cases, merge_cost, schedules, total_cost

READ_COSTS = [math.sqrt, lambda depth: depth**3, lambda depth: 5 + 9 * (depth > 2)]


def test_the_optimum_equals_brute_force():
    for lengths, reads in cases(60, 7):
        every = schedules(len(lengths))
        assert optimum(lengths, reads).cost == min(total_cost(d, lengths, reads) for d in every)
        for f in READ_COSTS:
            least = min(total_cost(d, lengths, reads, f) for d in every)
            assert optimum(lengths, reads, f=f).cost == pytest.approx(least)
        for k in (1, 2, 3, 4, 9):
            best = optimum(lengths, reads, k=k)
            allowed = [d for d in every if max(d) <= k]
            assert best.depths in allowed
            assert best.merge_cost == min(
                total_cost(d, lengths, reads, lambda _: 0) for d in allowed
            )


def test_with_overwrites_it_equals_brute_force_on_real_key_sets():
    for seed in range(40):
        draw = random.Random(seed)
        flushes = [set(draw.sample(range(12), draw.randrange(9))) for _ in range(7)]
        lengths, reads = list(map(len, flushes)), [draw.randrange(5) for _ in flushes]
        costs = {tuple(d): merge_cost(d, flushes, len, set.union) for d in schedules(7)}

        def size_of(i, j, flushes=flushes):
            return len(set().union(*flushes[i:j]))

        for k in (1, 2, 3):
            least = min(cost for depths, cost in costs.items() if max(depths) <= k)
            assert optimum(lengths, k=k, size_of=size_of).merge_cost == least
        least = min(cost + sum(map(int.__mul__, reads, d)) for d, cost in costs.items())
        assert optimum(lengths, reads, size_of=size_of).cost == least


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["trace"])
def test_it_matches_an_independent_implementation(vector):
    lengths, reads = vector["lengths"], vector["reads"]
    assert optimum(lengths, reads).cost == vector["optimum_linear"]
    assert optimum(lengths, reads, f=lambda depth: depth).cost == vector["optimum_linear"]
    for k, least in vector["optimum_bounded"].items():
        assert optimum(lengths, k=int(k)).merge_cost == least
        wall = optimum(lengths, reads, f=lambda depth, k=int(k): 0 if depth <= k else math.inf)
        assert wall.cost == least


def test_the_closed_forms_agree_with_the_dynamic_program():
    for n in (0, 1, 2, 9, 55, 56, 300):  # 300 spans several blocks of rows.
        for k in (1, 2, 5):
            least = optimum([3] * n, k=k).merge_cost
            assert uniform_optimum(n, 3, k=k) == compaction.lower_bound([3] * n, k=k) == least
        for length, weight in [(1, 1), (100, 1), (2, 7), (0.3, 1.1), (4, 0), (0, 4)]:
            least = optimum([length] * n, [weight] * n).cost
            assert uniform_optimum(n, length, weight) == pytest.approx(least, rel=1e-12)


def test_the_uniform_optimum_has_the_published_values_and_limits():
    for k, n, cost_a_step in [(3, 1000, 12.172), (5, 2000, 7.503), (5, 100_000, 19.250)]:
        assert uniform_optimum(n, k=k) / n == pytest.approx(cost_a_step, abs=0.0005)
    n = 10**30
    assert uniform_optimum(n, k=5) == pytest.approx(5 * n**1.2 / compaction.c_k(5), rel=1e-4)
    estimate = compaction.beta(1, 3) * n * math.log2(n)
    assert uniform_optimum(n, 1, 3) == pytest.approx(estimate, rel=0.02)


def test_the_constants():
    assert compaction.c_k(1) == 2
    assert compaction.c_k(10**6) == pytest.approx(math.e, rel=1e-4)
    assert compaction.beta(5, 5) == 5
    assert compaction.beta(1, 2) == pytest.approx(1 / math.log2((1 + math.sqrt(5)) / 2))
    assert compaction.beta(3, 0) == 0


@pytest.mark.parametrize(
    ("n", "model", "message"),
    [
        (4001, {}, "at most 4,000 steps.*approximation"),
        (100_000, {"k": 5}, "at most 4,000 steps.*lower_bound"),
        (3000, {"k": 8}, "at most 2,828 steps"),
        (400, {"f": math.sqrt}, "at most 364 steps"),
        (3, {"f": lambda depth: 1 / depth}, r"f\(2\) is 0.5.*never decrease"),
        (3, {"k": 2, "f": math.sqrt}, "not both"),
        (3, {"k": 0}, "choose 1, 2, 3"),
    ],
)
def test_what_it_cannot_do_is_refused(n, model, message):
    with pytest.raises(ValueError, match=message):
        optimum([1] * n, **model)


def test_costs_past_the_range_of_floats_are_refused():
    with pytest.raises(ValueError, match="too large"):
        optimum([1e308] * 5, k=2)
