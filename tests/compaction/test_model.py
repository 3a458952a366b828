import doctest
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import compaction


class Scripted(compaction.Policy):
    def __init__(self, *answers):
        self.answers, self.shown = list(answers), []

    def choose(self, sizes, read_weight):
        self.shown.append((list(sizes), read_weight))
        return self.answers.pop(0)


def test_the_papers_example_costs_17():
    run = compaction.replay([1, 2, 3, 4, 3, 4], [80, 50, 9, 5, 3, 2], [0, 0, 0, 1, 10, 100])
    assert run.merge_costs == [80, 50, 9, 5, 17, 2]
    assert run.merges[4] == (2, 5)
    assert (run.merge_cost, run.read_cost, run.cost) == (163, 434, 597)


def test_an_interior_merge_pays_for_the_new_file_too():
    policy = Scripted((0, 1), (1, 2), (0, 2), (2, 3))
    run = compaction.simulate(policy, [100, 20, 3, 4], [1, 2, 3, 4])
    assert (run.merge_costs, run.depths) == ([100, 20, 123, 4], [1, 2, 2, 3])
    assert policy.shown[-1] == ([120, 3, 4], 4)


def test_policies_see_and_pay_for_shrunken_sizes():
    sizes, asked = {(0, 1): 9, (0, 2): 12, (2, 4): 11, (0, 5): 15}, []
    policy = Scripted((0, 1), (1, 2), (0, 2), (1, 3), (0, 3))
    run = compaction.simulate(policy, [10] * 5, size_of=lambda *ij: asked.append(ij) or sizes[ij])
    assert run.merge_costs == [10, 10, 29, 20, 33]
    assert policy.shown[-1][0] == [12, 11, 10]
    assert asked == list(sizes)


@pytest.mark.parametrize("answer", [None, 1, (1,), (1, 1), (-1, 2), (0, 3), (0.0, 2), (0, 1, 2)])
def test_an_impossible_merge_names_the_policy(answer):
    with pytest.raises(compaction.PolicyError, match=r"Scripted named an impossible.*<= 2"):
        compaction.decide(Scripted(answer), [5, 1], 0)


def test_a_policy_that_raises_is_named_and_the_cause_kept():
    with pytest.raises(compaction.PolicyError, match="Scripted raised IndexError") as caught:
        compaction.decide(Scripted(), [1], 0)
    assert isinstance(caught.value.__cause__, IndexError)


def test_a_policy_cannot_change_the_callers_sizes():
    class Vandal(compaction.Policy):
        def choose(self, sizes, read_weight):
            sizes.clear()
            return 0, 2

    assert compaction.decide(Vandal(), sizes := [1, 2], 0) == (0, 2)
    assert sizes == [1, 2]


@pytest.mark.parametrize(
    ("lengths", "reads", "error", "message"),
    [
        ([1, -1], None, ValueError, r"lengths\[1\] is -1"),
        ([math.nan], None, ValueError, r"lengths\[0\] is nan"),
        ([1], [math.inf], ValueError, r"reads\[0\] is inf"),
        ([1, 2], [1], ValueError, "1 reads for 2 lengths"),
        (["1"], None, TypeError, "not a number"),
    ],
)
def test_bad_input_is_refused_everywhere(lengths, reads, error, message):
    def simulate(*trace):
        return compaction.simulate(compaction.policy("auto"), *trace)

    for use in (simulate, compaction.optimum, compaction.lower_bound, compaction.approximation):
        with pytest.raises(error, match=message):
            use(lengths, reads)


def test_numpy_input_does_not_overflow():
    run = compaction.simulate(compaction.policy("brb:k=1"), np.full(3, 2**30, dtype=np.int32))
    assert run.merge_cost == 6 * 2**30


def test_a_schedule_cannot_skip_a_depth():
    with pytest.raises(ValueError, match=r"depths\[1\] is 3, but must be from 1 to 2"):
        compaction.replay([1, 3], [1, 1])


def test_building_a_policy_loads_nothing_heavy():
    code = (
        "import sys; before = set(sys.modules); import compaction; compaction.policy('auto').spec\n"
        "print(*sys.modules.keys() - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "compaction" in loaded
    assert not {"numpy", "dataclasses", "inspect", "importlib.metadata"} & set(loaded)


@pytest.mark.parametrize("name", ["model.md", "theory.md"])
def test_the_manuals_examples(name):
    page = Path(__file__).parents[2] / "docs" / name
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (failed, tried > 0) == (0, True)
