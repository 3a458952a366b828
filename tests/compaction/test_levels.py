import math
import random

import pytest

import compaction
from compaction import decide, policy, simulate
from tests.compaction.inputs import amounts

DEPTH_FROM_DIGITS = {
    "leveling": lambda digits: sum(map(bool, digits)),
    "tiering": sum,
    "lazy-leveling": lambda digits: 1 + sum(digits[1:]),
}
each_policy = pytest.mark.parametrize("name", DEPTH_FROM_DIGITS)


def digits(n, base):
    return [*digits(n // base, base), n % base] if n else []


def most_files(name, t, flushes):
    levels = math.log(flushes, t) + 2
    return levels if name == "leveling" else (t - 1) * levels


@each_policy
@pytest.mark.parametrize("t", [2, 3, 4, 10])
@pytest.mark.parametrize("spread", [0, 20])
def test_on_equal_or_nearly_equal_flushes_the_depth_follows_the_digits(name, t, spread):
    draw = random.Random(t)
    lengths = [1000 + draw.randint(-spread, spread) for _ in range(1100)]
    expected = [DEPTH_FROM_DIGITS[name](digits(n, t)) for n in range(1, 1101)]
    assert simulate(policy(f"{name}:t={t}"), lengths).depths == expected


@each_policy
def test_it_conforms(name):
    compaction.check_policy(policy(f"{name}:t=3"))


@each_policy
@pytest.mark.parametrize("t", [2, 5])
def test_unequal_flushes_keep_the_depth_and_the_rewrites_logarithmic(name, t):
    n = 300
    inputs = [amounts(random.Random(seed), n) for seed in range(8)]
    inputs += [[1.1**step for step in range(n)], [0.9**step for step in range(n)]]
    inputs += [[10**9] + [1] * (n - 1), [1, 1000] * (n // 2)]
    for lengths in inputs:
        run = simulate(policy(f"{name}:t={t}"), lengths)
        assert max(run.depths) <= most_files(name, t, n)
        assert run.merge_cost <= t * (math.log(n, t) + 1) * sum(lengths)


@each_policy
def test_an_inherited_stack_is_put_in_order_at_once_and_its_large_file_is_spared(name):
    assert decide(policy(name), [10**9, *[1000] * 40], 0) == (1, 41)
    assert decide(policy(name), [10**9, 10**6, 1000], 0) == (2, 3)
    assert decide(policy(name), [10**9, 10**6, 1000, 0], 0)[0] >= 2
    assert decide(policy(name), [10**9, 10, 10**6, 1000], 0) == (1, 4)


@each_policy
def test_the_levels_follow_the_live_data_when_flushes_overwrite_each_other(name):
    run = simulate(policy(name), [1] * 1000, size_of=lambda i, j: min(j - i, 10))
    assert max(run.depths) <= most_files(name, 4, 10)


@pytest.mark.parametrize("t", [1, 0, 2.5, "ten", "true", 10**400])
def test_a_bad_ratio_is_refused(t):
    with pytest.raises(ValueError, match="whole number from 2"):
        policy(f"tiering:t={t}")
