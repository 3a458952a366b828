"""The estimate of live bytes, and the merges that `max_space` adds."""

import random
from unittest import mock

import pytest

import lsmkv
from tests.safety.harness.steps import short_merges_are_long

COUNT = 12_000 if lsmkv.compiled else 600

SURVIVORS = {
    "all": lambda number, rng: True,
    "a random half": lambda number, rng: rng.random() < 0.5,
    "a random twentieth": lambda number, rng: rng.random() < 0.05,
    "every twentieth": lambda number, rng: number % 20 == 0,
    "the newest tenth": lambda number, rng: number > 0.9 * COUNT,
}


def length(state):
    return sum(len(key) + len(value) for key, value in state.items())


@pytest.mark.parametrize("survives", SURVIVORS)
@pytest.mark.parametrize("sizes", [[10], [1000], [5, 5, 5, 200, 200, 6000]], ids=str)
def test_live_bytes_are_within_a_tenth(path, survives, sizes):
    rng = random.Random(0)
    state = {b"%08d" % number: bytes(rng.choice(sizes)) for number in range(COUNT)}
    with lsmkv.open(path, memtable_bytes=length(state) // 5, background=False) as db:
        db.update(state)
        for number, key in enumerate(list(state)):
            if not SURVIVORS[survives](number, rng):
                del state[key]
                db.delete(key)
            elif number % 7 == 0:
                db[key] = state[key] = bytes(rng.choice(sizes))
        assert db.stats()["live_bytes"] == pytest.approx(length(state), rel=0.1)
        db.flush()
        assert db.stats()["live_bytes"] == pytest.approx(length(state), rel=0.1)
        assert db.stats()["live_keys"] == pytest.approx(len(state), rel=0.1, abs=COUNT / 50)
        assert not any(step.reads for step in db.ledger())


@pytest.mark.parametrize("background", [True, False])
def test_max_space_bounds_the_files_at_a_cost_in_proportion(path, background):
    keys = [b"%08d" % number for number in range(COUNT // 4)]
    sizes = {}
    for max_space in (None, 2.0):
        options = {"memtable_bytes": 20 * COUNT, "background": background, "max_space": max_space}
        with lsmkv.open(path / str(max_space), "tiering:t=50", **options) as db:
            db.update(dict.fromkeys(keys, bytes(1000)))
            db.compact()
            for key in keys[len(keys) // 20 :]:
                db.delete(key)
            db.update(dict.fromkeys(keys[: len(keys) // 20], bytes(1000)))
            db.flush()
            sizes[max_space] = sum(db.stats()["file_bytes"]) / length(db)
            added = [step for step in db.ledger() if step.kind == "space"]
            assert bool(added) == bool(max_space)
            assert all(step.file_bytes < 1.2 * step.dropped_bytes for step in added)
    assert sizes[2.0] <= 2 and sizes[None] > 10


def test_indexes_alone_bring_on_no_merge(path):
    with lsmkv.open(path, max_space=1.1, memtable_bytes=800) as db:
        db.update({b"%03d" % number: b"" for number in range(500)})
        db.flush()
        assert {step.kind for step in db.ledger()} == {"flush"}


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("max_space", 1, ValueError),
        ("max_space", float("nan"), ValueError),
        ("max_space", "2", TypeError),
        ("timeout", -1, ValueError),
        ("timeout", None, TypeError),
    ],
)
def test_a_wrong_setting_is_named(path, option, value, error):
    with pytest.raises(error, match=option):
        lsmkv.open(path, **{option: value})


def settled(db):
    """The tables' bytes once the background work has ended, with no flush to prompt any."""
    db._engine._background.wait_until_idle()
    return sum(db.stats()["file_bytes"])


@pytest.mark.parametrize("how", ["one by one", "in a batch", "as a range"])
@pytest.mark.parametrize("options", [{}, {"sync": True}, {"background": False}], ids=str)
def test_deletes_count_against_max_space_at_once(path, how, options):
    keys = [b"%08d" % number for number in range(400)]
    with short_merges_are_long(), lsmkv.open(path, max_space=2.0, **options) as db:
        db.ingest((key, bytes(50_000)) for key in keys)
        with db.batch() as batch, mock.patch("lsmkv._engine.engine._MAX_TOMBSTONES", 0):
            for key in keys[20:] * (how != "as a range"):
                (batch if how == "in a batch" else db).delete(key)
            db.delete_range(keys[20] if how == "as a range" else b"z")
        assert settled(db) < 2.6 * 20 * 50_000
        assert list(db) == keys[:20]


def test_deletes_that_leave_the_store_within_max_space_bring_on_no_flush(path):
    with lsmkv.open(path, max_space=2.0) as db:
        db.ingest((b"%08d" % number, bytes(50_000)) for number in range(100))
        for number in range(-300, 40):
            db.delete(b"%08d" % number)
        settled(db)
        assert len(db.ledger()) == 1


def test_a_time_series_that_drops_its_oldest_data_stays_within_max_space(path):
    minute, window, ratios = 40, 10, []
    with (
        short_merges_are_long(),
        mock.patch("lsmkv._engine.engine._MAX_TOMBSTONES", 0),
        lsmkv.open(path, max_space=2.0, memtable_bytes=100_000) as db,
    ):
        for now in range(60):
            db.update({b"%04d %04d" % (now, at): bytes(500) for at in range(minute)})
            db.delete_range(None, b"%04d" % max(now + 1 - window, 0))
            ratios.append(settled(db) / (window * minute * 509))
    assert 1.5 < max(ratios) <= 2.05
