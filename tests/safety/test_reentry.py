"""A finalizer or a signal handler that uses the store in the middle of the store's own work."""

import gc
import threading
from unittest import mock

import pytest

import compaction
import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.table_build.table_job import TableJob
from lsmkv._engine.waiting import poll
from tests.safety.harness.steps import short_merges_are_long
from tests.safety.harness.stores import read_all


class Calling(compaction.Policy):
    """Calls `action` during each step, as a finalizer would if the collector ran there."""

    action = staticmethod(lambda: None)

    def choose(self, sizes, read_weight):
        self.action()
        return len(sizes) - 1, len(sizes)

    def get_state(self):
        return None

    def set_state(self, state):
        pass


def without_threads():
    unpatched = system._unpatched

    def refuse(*_):
        raise RuntimeError("can't start new thread")

    return mock.patch.object(
        system,
        "_unpatched",
        lambda module, name: refuse if name == "start_new_thread" else unpatched(module, name),
    )


@pytest.mark.parametrize("sync", [False, True])
def test_a_write_on_the_workers_thread_is_refused_while_a_caller_holds_the_lock(path, sync):
    policy, refusals = Calling(), []

    def delete():
        with pytest.raises(lsmkv.Error, match="during a step") as caught:
            db.delete(b"key")
        refusals.append(caught.value)

    with lsmkv.open(path, policy, sync=sync) as db:
        db[b"key"] = b"old"
        policy.action = delete
        db.modify(b"key", lambda _: db.flush() or b"new")
        policy.action = lambda: None
        assert len(refusals) == 1
    assert read_all(path) == {b"key": b"new"}


@pytest.mark.parametrize("options", [{}, {"sync": True}, {"background": False}], ids=str)
def test_finalizers_that_write_fail_no_other_call(path, options):
    written, threads = set(), set()

    class Garbage:
        def __init__(self, key):
            self.key, self.cycle = key, self

        def __del__(self):
            threads.add(threading.get_ident())
            try:
                db[self.key] = bytes(40)
            except lsmkv.Error:
                return
            written.add(self.key)

    thresholds = gc.get_threshold()
    with lsmkv.open(path, memtable_bytes=400, **options) as db:
        try:
            gc.set_threshold(7, 1, 1 << 30)
            for number in range(1500):
                Garbage(b"finalized %d" % number)
                db[b"%d" % number] = bytes(40)
                db.modify(b"count", lambda old: b"%d" % (int(old) + 1), b"0")
        finally:
            gc.set_threshold(*thresholds)
        gc.collect()
    assert written
    assert set(read_all(path)) == written | {b"count"} | {b"%d" % n for n in range(1500)}


def test_a_policy_may_write_to_another_store(path):
    policy = Calling()
    with lsmkv.open(path / "notes") as notes, lsmkv.open(path / "db", policy) as db:
        policy.action = lambda: notes.put(b"step", b"taken")
        db[b"key"] = b""
        db.flush()
        assert dict(notes) == {b"step": b"taken"}


def test_where_no_thread_can_start_a_handler_can_close_the_store_during_a_step(path):
    policy = Calling()
    with without_threads(), mock.patch.object(system, "pause", side_effect=AssertionError):
        db = lsmkv.open(path, policy)
        db[b"key"] = b"value"
        policy.action = db.close
        with pytest.raises(lsmkv.ClosedError):
            db.flush()
    with lsmkv.open(path, "auto") as db:
        assert dict(db) == {b"key": b"value"}


def test_where_no_thread_can_start_ctrl_c_in_a_step_reaches_the_program(path):
    policy = Calling()
    with without_threads(), lsmkv.open(path, policy, memtable_bytes=10) as db:
        policy.action = mock.Mock(side_effect=[KeyboardInterrupt, None])
        with pytest.raises(KeyboardInterrupt):
            db[b"key"] = bytes(20)
    assert read_all(path) == {b"key": bytes(20)}


def wait_until_the_worker_ends(db):
    assert poll(db._engine._background._scheduler.is_idle, 10)


def merge_two_flushes(db):
    for key, size in ((b"older", 100), (b"newer", 20)):
        db[key] = bytes(size)
        db.flush()


def test_a_step_that_ctrl_c_could_stop_begins_no_long_merge(path):
    with short_merges_are_long(), lsmkv.open(path, "brb:k=1", memtable_bytes=10) as db:
        merge_two_flushes(db)
        assert db.ledger()[-1].staged_bytes > 0
        wait_until_the_worker_ends(db)
        with without_threads():
            merge_two_flushes(db)
        assert db.ledger()[-1].staged_bytes == 0


def test_a_finalizer_in_a_long_merge_can_close_the_store_where_no_worker_can_start(path):
    write, closed = TableJob.write, threading.Event()

    def close_in_the_long_merge(job, run, *more):
        if len(run) > 1:
            wait_until_the_worker_ends(db)
            with without_threads():
                db.close()
            closed.set()
        return write(job, run, *more)

    with short_merges_are_long(), mock.patch.object(TableJob, "write", close_in_the_long_merge):
        db = lsmkv.open(path, "brb:k=1", memtable_bytes=10)
        db[b"older"] = bytes(100)
        db.flush()
        db[b"newer"] = bytes(20)
        assert closed.wait(10)
    with lsmkv.open(path, timeout=10) as db:
        assert dict(db) == {b"older": bytes(100), b"newer": bytes(20)}
