import threading
import time
from collections import Counter

import msgpack
import pytest

from tests.workloads.stores import DictStore
from workloads import load, run, workload
from workloads._ycsb.operations import Operations

EVERYTHING = {
    "readproportion": 4,
    "updateproportion": 2,
    "insertproportion": 1,
    "scanproportion": 1,
    "readmodifywriteproportion": 2,
    "maxscanlength": 5,
    "fieldlength": 4,
    "operationcount": 10_000,
}


def loaded(w, kind=DictStore):
    store = kind()
    load(store, w)
    store.calls.clear()
    return store


def counts(result):
    return Counter({n: row["operations"] for n, row in result.summary()["by_operation"].items()})


def outcomes(result, name):
    return result.summary()["by_operation"][name]["outcomes"]


def test_load_inserts_its_range():
    store, seen = DictStore(), []
    w = workload("a", insertorder="ordered", recordcount=9000, insertstart=10, insertcount=5000)
    assert counts(load(store, w, progress=seen.append)) == {"INSERT": 5000}
    assert [key for _, key, _ in store.calls] == [b"user%d" % n for n in range(10, 5010)]
    assert seen[0] < seen[-1] == 5000


@pytest.mark.parametrize(
    "distribution", ["uniform", "zipfian", "latest", "hotspot", "exponential", "sequential", "zipf"]
)
def test_the_store_sees_the_operations_that_are_reported(distribution):
    w = workload("a", requestdistribution=distribution, **EVERYTHING)
    store = loaded(w)
    result = run(store, w)
    n = counts(result)
    assert (result.operations, result.failures) == (10_000, 0)
    expected = {"READ": 4, "UPDATE": 2, "INSERT": 1, "SCAN": 1, "READ-MODIFY-WRITE": 2}
    assert {name: count / 1000 for name, count in n.items()} == pytest.approx(expected, rel=0.1)
    changes = n["UPDATE"] + n["READ-MODIFY-WRITE"]
    calls = Counter(method for method, _, _ in store.calls)
    assert calls == {"get": n["READ"] + changes, "put": n["INSERT"] + changes, "scan": n["SCAN"]}
    assert {limit for method, _, limit in store.calls if method == "scan"} == {1, 2, 3, 4, 5}
    assert len(store.data) == 1000 + n["INSERT"]


@pytest.mark.parametrize("name", "de")
def test_inserted_records_are_requested_too(name):
    w = workload(name, operationcount=5000, maxscanlength=1)
    store = loaded(w)
    old = set(store.data)
    assert run(store, w).failures == 0
    assert {key for method, key, _ in store.calls if method != "put"} - old


def test_far_more_inserts_expected_than_records_loaded():
    w = workload("e", recordcount=2, operationcount=10**12, maxexecutiontime=0.2)
    result = run(loaded(w), w)
    assert result.operations and not result.failures


def test_the_seed_decides_every_call():
    def calls(seed, **more):
        w = workload("a", **EVERYTHING, **more)
        store = loaded(w)
        run(store, w, seed=seed)
        return store.calls

    assert calls(1) == calls(1) == calls(1, maxexecutiontime=100) != calls(2)


@pytest.mark.parametrize(("everything", "changed", "gets"), [(False, 1, 1), (True, 10, 0)])
def test_writeallfields(everything, changed, gets):
    w = workload("a", readproportion=0, operationcount=1, writeallfields=everything)
    store = loaded(w)
    before = dict(store.data)
    run(store, w, seed=1)
    *reads, (_, key, record) = store.calls
    old, new = msgpack.unpackb(before[key]), msgpack.unpackb(record)
    assert (sum(old[name] != new[name] for name in old), len(reads)) == (changed, gets)


def test_a_missing_record_is_a_failure_unless_the_workload_deletes():
    assert run(DictStore(), workload("a")).failures == 1000
    w = workload("a", deleteproportion=0.5, dataintegrity=True, scanproportion=0.1, maxscanlength=3)
    store = loaded(w)
    result = run(store, w)
    assert outcomes(result, "READ")["NOT_FOUND"] > 0 == result.failures
    deleted = {key for method, key, _ in store.calls if method == "delete"}
    assert len(store.data) == 1000 - len(deleted) < 1000


@pytest.mark.parametrize(("readallfields", "caught"), [(True, 1), (False, 0.1)])
def test_dataintegrity_checks_the_fields_that_are_read(readallfields, caught):
    w = workload("c", dataintegrity=True, readallfields=readallfields)
    store = loaded(w)
    assert run(store, w).failures == 0
    store.data.update({key: record[:-1] + b"!" for key, record in store.data.items()})
    result = run(store, w)
    assert result.failures == outcomes(result, "READ")["UNEXPECTED_STATE"]
    assert result.failures == pytest.approx(1000 * caught, abs=30)


@pytest.mark.parametrize("damage", [lambda r: r[:-1] + b"!", lambda r: b"\xc1", lambda r: r[:50]])
def test_dataintegrity_covers_every_operation_that_reads(damage):
    w = workload("a", dataintegrity=True, **EVERYTHING | {"operationcount": 500})
    assert run(loaded(w), w).failures == 0
    store = loaded(w)
    store.data.update({key: damage(record) for key, record in store.data.items()})
    result = run(store, w)
    for name in "READ", "UPDATE", "SCAN", "READ-MODIFY-WRITE":
        assert outcomes(result, name)["UNEXPECTED_STATE"] > counts(result)[name] / 2


@pytest.mark.parametrize("spoil", [lambda rows: rows[1:], lambda rows: rows + rows[:1]])
def test_dataintegrity_checks_the_keys_of_a_scan(spoil):
    class Careless(DictStore):
        def scan(self, start, stop, limit):
            return spoil(super().scan(start, stop, limit))

    w = workload("e", dataintegrity=True, operationcount=50, insertproportion=0, maxscanlength=5)
    assert run(loaded(w, Careless), w).failures == 50


def test_the_read_share_shifts_in_phases():
    w = workload("shifting", recordcount=10, operationcount=12_000, readphases="0,0.9,0.3")
    store = loaded(w)
    run(store, w)
    reads = [method == "get" for method, _, _ in store.calls]
    shares = [sum(reads[at : at + 4000]) / 4000 for at in (0, 4000, 8000)]
    assert shares == pytest.approx([0, 0.9, 0.3], rel=0.08)


def test_shares_together_perform_what_one_store_would():
    def performed(share, shares):
        source = Operations(workload("d", insertstart=5, **EVERYTHING), 3, share, shares)
        return [op[:3] for phase in (source.load(), source.run()) for b in phase for op in b]

    parts = [performed(share, 3) for share in range(3)]
    assert sorted(op for part in parts for op in part) == sorted(performed(0, 1))
    keys = [{key for _, key, _ in part} for part in parts]
    assert sum(map(len, keys)) == len(set.union(*keys))


def test_threads_never_read_a_record_before_its_insert():
    threads = set()

    class SlowToWrite(DictStore):
        def put(self, key, value):
            threads.add(threading.get_ident())
            time.sleep(0.0003)
            with lock:
                super().put(key, value)

    lock = threading.Lock()
    w = workload("d", recordcount=20, operationcount=5000, threadcount=4)
    store = loaded(w, SlowToWrite)
    threads.clear()
    result = run(store, w)
    assert (result.operations, result.failures, len(threads)) == (5000, 0, 4)
    assert len(store.data) == 20 + counts(result)["INSERT"]


@pytest.mark.parametrize("threads", [1, 4])
def test_an_error_from_the_store_ends_the_run(threads):
    class Full(DictStore):
        def put(self, key, value):
            raise OSError("no room")

    with pytest.raises(OSError, match="no room"):
        run(Full(), workload("d", operationcount=10**12, threadcount=threads))


def test_a_run_needs_an_end():
    with pytest.raises(ValueError, match="operationcount or maxexecutiontime"):
        run(DictStore(), workload("c", operationcount=0))


@pytest.mark.parametrize("threads", [1, 30])
def test_target_and_time_limit(threads):
    w = workload("c", operationcount=0, target=100, maxexecutiontime=0.3, threadcount=threads)
    result = run(DictStore(), w)
    assert 0 < result.operations <= 30
    assert result.seconds >= 0.3


def test_with_a_target_a_stall_is_charged_to_the_operations_that_it_delays():
    class Stalls(DictStore):
        def get(self, key):
            if not self.calls:
                time.sleep(0.2)
            return super().get(key)

    def median(**properties):
        result = run(Stalls(), workload("c", operationcount=100, **properties))
        return result.summary()["by_operation"]["READ"]["p50_us"]

    assert median() < 10_000 and median(target=1000) > 140_000
