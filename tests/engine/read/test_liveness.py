"""Counting a store's keys, exactly and by estimate."""

import random

import pytest

import lsmkv


def test_len_reads_nothing_once_all_records_are_in_one_table(path):
    with lsmkv.open(path, background=False) as db:
        db.update({b"%d" % number: b"" for number in range(300)})
        db.delete(b"7")
        db.delete(b"absent")
        db.flush()
    with lsmkv.open(path) as db, db.snapshot() as before:
        assert len(db) == len(db.objects()) == db.stats()["live_keys"] == 299
        db.delete(b"8")
        assert len(before) == 299
        assert db._holder.current().stack.counters.block_reads == 0
        assert len(db) == 298
        assert len(db.prefixed(b"29")) == 11


@pytest.mark.parametrize("policy", ["brb:k=1", "brb:k=3", "tiering:t=2"])
def test_len_is_right_after_every_step(path, policy):
    """It relies on the oldest table having no tombstones."""
    rng, keys = random.Random(0), set()
    with lsmkv.open(path, policy) as db:
        for turn in range(40):
            for _ in range(10):
                key = b"%d" % rng.randrange(30)
                if turn % 10 == 0 or rng.random() < 0.5:
                    db.delete(key)
                    keys.discard(key)
                else:
                    db[key] = b""
                    keys.add(key)
            db.flush()
            assert len(db) == len(keys)
            if turn % 10 == 9:
                db.clear()
                keys.clear()
