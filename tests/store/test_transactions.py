"""Transactions are serializable, see their own writes, and leave other writers free."""

import asyncio
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import lsmkv
from tests.safety.harness.processes import output_of
from tests.safety.harness.stores import read_all
from tests.store.test_state_machine import scan_of


class Abort(Exception):
    pass


@pytest.fixture
def db(path):
    with lsmkv.open(path, memtable_bytes=500) as db:
        yield db


@pytest.mark.parametrize("options", [{}, {"sync": True}, {"compression": "zstd"}], ids=str)
def test_transfers_on_four_threads_lose_no_money(path, options):
    accounts = [b"account %d" % number for number in range(5)]

    def transfer(seed):
        rng = random.Random(seed)
        for _ in range(60):
            payer, payee = rng.sample(accounts, 2)
            with suppress(Abort), db.transaction() as t:
                t[payer] = b"%40d" % (int(t[payer]) - 7)
                if rng.random() < 0.2:
                    raise Abort
                t.modify(payee, lambda balance: b"%40d" % (int(balance) + 7))
            assert sum(map(int, db.get_many(accounts))) == 500

    with lsmkv.open(path, memtable_bytes=2000, **options) as db, ThreadPoolExecutor(4) as pool:
        db.update(dict.fromkeys(accounts, b"100"))
        list(pool.map(transfer, range(4)))
    balances = list(map(int, read_all(path).values()))
    assert sum(balances) == 500 and set(balances) != {100}


@pytest.mark.parametrize("seed", range(3 if lsmkv.compiled else 1))
def test_gets_and_scans_see_its_own_writes_as_a_dict_does(db, seed):
    rng = random.Random(seed)
    keys = [b"%02d" % number for number in range(90)]
    committed = {}
    for turn in range(60):
        state = dict(committed)
        with suppress(Abort), db.transaction() as t:
            for _ in range(rng.randrange(12)):
                at = rng.randrange(len(keys) - 40)
                if rng.random() < 0.2:
                    t.delete_range(keys[at], keys[at + 40])
                    state = {k: v for k, v in state.items() if not keys[at] <= k < keys[at + 40]}
                else:
                    written = dict.fromkeys(rng.sample(keys, 5), b"%d" % turn)
                    t.update(written)
                    state |= written
                assert t.get(keys[at]) == state.get(keys[at])
                if rng.random() < 0.5:
                    bounds = rng.choice([None, keys[at]]), None, None, rng.random() < 0.5
                    assert list(t.scan(*bounds)) == scan_of(state, *bounds)
                    assert (len(t), t.get_many(keys)) == (len(state), list(map(state.get, keys)))
            assert dict(db.scan()) == committed
            if rng.random() < 0.3:
                raise Abort
            committed = state
        assert dict(db.scan()) == committed


def test_views_of_a_transaction_and_transactions_of_views(db):
    with db.transaction() as t:
        t.prefixed(b"a/")[b"key"] = b"1"
        t.objects(json).prefixed("b/")["key"] = [2]
    with db.prefixed(b"b/").objects(json).transaction() as t:
        t.modify("key", lambda old: [*old, 3])
        assert dict(t) == {"key": [2, 3]}
    with pytest.raises(Abort), db.prefixed(b"a/").transaction() as t:
        t.clear()
        assert not t
        raise Abort
    assert dict(db) == {b"a/key": b"1", b"b/key": b"[2, 3]"}


BYPASSES = {
    "put": lambda db: db.put(b"key", b"bypass"),
    "modify": lambda db: db.modify(b"key", lambda _: b"bypass"),
    "batch": lambda db: db.objects().batch().__enter__().put("key", 1) or db.update({b"key": b""}),
    "clear": lambda db: db.clear(),
    "delete_range": lambda db: db.delete_range(b"a"),
    "ingest": lambda db: db.ingest([(b"key", b"bypass")]),
    "transaction": lambda db: db.transaction().__enter__(),
}


@pytest.mark.parametrize("bypass", BYPASSES)
def test_a_write_that_bypasses_it_on_its_thread_is_refused(db, bypass):
    db[b"key"] = b"old"
    with db.transaction() as t:
        t[b"key"] += b", changed"
        with pytest.raises(lsmkv.Error, match="write through the transaction"):
            BYPASSES[bypass](db)
        db.sync()
    assert dict(db) == {b"key": b"old, changed"}


def test_another_asyncio_task_gets_an_error_and_no_update_is_lost(db):
    async def increment():
        with db.transaction() as t:
            count = int(t.get(b"count", b"0"))
            await asyncio.sleep(0)
            t[b"count"] = b"%d" % (count + 1)

    async def both():
        return await asyncio.gather(increment(), increment(), return_exceptions=True)

    first, second = asyncio.run(both())
    assert first is None and isinstance(second, lsmkv.Error)
    assert db[b"count"] == b"1"


def test_other_writers_wait_and_readers_do_not(db):
    began = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        with db.transaction() as t:
            t[b"key"] = b"first"
            writing = pool.submit(lambda: began.set() or db.modify(b"key", lambda old: old + b"!"))
            assert began.wait(10) and pool.submit(db.get, b"key").result() is None
            assert not writing.done()
        assert writing.result() == b"first!"


def test_it_cannot_be_used_outside_its_block(db):
    with pytest.raises(AttributeError, match=r"with db\.transaction"):
        db.transaction().put(b"key", b"")
    with db.transaction() as t:
        t[b"key"] = b""
        scan = t.scan()
        with pytest.raises(TypeError, match="atomic already"):
            t.prefixed(b"p").batch()
    for use in (lambda: t.put(b"a", b""), lambda: t[b"key"], t.popitem, lambda: next(scan)):
        with pytest.raises(lsmkv.ClosedError):
            use()
    with lsmkv.open(db.path, read_only=True) as reader, pytest.raises(lsmkv.ReadOnlyError):
        reader.transaction().__enter__()


def test_a_store_that_closes_under_it_commits_nothing(db):
    with pytest.raises(lsmkv.ClosedError), db.transaction() as t:
        t[b"key"] = b""
        db.close()
    assert read_all(db.path) == {}


@pytest.mark.parametrize("per_transaction", [1, 600])
def test_a_queue_popped_after_a_write_does_not_pass_what_it_has_held(path, per_transaction):
    count = 600
    with lsmkv.open(path, "bigtable:k=99", memtable_bytes=30_000, background=False) as db:
        queue = {b"q%0400d" % number: b"" for number in range(count)}
        db.update(queue)
        db.flush()
        popped = []
        for _ in range(count // per_transaction):
            with db.transaction() as t:
                for _ in range(per_transaction):
                    t[b"popped"] = b"%d" % len(popped)
                    popped.append(b"q" + t.prefixed(b"q").popitem()[0])
        assert popped == list(queue)
        blocks = sum(step.block_reads for step in db.ledger())
        assert blocks < 8 * count  # passing them all each time would read 30 or more for each


def test_real_ctrl_c_at_any_moment_leaves_other_writers_free(path):
    script = """
        import random, signal
        from concurrent.futures import ThreadPoolExecutor
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with lsmkv.open(path, memtable_bytes=3000) as db, ThreadPoolExecutor(1) as pool:
            db.update({b"a": b"0", b"b": b"0"})
            for _ in range(300):
                try:
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(0.00005, 0.0005))
                    while True:
                        with db.prefixed(b"").transaction() as t:
                            t[b"a"] = t[b"b"] = b"%d" % (int(t[b"a"]) + 1)
                except KeyboardInterrupt:
                    if lsmkv.compiled:  # plain Python lets go only with the exception
                        pool.submit(db.put, b"other", b"").result(10)
                pool.submit(db.put, b"other", b"").result(10)
                assert db[b"a"] == db[b"b"]
    """
    assert output_of(path, script) == []
