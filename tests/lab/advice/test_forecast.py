import itertools

import pytest

import compaction
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.forecast import least_cost
from lsmkv.lab.advice.history import Future, History
from tests.lab.stores import churn, forecast, history_of, merged_bytes, open_store


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("recorded"), "binomial:k=5", read_cost=64) as store:
        churn(store, reads=2)
        return store.ledger(), sketches_of(store)


@pytest.mark.parametrize("spec", ["auto:k=3", "brb:k=2", "exploring:k=4", "universal:k=4"])
def test_with_every_key_sketched_a_forecast_is_the_real_run(recorded, tmp_path, spec):
    history = History(*recorded)
    with open_store(tmp_path, spec) as store:
        churn(store, reads=2)
        steps = store.ledger()
    predicted = forecast(history, compaction.policy(spec), 0)
    assert (predicted.merged_bytes, predicted.depths, predicted.read_depths) == (
        merged_bytes(steps),
        [step.depth for step in steps],
        sum(step.reads * step.depth for step in steps),
    )
    assert least_cost(history, compaction.policy(spec).k, [0] * len(steps)) < merged_bytes(steps)


@pytest.mark.parametrize("spec", ["adaptive", "read-balanced"])
def test_a_read_aware_policy_gets_the_steps_that_reads_earn(tmp_path, spec):
    def run(policy):
        with open_store(tmp_path / policy, policy, read_cost=64) as store:
            for seed in range(4):
                churn(store, writes=300, seed=seed)
                churn(store, writes=1, reads=3000)
            return store.ledger(), history_of(store)

    (_, other), (steps, own) = run("auto"), run(spec)
    assert any(step.kind == "reads" for step in steps)
    for history in other, own:
        predicted = forecast(history, compaction.policy(spec), 64)
        assert predicted.merged_bytes == pytest.approx(merged_bytes(steps), rel=0.01)
        real_depths = sum(step.reads * step.depth for step in steps)
        assert predicted.read_depths == pytest.approx(real_depths, rel=0.01)


def test_sampled_sketches_predict_within_five_percent_where_sums_do_not(tmp_path):
    def run(spec):
        with open_store(tmp_path / spec[:3], spec, memtable_bytes=256 << 10) as store:
            churn(store, writes=60_000, keys=15_000)
            return store.ledger(), sketches_of(store)

    steps, sketches = run("bigtable:k=5")
    assert sketches[1][0] < 2**64 - 1
    history, policy = History(steps, sketches), compaction.policy("min-latency:k=3")
    real = pytest.approx(merged_bytes(run(policy.spec)[0]), rel=0.05)
    assert forecast(history, policy, 0).merged_bytes == real
    assert compaction.simulate(policy, history.lengths).merge_cost != real


@pytest.mark.parametrize("keys", [300, 10**9], ids=["overwrites", "fresh"])
def test_the_future_is_what_the_store_goes_on_to_merge(tmp_path, keys):
    with open_store(tmp_path, "bigtable:k=4") as store:
        churn(store, keys=keys)
        history = history_of(store)
        store.set_policy("min-latency:k=2")
        churn(store, writes=1700, keys=keys, seed=1)
        real = store.ledger()[len(history.steps) :][: len(history.steps)]
    predicted = forecast(Future(history), compaction.policy("min-latency:k=2"), 0)
    assert predicted.depths == [step.depth for step in real]
    assert predicted.merged_bytes == pytest.approx(merged_bytes(real), rel=0.1)


def test_the_optimum_is_the_cheapest_of_all_schedules(recorded):
    history = History(recorded[0][:7], recorded[1])
    costs = [
        compaction.replay(depths, history.lengths, size_of=history.size_of).merge_cost
        for depths in itertools.product([1, 2], repeat=7)
        if depths[0] == 1
    ]
    assert least_cost(history, 2, [0] * 7) == min(costs)


@pytest.mark.parametrize("lost", ["old steps", "old sketches", "a step", "the cap"])
def test_a_history_that_starts_in_the_middle_stands_on_the_files_before(recorded, lost):
    steps, sketches = recorded
    history = {
        "old steps": History(steps[5:], sketches),
        "old sketches": History(steps, {n: sketch for n, sketch in sketches.items() if n > 6}),
        "a step": History(steps[:4] + steps[5:], sketches),
        "the cap": History(steps, sketches, most=len(steps) - 6),
    }[lost]
    assert not history.is_whole
    assert history.steps == steps[6:]
    assert history.base == sum(steps[5].sizes)
    assert forecast(history, compaction.policy("auto:k=99"), 0).merged_bytes >= sum(
        step.length for step in steps[6:]
    )


def test_overwrites_of_older_files_are_inferred_from_the_stores_own_merges(tmp_path):
    def run(spec):
        with open_store(tmp_path / spec[:3], spec) as store:
            churn(store, writes=3000)
            return store.ledger(), sketches_of(store)

    (steps, sketches), (real, _) = run("brb:k=2"), run("auto:k=1")
    predicted = forecast(History(steps[20:], sketches), compaction.policy("auto:k=1"), 0)
    assert predicted.merged_bytes == pytest.approx(merged_bytes(real[21:]), rel=0.05)


def test_nothing_from_before_a_clear_is_replayed(tmp_path):
    with open_store(tmp_path) as store:
        churn(store, writes=200)
        store.clear()
        cleared = len(store.ledger())
        churn(store, writes=600)
        history, steps = history_of(store), store.ledger()
    assert history.steps == steps[cleared:]
    assert history.base == 0
    predicted = forecast(history, compaction.policy("auto:k=4"), 0)
    assert predicted.merged_bytes == merged_bytes(steps[cleared:])


def test_skipped_numbers_break_a_history_only_where_a_flush_is_lost(recorded):
    steps, sketches = recorded
    spaced = [step._replace(number=2 * step.number) for step in steps]
    history = History(spaced, {2 * number: sketch for number, sketch in sketches.items()})
    assert history.is_whole and history.steps == spaced
    for lost in range(1, 12):
        assert History(steps[:lost] + steps[lost + 1 :], sketches).steps == steps[lost + 2 :]


def test_a_merge_of_an_unknown_kind_is_no_flush(tmp_path):
    with open_store(tmp_path) as store:
        churn(store, writes=300)
        store.compact()
        churn(store, writes=300)
        steps, sketches = store.ledger(), sketches_of(store)
    flushes = [step for step in steps if step.kind == "flush"]
    renamed = [step if step in flushes else step._replace(kind="new") for step in steps]
    history = History(renamed, sketches)
    assert history.is_whole and history.flushes == flushes and len(steps) == len(flushes) + 1


@pytest.mark.parametrize("fault", [{"start": 9}, {"stop": 99}, {"sizes": ()}, {"start": -1}])
def test_a_step_that_does_not_fit_the_stack_before_it_breaks_the_history(recorded, fault):
    steps, sketches = recorded
    history = History([*steps[:3], steps[3]._replace(**fault), *steps[4:]], sketches)
    assert history.steps[0].number in (5, 6) and history.steps[-1] == steps[-1]
