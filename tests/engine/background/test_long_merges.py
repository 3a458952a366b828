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
from lsmkv._engine.background import freeing, version_set
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.disk.system import FileSystem
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.table_build.table_job import TableJob
from lsmkv._engine.waiting import poll
from tests.safety.harness.steps import MergesBeneath, lazy_thread, short_merges_are_long
from tests.safety.harness.stores import image_of, lay_out, names_of, read_all

RECORD = 12 + 88


def records(rng, count):
    return {rng.randbytes(12): bytes(88) for _ in range(count)}


@pytest.fixture
def gate():
    """Long merges wait until it is set."""
    gate = threading.Event()
    run = LongMerge.run

    def held(merge):
        gate.wait(60)  # a test that fails before it sets the gate must still close its store
        run(merge)

    with short_merges_are_long(), mock.patch.object(LongMerge, "run", held):
        yield gate
        gate.set()


def wait_until(db, done):
    assert poll(lambda: done(db.stats()), 60)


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
        wait_until(db, lambda _: not any(path.glob("log-*")))  # or one could vanish during the copy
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


def test_a_step_that_needs_the_long_merge_waits_and_so_do_the_writers(path, gate):
    state = records(random.Random(3), 40)
    with lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD) as db, ThreadPoolExecutor() as pool:
        writing = pool.submit(db.update, state)
        wait_until(db, lambda stats: stats["steps"] == 2 and stats["sealed_memtables"] == 4)
        assert not writing.done()
        assert db.stats()["depth"] == 2
        gate.set()
        writing.result()
    assert read_all(path) == state


@pytest.mark.parametrize(
    ("spec", "max_files", "limit"),
    [
        ("auto:k=3", None, 6),
        ("bigtable:k=2", None, 4),
        ("auto:k=3", 4, 4),
        ("auto:k=3", 3, 3),
        ("auto:k=6", 2, 2),
        ("tiering", 4, 4),
        ("read-balanced", 3, 3),
    ],
)
def test_no_read_meets_more_than_max_files(path, spec, max_files, limit):
    state = records(random.Random(7), 150)
    met = []
    options = {"memtable_bytes": 2 * RECORD, "max_files": max_files}
    with lazy_thread(), lsmkv.open(path, spec, **options) as db:

        def counted(manifest, tables, *rest):
            met.append(len(tables))
            return Stack(manifest, tables, *rest)

        with mock.patch.object(version_set, "Stack", counted):
            for key, value in state.items():
                db[key] = value
                db.get(b"absent")
            db.compact()
        steps = db.ledger()
    assert limit - 1 <= max(met) == max(step.tables for step in steps) <= limit
    overruled = any(step.kind == "max_files" for step in steps)
    assert overruled == (spec in ("auto:k=6", "tiering", "read-balanced"))
    assert read_all(path) == state


def test_with_max_files_at_k_the_background_store_is_the_model(path):
    with lazy_thread(), lsmkv.open(path, "auto:k=3", memtable_bytes=5 * RECORD, max_files=3) as db:
        for key, value in records(random.Random(8), 300).items():
            db[key] = value
            db.get(b"absent")
        db.flush()
        steps = db.ledger()
    run = compaction.simulate(compaction.policy("auto:k=3"), [5 * RECORD] * 60)
    assert [step.tables for step in steps] == run.depths
    assert [step.merged_bytes for step in steps] == run.merge_costs
    assert not any(step.extra_probes or step.staged_bytes for step in steps)


def test_a_store_that_opens_deeper_than_the_limit_comes_down_to_it(path):
    state = records(random.Random(9), 12)
    with lsmkv.open(path, "tiering:t=50", memtable_bytes=RECORD) as db:
        db.update(state)
    with short_merges_are_long(), lsmkv.open(path, max_files=3) as db:
        assert (db.stats()["depth"], dict(db.scan())) == (12, state)
        db[b"later"] = state[b"later"] = b"write"
        db.flush()
        assert (db.ledger()[-1].tables, dict(db.scan())) == (3, state)


@pytest.mark.parametrize("delay", [0, 0.001, 0.01])
def test_clear_beside_two_compactions_fails_neither_and_waits_for_neither(path, delay):
    write = TableJob._write

    def endless(table, run, *rest):
        assert len(run) == 1 or poll(lambda: table.cancelled or not db, 60)
        return write(table, run, *rest)

    with short_merges_are_long(), lsmkv.open(path, "bigtable:k=9", memtable_bytes=RECORD) as db:
        db.update(records(random.Random(10), 4))
        db.flush()
        with mock.patch.object(TableJob, "_write", endless), ThreadPoolExecutor() as pool:
            compactions = [pool.submit(db.compact) for _ in range(2)]
            time.sleep(delay)
            db.clear()
            assert [compaction.result() for compaction in compactions] == [None, None]
        assert not db


def test_clear_does_not_finish_the_merges_that_it_makes_needless(path):
    with lazy_thread(), lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD) as db:
        db.update(records(random.Random(4), 6))
        db.clear()
        assert "abandoned" in {step.kind for step in db.ledger()}
        assert (db.stats()["sizes"], len(names_of(image_of(path), "table"))) == ([0], 1)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EIO])
def test_a_long_merge_that_fails_is_abandoned(path, number):
    write = TableJob._write

    def failing(table, run, *rest):
        if len(run) > 1:
            raise lsmkv.StorageError(number, "planted")
        return write(table, run, *rest)

    state = records(random.Random(5), 2)
    with lazy_thread(), lsmkv.open(path, "brb:k=1", memtable_bytes=RECORD, max_files=3) as db:
        with mock.patch.object(TableJob, "_write", failing):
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
            mock.patch("lsmkv._engine.write.throttle._MIN_WRITE_LIMIT", 0),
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
            assert db.stats()["depth"] <= 2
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
    monkeypatch.setattr(freeing, "_SLOW_TO_FREE", 0)
    monkeypatch.setattr(freeing, "_GRACE_SECONDS", 60)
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
