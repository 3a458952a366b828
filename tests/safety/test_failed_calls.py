"""What a call that has raised leaves behind, and what later calls may assume."""

import random
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.disk import system
from tests.safety.harness.disk import Disk
from tests.safety.harness.steps import lazy_thread
from tests.safety.harness.stores import lay_out, read_all


@pytest.fixture
def disk(folder):
    disk = Disk(folder / "disk", {})
    with disk.installed():
        yield disk
    disk.release()


def fail(disk, failing=None, file=""):
    """Make that operation fail from now on, or with no arguments, none."""
    disk.before = lambda operation, name: "EIO" if operation == failing and file in name else None


def contents_after_power_cuts(disk):
    images = [disk.power_cut(random.Random(seed)) for seed in range(12)]
    return [read_all(lay_out(disk.root.parent / "image", image)) for image in images]


def test_a_compact_that_has_raised_does_not_run_later(disk):
    with lazy_thread(), lsmkv.open(disk.root, "tiering:t=9", memtable_bytes=10) as db:
        db[b"sealed"] = bytes(20)
        fail(disk, "create", "table")
        with pytest.raises(lsmkv.StorageError):
            db.compact()
        fail(disk)
        db.flush()
        assert [step.kind for step in db.ledger()] == ["flush"]


def test_a_close_that_does_not_repeat_a_known_error_syncs_the_logs(disk):
    db = lsmkv.open(disk.root)
    db[b"key"] = b"value"
    fail(disk, "create", "table")
    with pytest.raises(lsmkv.StorageError):
        db.flush()
    db.close()
    assert contents_after_power_cuts(disk) == [{b"key": b"value"}] * 12


def test_a_failed_fsync_of_a_log_is_not_tried_again_by_close(disk):
    db = lsmkv.open(disk.root)
    db[b"key"] = b"value"
    fail(disk, "sync", "log")
    with pytest.raises(lsmkv.StorageError):
        db.sync()
    fail(disk, "create", "table")
    with pytest.raises(lsmkv.StorageError, match="earlier sync"):
        db.close()


def test_a_close_does_not_return_when_an_overlapping_one_has_given_up(disk):
    db = lsmkv.open(disk.root)
    db[b"key"] = b"value"

    def give_up(*_):
        pause.side_effect = None
        db.__exit__(KeyboardInterrupt)

    with (
        lazy_thread() as threads,
        mock.patch.object(system, "pause", wraps=lambda *_: threads.pop()()) as pause,
    ):
        pause.side_effect = give_up
        with pytest.raises(lsmkv.ClosedError):
            db.close()


def test_a_put_that_raised_does_not_come_back_in_a_range_that_was_deleted(disk):
    with lsmkv.open(disk.root, sync=True) as db:
        db[b"a"] = b""
        fail(disk, "sync", "log")
        with pytest.raises(lsmkv.StorageError):
            db[b"key"] = b"refused"
        fail(disk)
        db.delete_range(b"k", b"l")
        assert read_all(disk.root) == {b"a": b""}
