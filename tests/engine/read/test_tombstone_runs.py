"""Scans that jump over deleted keys."""

import random

import pytest

import lsmkv
from tests.store.test_state_machine import scan_of


def random_scan(rng, key):
    start, stop = (key() if rng.random() < 0.3 else None for _ in range(2))
    return start, stop, rng.choice([None, b"a", b"b", b"\xff"]), rng.random() < 0.5


@pytest.mark.parametrize("seed", range(6 if lsmkv.compiled else 1))
def test_scans_among_runs_of_deletes_agree_with_a_dict(path, seed):
    rng = random.Random(seed)
    keys = [bytes([queue, n // 2]) + bytes(n % 2) for queue in b"ab\xff" for n in range(100)]
    model = {}
    snapshots, unfinished = [], []
    memtable_bytes = rng.choice([2000, 20_000, 1 << 20])
    with lsmkv.open(path, "bigtable:k=9", memtable_bytes=memtable_bytes, background=False) as db:
        for turn in range(1200 if lsmkv.compiled else 500):
            at, chance = rng.randrange(len(keys)), rng.random()
            if chance < 0.15:
                for key in keys[at : at + rng.randrange(80)]:
                    db.delete(key)
                    model.pop(key, None)
            elif chance < 0.55:
                db[keys[at]] = model[keys[at]] = b"%d" % turn
            elif chance < 0.57:
                snapshots.append((db.snapshot(), dict(model)))
            elif chance < 0.58:
                db.flush()
            elif chance < 0.585:
                db.delete_range(keys[at // 2], keys[at])
                model = {k: v for k, v in model.items() if not keys[at // 2] <= k < keys[at]}

            source, state = rng.choice(snapshots) if snapshots and turn % 5 == 0 else (db, model)
            bounds = random_scan(rng, lambda: rng.choice(keys))
            unfinished.append((source.scan(*bounds), iter(scan_of(state, *bounds))))
            scan, expected = unfinished[-1 if rng.random() < 0.8 else 0]
            for _ in range(rng.choice([1, 1, 3, 300])):
                assert next(scan, None) == next(expected, None), turn
            del unfinished[:-20]


def blocks_read(db):
    return db._holder.current().stack.counters.block_reads


def store_with_tombstones(path, keys):
    db = lsmkv.open(path, "bigtable:k=99", background=False)
    db[b"~"] = b""
    db.flush()  # the oldest file would keep no tombstones
    for key in keys:
        db.delete(key)
    db.flush()
    return db


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_seeks_again_only_to_leave_a_long_run_of_tombstones(path, reverse):
    keys = [b"%050d" % number for number in range(6000)]
    live = [*keys[:1000:17], keys[-1]]
    with store_with_tombstones(path, keys) as db:
        db.update(dict.fromkeys(live, b""))
        costs = []
        for _ in range(2):
            before = blocks_read(db)
            assert list(db.scan_keys(stop=b"~", reverse=reverse)) == sorted(live, reverse=reverse)
            costs.append(blocks_read(db) - before)
        assert costs[1] < 0.6 * costs[0]  # a seek for each short run would read 120 more


def test_a_reader_keeps_its_gaps_when_it_refreshes(path):
    keys = [b"%0500d" % number for number in range(800)]
    with store_with_tombstones(path, keys) as db, lsmkv.open(path, read_only=True) as reader:
        assert next(iter(reader)) == b"~"
        for key in keys[5], keys[700], keys[6]:
            db[key] = b""
            reader.refresh()
            assert next(iter(reader)) == key
            db.delete(key)
            reader.refresh()
            assert next(iter(reader)) == b"~"
        assert blocks_read(reader) < 30  # of 100
        db[keys[400]] = b""
        db.flush()  # so that the reader finds the put in no log
        reader.refresh()
        assert next(iter(reader)) == keys[400]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("newest_first", [False, True])
def test_taking_from_a_queue_does_not_pass_what_it_has_held(path, reverse, newest_first):
    def key(queue, number):
        return queue + b"%0500d" % (10**6 - number if reverse != newest_first else number)

    queues = [b"a", b"b", b"c"]
    deleted = [key(queue, number) for number in range(1600) for queue in queues]
    with store_with_tombstones(path, deleted) as db:  # 200 blocks of them for each queue
        for queue in queues:
            assert not list(db.scan(prefix=queue, reverse=reverse))
        for number in range(1600, 1700):
            for queue in queues:
                db.put(key(queue, number), b"")
                taken = list(db.scan_keys(prefix=queue, reverse=reverse, limit=1))
                assert taken == [key(queue, number)]
                db.delete(taken[0])
                assert not list(db.scan(prefix=queue, reverse=reverse))
            if number == 1650:
                db.flush()
        blocks = sum(step.block_reads for step in db.ledger())
        assert 500 < blocks < 600 + 600 * 8  # all of them once, and then not 200 for each scan


def test_thousands_of_queues_each_keep_their_gap(path):
    count, held = 3000 if lsmkv.compiled else 700, 20
    prefixes = [b"%05d" % number for number in range(count)]
    deleted = [prefix + b"%0250d" % number for prefix in prefixes for number in range(held)]
    random.Random(0).shuffle(prefixes)
    with store_with_tombstones(path, deleted) as db:
        db.update({prefix + b"live": b"" for prefix in prefixes})
        costs = []
        for _ in range(3):
            before = blocks_read(db)
            for prefix in prefixes:
                assert list(db.scan_keys(prefix=prefix, limit=1)) == [prefix + b"live"]
            costs.append(blocks_read(db) - before)
        assert costs[2] == costs[1] < 0.85 * costs[0]

        revived = random.Random(1).sample(deleted, 4 * count)  # more than are worth a split
        db.update(dict.fromkeys(revived, b""))
        expected = sorted([*revived, *(prefix + b"live" for prefix in prefixes)])
        firsts = {key[:5]: key for key in reversed(expected)}
        assert {p: next(db.scan_keys(prefix=p)) for p in prefixes} == firsts
