import pytest

import compaction
from compaction import Tree, optimum, policy, simulate
from tests.compaction.inputs import BOUNDED, cases, schedules, total_cost

COMPETITIVE = ["brb", "greedy-dual", "auto"]


@pytest.mark.parametrize("k", [1, 2, 3, 5])
def test_competitive_policies_cost_at_most_k_times_the_optimum(k):
    for lengths, _ in cases(120, 50):
        least = optimum(lengths, k=k).merge_cost
        assert compaction.lower_bound(lengths, k=k) <= least
        for name in BOUNDED:
            cost = simulate(policy(f"{name}:k={k}"), lengths).merge_cost
            assert least <= cost
            assert name not in COMPETITIVE or cost <= k * least


@pytest.mark.parametrize("name", BOUNDED)
def test_the_adversary_nearly_doubles_every_policys_cost(name):
    victim = policy(f"{name}:k=2")
    lengths = compaction.adversary(victim, 2, steps=679)
    ratio = simulate(victim, lengths).merge_cost / optimum(lengths, k=2).merge_cost
    assert len(lengths) <= 679
    assert ratio > 1.9
    assert name not in COMPETITIVE or ratio <= 2


@pytest.mark.parametrize("name", COMPETITIVE)
def test_the_adversary_passes_2_with_three_files(name):
    victim = policy(f"{name}:k=3")
    lengths = compaction.adversary(victim, 3)
    assert 2 < simulate(victim, lengths).merge_cost / optimum(lengths, k=3).merge_cost <= 3


def trees(first, stop):
    """Every search tree on range(first, stop), as its root and {node: (left, right)}."""
    if first == stop:
        yield None, {}
    for root in range(first, stop):
        for left, lefts in trees(first, root):
            for right, rights in trees(root + 1, stop):
                yield root, {root: (left, right)} | lefts | rights


def test_trees_and_schedules_correspond_one_to_one():
    found = []
    for root, children in trees(0, 7):
        tree = Tree(root, *([children[step][side] for step in range(7)] for side in (0, 1)))
        assert Tree.from_depths(tree.depths()) == tree
        found.append(tree.depths())
    assert sorted(found) == schedules(7)


def test_the_bijection_keeps_cost_and_depth():
    for lengths, reads in cases(100, 60):
        depths = simulate(policy("doubling"), lengths, reads).depths
        tree = Tree.from_depths(depths)
        assert tree.depths() == depths
        steps = zip(lengths, tree.writes(), reads, tree.depths(), strict=True)
        assert sum(a * b + c * d for a, b, c, d in steps) == total_cost(depths, lengths, reads)


def test_a_tree_can_be_deeper_than_pythons_stack():
    assert Tree.from_depths([1] * 5000).writes() == list(range(5000, 0, -1))


@pytest.mark.parametrize(
    "tree",
    [Tree(0, [1, None], [None, None]), Tree(0, [None], [0]), Tree(0, [None] * 2, [None] * 2)],
)
def test_what_is_not_a_search_tree_is_refused(tree):
    with pytest.raises(ValueError, match="not a search tree"):
        tree.depths()


def test_the_linear_bounds_enclose_the_optimum_within_a_factor_of_2():
    for trace in cases(300, 40):
        bound, least = compaction.lower_bound(*trace), optimum(*trace).cost
        assert bound <= least <= compaction.approximation(*trace).cost <= 2 * bound


def test_read_balanced_keeps_its_invariant_and_merges_no_more_than_that_needs():
    def balanced(depths, lengths, reads):
        spans = Tree.from_depths(depths).spans()
        return all(sum(lengths[i:step]) >= sum(reads[step + 1 : j]) for i, step, j in spans)

    for lengths, reads in cases(60, 30):
        depths = simulate(policy("read-balanced"), lengths, reads).depths
        for t in range(1, len(depths)):
            assert balanced(depths[: t + 1], lengths, reads)
            if depths[t] <= depths[t - 1]:
                assert not balanced([*depths[:t], depths[t] + 1], lengths, reads)
