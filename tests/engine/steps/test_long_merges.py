"""Flushes go on beside long merges, and the ledger still tells the model's story."""

import errno
import itertools
import random
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import compaction
import lsmkv
from lsmkv._engine.disk.system import FileSystem
from lsmkv._engine.steps import worker
from lsmkv._engine.steps.long_merges import LongMerge
from lsmkv._engine.steps.new_table import NewTable
from lsmkv._engine.steps.worker import MOST_LONG_MERGES
from tests.safety.simulation import MergesBeneath, lazy_thread, short_merges_are_long
from tests.safety.stores import image_of, lay_out, names_of, read_all

RECORD = 12 + 88


def records(rng, count):
    return {rng.randbytes(12): bytes(88) for _ in range(count)}


@pytest.fixture
def gate():
    """Long merges wait until it is set."""
    gate = threading.Event()
    run = LongMerge.run

    def held(merge, inputs):
        assert gate.wait(60)
        run(merge, inputs)

    with short_merges_are_long(), mock.patch.object(LongMerge, "run", held):
        yield gate
        gate.set()


def wait_until(db, done):
    assert db._engine._coordinator.poll(lambda: done(db.stats()), 60)


@pytest.mark.parametrize("spec", ["auto:k=3", "brb:k=1", "exploring:k=3", "tiering", "beneath"])
def test_the_ledger_equals_the_model_and_every_byte_is_counted(path, spec):
    def policy():
        return MergesBeneath() if spec == "beneath" else compaction.policy(spec)

    state = records(random.Random(0), 400)
    with lazy_thread(), lsmkv.open(path, policy(), memtable_bytes=10 * RECORD) as db:
        for key, value in state.items():
            db[key] = value
            assert db[key] == value and db.get(b"absent") is None
        db.flush()
        steps, stats = db.ledger(), db.stats()
    run = compaction.simulate(policy(), [10 * RECORD] * 40)
    assert [step.depth for step in steps] == run.depths
    assert [step.merged_bytes for step in steps] == run.merge_costs
    assert [step.probes for step in steps] == [step.reads * step.depth for step in steps]
    assert sum(step.extra_probes for step in steps) > 0
    assert sum(s.file_bytes + s.staged_bytes for s in steps) == stats["written_bytes"]["table"]
    assert any(step.staged_bytes for step in steps) == (spec != "beneath")
    assert (stats["depth"], read_all(path)) == (run.depths[-1], state)
    assert len(names_of(image_of(path), "table")) == stats["depth"]


def test_with_overwrites_each_step_merges_the_true_sizes(path):
    rng = random.Random(1)
    state = {}
    with lazy_thread(), lsmkv.open(path, "auto:k=2", memtable_bytes=500) as db:
        for _ in range(400):
            key = b"%d" % rng.randrange(60)
            db[key] = state[key] = rng.randbytes(50)
        db.flush()
        steps = db.ledger()
    assert any(step.staged_bytes and step.dropped_bytes for step in steps)
    for before, step in itertools.pairwise(steps):
        assert step.merged_bytes == sum([*before.sizes, step.length][step.start : step.stop])
        assert step.sizes[step.start] == step.merged_bytes - step.dropped_bytes
    assert read_all(path) == state


def test_flushes_go_on_during_a_compaction_and_a_crash_then_loses_nothing(path, gate):
    rng = random.Random(2)
    state = {}
    with lsmkv.open(path, "bigtable:k=50", memtable_bytes=10**6, background=False) as db:
        for _ in range(3):
            state |= (more := records(rng, 300))
            db.update(more)
            db.flush()
    with (
        lsmkv.open(path, "tiering:t=50", memtable_bytes=RECORD) as db,
        ThreadPoolExecutor() as pool,
    ):
        compacting = pool.submit(db.compact)
        wait_until(db, lambda stats: stats["steps"] == 4)
        state |= (more := records(rng, 20))
        db.update(more)
        wait_until(db, lambda stats: stats["steps"] == 24)
        assert not compacting.done()
        assert (db.stats()["depth"], len(db.ledger())) == (23, 3)
        db.get(b"absent")
        killed = lay_out(path.with_name("killed"), image_of(path))
        gate.set()
        compacting.result()
        db.flush()
        last = db.ledger()[-1]
        assert (db.stats()["depth"], last.depth, last.probes, last.extra_probes) == (21, 21, 21, 2)
    with lsmkv.open(killed) as db:
        assert dict(db.scan()) == state


def test_the_merges_under_way_are_bounded(path, gate):
    state = records(random.Random(3), 40)
    with lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD) as db, ThreadPoolExecutor() as pool:
        writing = pool.submit(db.update, state)
        wait_until(db, lambda s: s["depth"] > MOST_LONG_MERGES and s["sealed_memtables"] == 4)
        assert not writing.done()
        assert db.stats()["depth"] == 1 + MOST_LONG_MERGES
        gate.set()
        writing.result()
    assert read_all(path) == state


def test_clear_does_not_finish_the_merges_that_it_makes_needless(path):
    with lazy_thread(), lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD) as db:
        db.update(records(random.Random(4), 7))
        db.clear()
        assert "abandoned" in {step.kind for step in db.ledger()}
        assert (db.stats()["sizes"], len(names_of(image_of(path), "table"))) == ([0], 1)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EIO])
def test_a_long_merge_that_fails_is_abandoned(path, number):
    write = NewTable._write

    def failing(table, run, *rest):
        if len(run) > 1:
            raise lsmkv.StorageError(number, "planted")
        return write(table, run, *rest)

    state = records(random.Random(5), 2)
    with lazy_thread(), lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD) as db:
        with mock.patch.object(NewTable, "_write", failing):
            db.update(state)
            with pytest.warns(RuntimeWarning, match="gave up a merge.*planted"):
                if number == errno.EIO:
                    with pytest.raises(lsmkv.StorageError):
                        db.flush()
                db.flush()
            with pytest.raises(lsmkv.StorageError, match="planted"):
                db.compact()
        assert [step.kind for step in db.ledger()] == ["flush", "abandoned", "abandoned"]
        db.compact()
        assert (db.stats()["depth"], dict(db.scan())) == (1, state)


def test_tiny_records_end_a_memtable_early_only_in_the_background(path):
    for background, flushes in [(True, 3), (False, 1)]:
        with (
            mock.patch("lsmkv._engine.write.pacing._LEAST_MOST_WRITES", 0),
            lsmkv.open(lay_out(path, {}), memtable_bytes=28_000, background=background) as db,
        ):
            db.update({b"%d" % number: b"" for number in range(1200)})
            db.flush()
            assert len(db.ledger()) == flushes


def test_a_program_that_never_closes_does_not_deepen_the_stack_for_ever(path):
    state = {}
    with lazy_thread() as threads:
        for key, value in records(random.Random(6), 40).items():
            db = lsmkv.open(path, "brb:k=1", memtable_bytes=2 * RECORD)
            db[key] = state[key] = value
            assert db.stats()["depth"] <= 17
            threads.clear()
            del db
    assert read_all(path) == state


def test_a_call_that_straddles_the_commit_is_not_left_to_free_the_inputs(path, gate, monkeypatch):
    freed_on = []
    map_file = FileSystem.map

    def watched(system, descriptor, offset, size, writable):
        mapping = map_file(system, descriptor, offset, size, writable)
        if not writable:
            weakref.finalize(mapping, lambda: freed_on.append(threading.get_ident()))
        return mapping

    monkeypatch.setattr(FileSystem, "map", watched)
    monkeypatch.setattr(worker, "_SLOW_TO_FREE", 0)
    monkeypatch.setattr(worker, "_GRACE_SECONDS", 60)
    with lsmkv.open(path, "brb:k=1", memtable_bytes=10 * RECORD) as db:
        for key, value in records(random.Random(0), 25).items():
            db[key] = value
        wait_until(db, lambda stats: not stats["sealed_memtables"])
        scan = db.scan()
        gate.set()
        wait_until(db, lambda _: len(list(path.glob("table-*"))) == 1)
        time.sleep(0.1)  # for the merge's thread to let go, if it would not wait
        del scan
        wait_until(db, lambda _: len(freed_on) == 2)
        assert threading.get_ident() not in freed_on
