"""A large `delete_range` is a flush and a note in the manifest."""

import itertools
import random
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine import engine
from lsmkv._engine.background import disk_space
from lsmkv._engine.disk import headers
from lsmkv._internals import open_folder
from lsmkv._maintenance.check import check_store
from lsmkv._maintenance.repair import repair_store
from tests.safety.harness.steps import lazy_thread
from tests.safety.harness.stores import read_all
from tests.store.test_state_machine import scan_of

KEYS = [b"%04d" % number for number in range(300)]


@pytest.fixture(autouse=True)
def every_range_is_large():
    with mock.patch.object(engine, "_MAX_TOMBSTONES", 0):
        yield


def without(state, start, stop):
    return {k: v for k, v in state.items() if k < (start or b"") or (stop and k >= stop)}


def manifest_version(path):
    return headers.version_of((path / "manifest.lsmkv").read_bytes())


@pytest.mark.parametrize("seed", range(4 if lsmkv.compiled else 1))
def test_reads_agree_with_a_dict_and_each_step_merges_the_true_sizes(path, seed):
    rng = random.Random(seed)
    options = {"memtable_bytes": 900, "compression": "zstd" if seed & 1 else None}
    state = {}
    with lazy_thread(), lsmkv.open(path, ["auto:k=3", "tiering"][seed >> 1], **options) as db:
        for turn in range(80):
            written = dict.fromkeys(rng.sample(KEYS, 25), b"%d," % turn * 9)
            db.update(written)
            state |= written
            start, stop = (key if rng.random() < 0.9 else None for key in rng.sample(KEYS, 2))
            if turn % 3 and (start or stop):
                db.delete_range(start, stop)
                state = without(state, start, stop)
            bounds = rng.choice([None, start]), None, None, rng.random() < 0.5
            assert list(db.scan(*bounds)) == scan_of(state, *bounds)
            assert (len(db), db.get_many(KEYS)) == (len(state), list(map(state.get, KEYS)))
        db.flush()
        steps = db.ledger()
    assert any(step.staged_bytes for step in steps)
    for before, step in itertools.pairwise(steps):
        assert step.merged_bytes == sum([*before.sizes, step.length][step.start : step.stop])
        assert step.sizes[step.start] == step.merged_bytes - step.dropped_bytes
    assert read_all(path) == state


@pytest.fixture
def holed(path):
    """One table of 300 KB, of which a range hides all but the first and the last ten keys."""
    with lsmkv.open(path, "tiering:t=50") as db:
        db.update(dict.fromkeys(KEYS, bytes(1000)))
        db.compact()
        assert manifest_version(path) == headers.PLAIN
        db.delete_range(KEYS[10], KEYS[-10])
        yield db


def test_it_rewrites_nothing_and_scans_jump_over_it(holed):
    step = holed.ledger()[-1]
    assert (step.kind, step.merged_bytes) == ("delete_range", 0)
    assert list(holed) == list(reversed(holed))[::-1] == KEYS[:10] + KEYS[-10:]
    assert holed.ledger()[-1].block_reads < 40  # of 75 for each scan, and `list` makes two
    assert holed.stats()["live_keys"] == len(holed) == 20


def test_check_backup_and_repair_know_of_it(holed, path):
    holed.checkpoint(path.with_name("copy"))
    holed.close()
    assert check_store(open_folder(path)).damage == []
    assert repair_store(open_folder(path), str(path.with_name("repaired"))) == (20, [])
    for name in ("copy", "repaired"):
        assert list(read_all(path.with_name(name))) == KEYS[:10] + KEYS[-10:]
    (path / "manifest.lsmkv").unlink()
    _, (loss,) = repair_store(open_folder(path), str(path.with_name("guessed")))
    assert "the keys of a large delete_range are back" in loss


def test_only_a_store_that_holds_a_range_has_the_newer_format(holed, path):
    assert manifest_version(path) == headers.DELETED_RANGES
    holed.compact()
    assert (holed.stats()["sizes"], manifest_version(path)) == ([20 * 1004], headers.PLAIN)


def test_a_range_that_a_newer_one_contains_goes_and_too_many_bring_on_a_merge(holed):
    holed.delete_range(KEYS[9], KEYS[-9])
    assert holed.stats()["deleted_ranges"] == 1
    with mock.patch.object(disk_space, "_MAX_DELETED_RANGES", 3):
        counts = []
        for at in range(3):
            holed.delete_range(KEYS[at], KEYS[at + 1])
            holed.flush()
            counts.append(holed.stats()["deleted_ranges"])
    assert counts == [2, 3, 0]
    assert list(holed) == KEYS[3:9] + KEYS[-9:]


def test_bounds_longer_than_any_key_can_be_stored(holed, path):
    holed.delete_range(KEYS[0] + bytes(100_000), b"\xff" * 100_000)
    assert list(read_all(path)) == KEYS[:1]
