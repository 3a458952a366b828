"""What a call that has raised leaves behind, and what later calls may assume."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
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


@pytest.mark.parametrize("ended_by", ["Ctrl-C three times", "another thread's close"])
def test_a_clear_that_has_raised_does_not_take_effect_later(disk, ended_by):
    db = lsmkv.open(disk.root)
    db[b"key"] = b"value"
    installing, may_install = threading.Event(), threading.Event()
    closer = threading.Thread(target=db.__exit__, args=[KeyboardInterrupt])
    caller, pauses = threading.get_ident(), []

    def hold_the_manifest(operation, _):
        if operation == "rename":
            installing.set()
            may_install.wait(10)

    def pause(*_):
        time.sleep(0.001)
        if installing.is_set() and threading.get_ident() == caller:
            pauses.append(None)
            if "Ctrl-C" in ended_by and len(pauses) <= 3 and not may_install.is_set():
                raise KeyboardInterrupt
            if "close" in ended_by and len(pauses) == 1:
                closer.start()
                while db._engine._state.phase.name != "CLOSED":
                    time.sleep(0.001)
            if len(pauses) == 10:
                may_install.set()

    disk.before = hold_the_manifest
    with mock.patch.object(system, "pause", pause):
        with pytest.raises((KeyboardInterrupt, lsmkv.ClosedError)):
            db.clear()
        when_it_raised = read_all(disk.root)
        may_install.set()
        closer.join() if "close" in ended_by else db.close()
    assert read_all(disk.root) == when_it_raised


@pytest.mark.parametrize(
    "stopped_at",
    [("create", "table"), ("remove", "log")],
    ids=["before the install", "after the install"],
)
def test_a_waiter_takes_over_the_step_of_a_caller_that_ctrl_c_has_stopped(disk, stopped_at):
    """With no thread to be had, the first caller takes the step itself."""
    waiting, other_flush = threading.Event(), []

    def interrupt_once_another_waits(operation, name):
        if (operation, name.partition("-")[0]) == stopped_at and not other_flush:
            other_flush.append(pool.submit(db.flush))
            waiting.wait(10)
            raise KeyboardInterrupt

    with (
        ThreadPoolExecutor(1) as pool,
        mock.patch.object(system, "try_start_thread", return_value=False),
        mock.patch.object(system, "pause", lambda *_: waiting.set() or time.sleep(0.001)),
        lsmkv.open(disk.root) as db,
    ):
        db[b"key"] = b"value"
        disk.before = interrupt_once_another_waits
        with pytest.raises(KeyboardInterrupt):
            db.flush()
        other_flush[0].result(timeout=5)
        assert db.stats()["depth"] == 1


def test_a_put_does_not_retry_a_failing_read_step_for_ever(disk):
    """With no thread to be had, each retry has failed again by the time that it returns."""
    tries = []

    def fail_tables(operation, name):
        if operation == "create" and "table" in name:
            tries.append(name)
            return "EIO" if len(tries) < 100 else None
        return None

    with (
        mock.patch.object(system, "try_start_thread", return_value=False),
        lsmkv.open(disk.root, "read-balanced", memtable_bytes=100) as db,
    ):
        for key, size in ((b"a", 2000), (b"b", 10)):
            db[key] = bytes(size)
            db.flush()
        disk.before = fail_tables
        while not tries:
            db.get(b"a")
        with pytest.raises(lsmkv.StorageError):
            db[b"c"] = b""
        fail(disk)
