import random
import statistics
from math import comb

import msgpack
import pytest

import compaction
from compaction import decide, policy, simulate
from tests.compaction.inputs import BOUNDED, LINEAR, VECTORS, cases

SPECS = [f"{name}:k={k}" for name in BOUNDED for k in (1, 2, 3, 5, 12)] + LINEAR


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["trace"])
def test_schedules_match_an_independent_implementation(vector):
    for spec, expected in vector["policies"].items():
        run = simulate(policy(spec), vector["lengths"], vector["reads"])
        assert {"depths": run.depths, "merge_cost": run.merge_cost} == expected, spec


@pytest.mark.parametrize(
    ("spec", "n", "cost_a_step"),
    [
        ("brb:k=3", 1000, 12.90),
        ("greedy-dual:k=3", 1000, 12.74),
        ("bigtable:k=3", 1000, 41.93),
        ("brb:k=5", 2000, 8.16),
        ("bigtable:k=5", 2000, 11.24),
    ],
)
def test_reference_costs_on_unit_lengths(spec, n, cost_a_step):
    assert simulate(policy(spec), [1] * n).merge_cost / n == pytest.approx(cost_a_step, abs=0.0051)


@pytest.mark.parametrize("spec", SPECS)
def test_every_policy_conforms(spec):
    compaction.check_policy(policy(spec))


@pytest.mark.parametrize("spec", [*BOUNDED, *LINEAR])
def test_a_restart_at_every_step_changes_nothing(spec):
    lengths, reads = VECTORS[2]["lengths"], VECTORS[2]["reads"]
    sizes, saved, merges = [], None, []
    for length, read_weight in zip(lengths, reads, strict=True):
        fresh = policy(spec)
        if saved:
            fresh.set_state(msgpack.unpackb(saved))
        sizes.append(length)
        start, stop = decide(fresh, sizes, read_weight)
        sizes[start:stop] = [sum(sizes[start:stop])]
        merges.append((start, stop))
        saved = msgpack.packb(fresh.get_state())
    assert merges == simulate(fresh, lengths, reads).merges


@pytest.mark.parametrize("name", BOUNDED)
def test_a_stale_state_still_gives_a_bounded_merge(name):
    for k in (1, 2, 4):
        used = policy(f"{name}:k={k}")
        for sizes, _ in cases(60, 25):
            start, stop = decide(used, sizes, 0)
            assert len(sizes) - (stop - start - 1) <= k


def test_the_counting_policies_follow_their_recurrences():
    def b(m, k, t):
        if t == 0:
            return 0
        block = comb(m + k - 1, k)
        return b(m - 1, k, t) if t < block else 1 + b(m, k - 1, t - block)

    for k in (1, 2, 4, 7):
        latency, binomial, m = [], [], 0
        while len(latency) < 300:
            m += 1
            latency += [b(m, k, t) for t in range(len(latency) + 1, comb(m + k, k))]
        for m in range(1, 301):
            if len(binomial) < 300:
                top = min(m, k) - 1
                binomial += [1 + b(m, top, t) for t in range(comb(m + top, m))]
        assert simulate(policy(f"min-latency:k={k}"), [1] * 300).depths == latency[:300]
        assert simulate(policy(f"binomial:k={k}"), [1] * 300).depths == binomial[:300]


@pytest.mark.parametrize(
    ("spec", "sizes", "merge"),
    [
        ("exploring:k=9", [100, 10, 10], (2, 3)),  # No candidate, and room.
        ("exploring:k=9", [100, 12, 5, 5], (1, 4)),  # 12 is exactly 1.2 times the rest.
        ("exploring:k=9", [9, 9, 9, 9, 500, 1, 1, 1], (0, 4)),  # The longest.
        ("exploring:k=9", [9, 9, 9, 500, 1, 1, 1, 5000], (4, 7)),  # Then the smallest.
        ("exploring:k=7", [9, 9, 9, 9, 500, 1, 1, 1], (5, 8)),  # Too deep: the least mean.
        ("exploring:k=4", [1000, 1, 10, 100, 10_000], (1, 4)),  # No candidate: the smallest 3.
        ("exploring:k=20", [1] * 12, (0, 10)),
        ("universal:k=5", [1, 50, 50], (2, 3)),  # Below 4 files.
        ("universal:k=5", [60, 100, 19, 1], (0, 4)),
        ("universal:k=5", [1000, 500, 202, 100, 100], (2, 5)),
        ("universal:k=5", [1000, 100, 100, 1], (1, 3)),
        ("universal:k=5", [1000, 100, 10, 1], (3, 4)),
        ("universal:k=3", [1000, 100, 10, 1], (2, 4)),
        ("auto:k=5", [1000, 95, 9, 100], (2, 4)),  # 9 rides with 100, but 95 is over 0.9 of it.
        ("auto:k=2", [105, 100, 1], (0, 3)),  # 100 is paid for, and 105 then owes only 5.
        ("adaptive", [1000, 10, 10, 10], (3, 4)),
    ],
)
def test_rules_on_worked_examples(spec, sizes, merge):
    assert decide(policy(spec), sizes, 0) == merge


@pytest.mark.parametrize(("length", "read_weight"), [(1, 1), (7, 2), (1, 30), (5, 0), (0, 0)])
def test_doubling_is_optimal_within_a_phase_of_equal_steps(length, read_weight):
    depths = simulate(policy("doubling"), [length] * 64, [read_weight] * 64).depths
    assert [step for step, depth in enumerate(depths, 1) if depth == 1] == [1, 2, 4, 8, 16, 32, 64]
    phase = [length] * 31, [read_weight] * 31
    above = [depth - 1 for depth in depths[32:63]]
    assert compaction.replay(above, *phase).cost == compaction.optimum(*phase).cost


@pytest.mark.parametrize("k", [3, 5, 8])
def test_auto_is_not_thrown_by_nearly_equal_flushes(k):
    draw = random.Random(k)
    lengths = [draw.randrange(9950, 10050) for _ in range(400)]
    equal = simulate(policy(f"min-latency:k={k}"), lengths)
    assert simulate(policy(f"auto:k={k}"), lengths).depths == equal.depths


def test_our_policies_beat_the_papers_on_the_vectors():
    def mean_ratio(spec, least):
        return statistics.geometric_mean(
            simulate(policy(spec), v["lengths"], v["reads"] if spec in LINEAR else None).cost
            / least(v)
            for v in VECTORS
        )

    bounded = [mean_ratio(f"{n}:k=3", lambda v: v["optimum_bounded"]["3"]) for n in BOUNDED]
    linear = [mean_ratio(name, lambda v: v["optimum_linear"]) for name in LINEAR]
    assert bounded[0] == min(bounded)
    assert linear[0] == min(linear)


@pytest.mark.parametrize("name", LINEAR)
def test_a_few_heavy_steps_of_reads_merge_a_deep_stack(name):
    run = simulate(policy(name), [100] * 90 + [0] * 8, [0] * 90 + [2000] * 8)
    assert run.depths[89] > 20
    assert 1 in run.depths[90:]


@pytest.mark.parametrize("read_weight", [30, 300, 3000])
@pytest.mark.parametrize("lengths", [[100] * 40, [10_000, 10], [6000, 2000, 600, 200, 60, 20]])
def test_reads_alone_make_adaptive_shallow_and_then_it_rests(lengths, read_weight):
    n = len(lengths)
    run = simulate(policy("adaptive"), lengths + [0] * 600, [0] * n + [read_weight] * 600)
    assert run.depths[n - 1] == n
    assert 1 in run.depths[n:]
    assert run.depths[-100:] == [2] * 100  # One file, under the empty one that each step brings.
    assert sum(run.merge_costs[-100:]) == 0


def test_adaptive_with_no_reads_stays_within_a_process_s_descriptors():
    run = simulate(policy("adaptive"), [1] * 2000)
    assert max(run.depths) == 256
    assert run.merge_cost < 4 * 2000
