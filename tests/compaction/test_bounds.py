import math
import random
from itertools import accumulate

import pytest

import compaction
from compaction import _bounds, approximation, entropy_estimate, lower_bound, optimum
from tests.compaction.inputs import cases, total_cost

CONCAVE = {
    "sqrt": math.sqrt,
    "log, 0 at depth 1": math.log2,
    "steep, 0 at depth 1": lambda depth: 10 * (depth - 1),
    "capped": lambda depth: min(depth, 3),
    "a filter's": lambda depth: 1 + 0.01 * depth,
    "constant": lambda depth: 2,
}


@pytest.mark.parametrize("f", CONCAVE.values(), ids=CONCAVE)
def test_for_a_concave_f_the_two_bounds_hold_the_optimum_within_a_factor_of_two(f):
    for lengths, reads in cases(60, 14):
        least, run = lower_bound(lengths, reads, f=f), approximation(lengths, reads, f=f)
        assert run.cost == pytest.approx(total_cost(run.depths, lengths, reads, f))
        ordered = [least, optimum(lengths, reads, f=f).cost, run.cost, 2 * least]
        assert ordered == pytest.approx(sorted(ordered))


def test_the_linear_model_is_the_f_that_returns_the_depth():
    for lengths, reads in cases(30, 40):
        assert lower_bound(lengths, reads, f=float) == lower_bound(lengths, reads)
        assert approximation(lengths, reads, f=float) == approximation(lengths, reads)


def test_the_approximation_is_the_papers_tree():
    def depths(lengths, reads, depth=1):
        if not lengths:
            return []
        root = max(s for s in range(len(lengths)) if sum(lengths[:s]) <= sum(reads[s:]))
        right = depths(lengths[root + 1 :], reads[root + 1 :], depth + 1)
        return [*depths(lengths[:root], reads[:root], depth), depth, *right]

    for lengths, reads in cases(60, 70):
        assert approximation(lengths, reads).depths == depths(lengths, reads)


@pytest.mark.parametrize(("length", "read_weight"), [(1, 0), (0, 1), (1, 1), (50, 1)])
def test_the_searches_take_a_constant_number_of_looks_per_step(monkeypatch, length, read_weight):
    looks = 0

    class Watched(list):
        def __getitem__(self, index):
            nonlocal looks
            looks += 1
            return super().__getitem__(index)

    n, search = 4096, _bounds._balance_point
    written = Watched(accumulate([length] * n, initial=0))
    monkeypatch.setattr(_bounds, "_balance_point", lambda _, *rest: search(written, *rest))
    approximation([length] * n, [read_weight] * n)
    assert n < looks < 8 * n  # A plain binary search of a lopsided tree takes 22 n.


def test_simulate_charges_reads_by_f_and_keeps_the_schedule():
    policy = compaction.policy("adaptive")
    for lengths, reads in cases(10, 30):
        run = compaction.simulate(policy, lengths, reads, f=math.sqrt)
        assert run.depths == compaction.simulate(policy, lengths, reads).depths
        assert run.cost == pytest.approx(total_cost(run.depths, lengths, reads, math.sqrt))
    wall = compaction.replay([1, 2], [1, 1], f=lambda depth: 0 if depth < 2 else math.inf)
    assert wall.read_costs == [0, math.inf]


@pytest.mark.parametrize("bound", [approximation, lower_bound])
@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda depth: depth**2, r"concave.*f\(3\) = 9"),
        (lambda depth: 1 if depth < 2 else math.inf, "finite and concave"),
        (lambda depth: 1 / depth, "never decrease"),
        (lambda depth: math.nan, "never decrease"),
    ],
)
def test_an_f_that_is_not_concave_is_refused(bound, f, message):
    with pytest.raises(ValueError, match=message):
        bound([1] * 5, [1] * 5, f=f)


def test_the_entropy_estimate():
    assert entropy_estimate([4, 2, 1, 1, 0], [4, 2, 1, 1, 0]) == pytest.approx(8 * 1.75)
    assert entropy_estimate([], []) == entropy_estimate([1, 2], [0, 0]) == 0
    draw = random.Random(0)
    reads = [draw.lognormvariate(0, 1) for _ in range(400)]
    for ratio in (0.25, 1, 4):
        lengths = [ratio * weight for weight in reads]
        least = optimum(lengths, reads).cost
        assert entropy_estimate(lengths, reads) == pytest.approx(least, rel=0.1)
    with pytest.raises(ValueError, match="proportional to the reads, but step 2"):
        entropy_estimate([1, 1, 9], [1, 1, 1])
