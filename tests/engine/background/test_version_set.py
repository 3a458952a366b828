"""A stack is shown once it is durable, and a log is deleted once its writes are in tables."""

import random
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.background.compactor import Compactor
from tests.safety.harness.disk import Disk
from tests.safety.harness.steps import lazy_thread
from tests.safety.harness.stores import image_of, lay_out, names_of, read_all

STATE = {b"%d" % number: bytes(100) for number in range(3)}


@pytest.fixture
def three_sealed(folder):
    disk = Disk(folder / "disk", {})
    with (
        disk.installed(),
        lazy_thread(),
        lsmkv.open(disk.root, "tiering:t=9", memtable_bytes=100, sync=True) as db,
    ):
        db.update(STATE)
        assert db.stats()["sealed_memtables"] == 3
        yield disk, db
    disk.release()


def test_each_flush_is_durable_before_it_is_shown(folder, three_sealed):
    disk, db = three_sealed
    shown_and_durable = []

    def before(operation, name):
        if operation != "read" and db._holder.read_state is not None:
            image = disk.power_cut(random.Random(len(shown_and_durable)))
            shown_and_durable.append((len(db._holder.read_state.stack.tables), image))

    disk.before = before
    db.flush()
    disk.before = lambda *_: None
    assert {depth for depth, _ in shown_and_durable} == {0, 1, 2, 3}
    for depth, image in shown_and_durable:
        with lsmkv.open(lay_out(folder / "image", image), read_only=True) as survivor:
            assert dict(survivor) == STATE
            assert survivor.stats()["depth"] >= depth


def test_a_flush_whose_sync_failed_is_written_again_to_a_new_file(folder, three_sealed):
    disk, db = three_sealed
    disk.before = lambda operation, name: "EIO" if operation == "sync" and "table" in name else None
    with pytest.raises(lsmkv.StorageError):
        db.flush()
    assert db.stats()["sealed_memtables"] == 3
    assert dict(db) == STATE
    disk.before = lambda *_: None
    db.flush()
    assert [step.number for step in db.ledger()] == [1, 2, 3]
    assert "table-000001.lsmkv" not in image_of(disk.root)
    assert read_all(lay_out(folder / "image", disk.power_cut(random.Random(0)))) == STATE


def test_a_step_that_would_pass_an_unflushed_memtable_raises_and_deletes_no_log(three_sealed):
    disk, db = three_sealed
    flush = Compactor.flush

    def newest_first(compactor, _):
        flush(compactor, db._holder.read_state.sealed[0])

    with (
        mock.patch.object(Compactor, "flush", newest_first),
        pytest.raises(lsmkv.Error, match="whose writes are in no table"),
    ):
        db.flush()
    assert len(names_of(image_of(disk.root), "log")) == 3
    assert dict(db) == read_all(disk.root) == STATE
