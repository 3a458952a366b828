"""Small flushes in a row share one commit."""

import random

import pytest

import lsmkv
from tests.safety.harness.disk import Disk
from tests.safety.harness.simulation import lazy_thread
from tests.safety.harness.stores import image_of, lay_out, read_all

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


def test_they_write_one_manifest_and_no_power_cut_loses_them(folder, three_sealed):
    disk, db = three_sealed
    renames, images = [], []

    def before(operation, name):
        renames.extend([name] * (operation == "rename"))
        images.append(disk.power_cut(random.Random(len(images))))

    disk.before = before
    db.flush()
    disk.before = lambda *_: None
    assert (len(renames), db.stats()["steps"]) == (1, 3)
    assert all(read_all(lay_out(folder / "image", image)) == STATE for image in list(images))


def test_a_failed_sync_undoes_them_and_they_are_written_again(folder, three_sealed):
    disk, db = three_sealed
    disk.before = lambda operation, name: "EIO" if operation == "sync" and "table" in name else None
    with pytest.raises(lsmkv.StorageError):
        db.flush()
    assert (db.stats()["sealed_memtables"], db.stats()["depth"], dict(db)) == (3, 0, STATE)
    disk.before = lambda *_: None
    db.flush()
    assert [step.number for step in db.ledger()] == [1, 2, 3]
    assert "table-000001.lsmkv" not in image_of(disk.root)
    assert read_all(lay_out(folder / "image", disk.power_cut(random.Random(0)))) == STATE
