"""Policies in a live store: swapping them, and the steps that reads bring on."""

import threading
import time

import pytest

import compaction
import lsmkv


class NeverMerges(compaction.Policy):
    read_aware = True

    def choose(self, sizes, read_weight):
        return len(sizes) - 1, len(sizes)


class WaitsToMergeAll(compaction.Policy):
    read_aware = True

    def __init__(self):
        self.asked, self.released = threading.Event(), threading.Event()

    def choose(self, sizes, read_weight):
        self.asked.set()
        assert self.released.wait(60)
        return 0, len(sizes)


def deep_store(path, depth=8, **options):
    db = lsmkv.open(path, "bigtable:k=50", memtable_bytes=1 << 16, **options)
    for number in range(depth):
        db.put(b"%d" % number, bytes(100))
        db.flush()
    return db


def test_a_new_store_uses_auto_and_a_swap_is_stored(tmp_path):
    with lsmkv.open(tmp_path) as db:
        assert db.policy.startswith("auto:k=")
        db.set_policy("greedy-dual:k=4")
    with lsmkv.open(tmp_path) as db:
        assert db.policy == "greedy-dual:k=4"


@pytest.mark.parametrize("name", compaction.policy_names())
def test_every_policy_takes_over_a_deep_stack(tmp_path, name):
    bounded = isinstance(compaction.policy(name), compaction.Bounded)
    with deep_store(tmp_path) as db:
        db.set_policy(f"{name}:k=2" if bounded else name)
        db.put(b"new", b"v")
        db.flush()
        assert db.ledger()[-1].policy == db.policy
        assert db.stats()["depth"] <= (2 if bounded else 9)
        assert len(db) == 9


@pytest.mark.parametrize("name", ["adaptive", "read-balanced", "doubling"])
@pytest.mark.parametrize("read", ["get", "scan"])
def test_reads_alone_make_a_deep_stack_shallow(tmp_path, name, read):
    with deep_store(tmp_path, background=False) as db:
        db.set_policy(name)
        for _ in range(500):
            getattr(db, read)(b"absent")
        steps = db.ledger()[8:]
        assert {(step.kind, step.length) for step in steps} == {("reads", 0)}
        assert len(steps) < 10
        assert db.stats()["depth"] <= 2
        assert len(db) == 8


def test_a_bounded_policy_gets_no_step_from_reads(tmp_path):
    with deep_store(tmp_path, background=False) as db:
        for _ in range(500):
            db.get(b"absent")
        assert len(db.ledger()) == 8


def test_a_policy_that_declines_is_asked_less_and_less(tmp_path):
    with deep_store(tmp_path, background=False) as db:
        db.set_policy(NeverMerges())
        for _ in range(16 * 31):
            db.get(b"absent")
        assert [step.read_weight / 4096 for step in db.ledger()[8:]] == [16, 32, 64, 128, 256]


def test_reads_do_not_wait_for_the_step_that_they_bring_on(tmp_path):
    policy = WaitsToMergeAll()
    with deep_store(tmp_path) as db:
        db.set_policy(policy)
        for _ in range(100):
            assert db.get(b"0") == bytes(100)
        assert policy.asked.wait(60)
        assert len(db) == 8 == db.stats()["depth"]
        policy.released.set()
        while db.stats()["depth"] > 1:
            time.sleep(0.001)


def test_a_stuck_step_holds_writers_back_and_lets_readers_through(tmp_path):
    policy = WaitsToMergeAll()
    with lsmkv.open(tmp_path, policy, memtable_bytes=100) as db:
        pairs = {b"%d" % number: bytes(100) for number in range(20)}
        writer = threading.Thread(target=db.update, args=[pairs])
        writer.start()
        while db.stats()["sealed_memtables"] < 4:
            time.sleep(0.001)
        writer.join(0.05)
        assert writer.is_alive()
        assert len(db) == db.stats()["sealed_memtables"] == 4
        policy.released.set()
        writer.join()
        assert dict(db.items()) == pairs
