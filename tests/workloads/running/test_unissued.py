"""Operations that a target made due, and that the time limit kept from being issued."""

import time
from collections import Counter

import pytest

from tests.workloads.clock import Stalls, Steady, simulate_time
from tests.workloads.stores import DictStore
from workloads import Result, load, run, workload
from workloads._running import schedule
from workloads._ycsb.operations import NAMES, Operations


def run_on(kind, name="c", **properties):
    store = kind()
    load(store, workload(name))
    return run(store, workload(name, **{"operationcount": 0} | properties))


@pytest.fixture
def simulated(monkeypatch):
    simulate_time(monkeypatch)


def test_a_stall_that_reaches_the_time_limit_is_in_the_percentiles(simulated):
    result = run_on(Stalls, target=500, maxexecutiontime=4)
    assert (result.operations, result.unissued) == (1001, 999)
    # The stall lasts from 2 s to 4.5 s, and an operation is due every 2 ms until 4 s.
    waits = sorted([0] * 1000 + [4.5e6 - 2000 * number for number in range(1000, 2000)])
    expected = {"p75_us": waits[1499], "p99_us": waits[1979], "mean_us": sum(waits) / 2000}
    summary = result.summary()
    for row in summary["latency"], summary["by_operation"]["READ"]:
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=0.001)
    assert summary["by_operation"]["READ"]["outcomes"] == {"OK": 1001}
    lines = set(result.text().splitlines())
    assert {"[OVERALL], Target(ops/sec), 500.0", "[OVERALL], Unissued, 999"} <= lines


def test_each_unissued_operation_counts_under_its_own_kind(simulated):
    rows = run_on(Stalls, "a", target=5000, maxexecutiontime=2).summary()["by_operation"]
    batches = Operations(workload("a", operationcount=10_000), 0).run()
    kinds = [NAMES[operation[0]] for batch in batches for operation in batch]
    assert {name: row["unissued"] for name, row in rows.items()} == Counter(kinds[1001:])


@pytest.mark.parametrize(
    ("properties", "due"),
    [
        ({"target": 1000}, 100),
        ({"target": 8000}, 800),
        ({"target": 8000, "operationcount": 700}, 700),
        ({"target": 8000, "operationcount": 300}, 300),
        ({"target": 10**12}, 10**11),
        ({"target": 10**12, "operationcount": 10**9}, 10**9),
        ({}, 500),
    ],
)
def test_what_was_due_is_either_issued_or_unissued(simulated, properties, due):
    result = run_on(Steady, maxexecutiontime=0.1, **properties)
    issued = min(due, 500)  # the store's capacity
    assert (result.operations, result.unissued) == (issued, due - issued)


def test_threads_that_were_waiting_for_their_turn_lose_no_operation():
    class Slow(DictStore):
        def get(self, key):
            time.sleep(0.03)
            return super().get(key)

    result = run_on(Slow, "d", target=1000, maxexecutiontime=0.1, threadcount=4)
    assert result.operations + result.unissued == 100 and result.unissued > 50
    assert not result.failures


def test_unissued_operations_are_merged_across_processes(simulated):
    merged, part = Result(), run_on(Steady, target=8000, maxexecutiontime=0.1)
    merged._merge(part._dump())
    merged._merge(part._dump())
    assert (merged.operations, merged.unissued) == (1000, 600)


def test_counting_the_last_operations_does_not_lower_the_achieved_rate(simulated):
    paced = workload("c", target=1000)
    result = run(DictStore(), paced, progress=lambda _: schedule.time.sleep(1))
    assert result.throughput == pytest.approx(1000, rel=0.002)


def test_a_load_that_is_cut_short_says_so(simulated):
    with pytest.warns(UserWarning, match="cut the load short, after 10 of 1,000 records"):
        load(Steady(), workload("a", target=100, maxexecutiontime=0.1))
