"""A disk that really fills, and the simulated one for what a real one cannot be made to do."""

import errno
import gc
import os
import random
import resource
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.disk import system
from lsmkv._internals import open_folder
from lsmkv._maintenance.repair import repair_store
from tests.safety.harness.disk import Disk
from tests.safety.harness.small_disk import run_on_a_small_disk, take_all_space, tmpfs
from tests.safety.harness.steps import MergesBeneath, short_merges_are_long
from tests.safety.harness.stores import image_of, lay_out, names_of, read_all


def maps():
    return Path("/proc/self/maps").read_text().splitlines()


@contextmanager
def collector_off():
    """Space must come back without it."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def small_tmpfs(folder):
    """Yields the error to expect, and a function that makes room."""
    with tmpfs(folder, "1m"):
        (folder / "ballast").write_bytes(bytes(800_000))
        yield errno.ENOSPC, (folder / "ballast").unlink


@contextmanager
def file_size_limit(folder):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        yield errno.EFBIG, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("ignore:.*has no room")
@pytest.mark.parametrize("limit", [small_tmpfs, file_size_limit])
@pytest.mark.parametrize(
    "options",
    [
        {"memtable_bytes": 20_000},  # a merge fills the disk
        {"memtable_bytes": 20_000, "background": False, "read_mode": "pread"},
        {},  # the log does
        {"read_mode": "pread"},
        {"sync": True},
    ],
    ids=str,
)
def test_a_disk_that_fills_and_then_has_room(folder, limit, options):
    rng = random.Random(0)
    state = {}
    with limit(folder) as (number, make_room):
        with lsmkv.open(folder / "db", "brb:k=1", **options) as db:
            with pytest.raises(lsmkv.StorageError, match=os.strerror(number)) as caught:
                for key in (b"%d" % index for index in range(2000)):
                    value = rng.randbytes(1000)
                    db[key] = value
                    state[key] = value
            assert caught.value.errno == number
            for _ in range(3):
                with pytest.raises(lsmkv.StorageError):
                    db[b"refused"] = bytes(300_000)
            assert dict(db.scan()) == state
            assert len(names_of(os.listdir(db.path), "table")) == db.stats()["depth"]
            make_room()
            db[b"later"] = state[b"later"] = b"write"
            db.compact()
        assert read_all(folder / "db") == state


def test_a_manifest_that_cannot_be_written_leaves_no_table_behind(folder):
    disk = Disk(folder / "disk", {})
    with disk.installed(), lsmkv.open(disk.root, background=False) as db:
        db[b"key"] = b"value"
        disk.before = lambda operation, name: "ENOSPC" if name.startswith("manifest") else None
        for _ in range(3):
            with pytest.raises(lsmkv.StorageError):
                db.flush()
        assert not names_of(image_of(disk.root), "table")
        disk.before = lambda operation, name: None
    disk.release()
    assert read_all(disk.root) == {b"key": b"value"}


@pytest.mark.parametrize(("failing", "fault"), [("write", "short then ENOSPC"), ("sync", "EIO")])
def test_a_synced_put_after_a_failed_one_survives(folder, failing, fault):
    disk = Disk(folder / "disk", {})
    faults = [fault]
    with disk.installed(), lsmkv.open(disk.root, sync=True, background=False) as db:
        db[b"first"] = b"kept"
        disk.before = lambda operation, _: faults.pop() if faults and operation == failing else None
        with pytest.raises(lsmkv.StorageError):
            db[b"second"] = b"refused"
        db[b"third"] = b"kept"
        images = [image_of(disk.root), *(disk.power_cut(random.Random(n)) for n in range(10))]
    disk.release()
    for image in images:
        assert read_all(lay_out(folder / "db", image)) == {b"first": b"kept", b"third": b"kept"}


def delete_most(db, state):
    for key in [key for key in state if key[-1:] != b"0"]:
        db.delete(key)
        del state[key]
    db.flush()


def delete_oldest(share, max_tombstones=10_000):
    def delete(db, state):
        keys = sorted(state)
        stop = keys[int(share * len(keys))]
        with mock.patch("lsmkv._engine.engine._MAX_TOMBSTONES", max_tombstones):
            db.delete_range(None, stop)
        for key in keys[: keys.index(stop)]:
            del state[key]

    return delete


def delete_half_and_compact(db, state):
    for key in list(state)[::2]:
        db.delete(key)
        del state[key]
    db.compact()


def clear(db, state):
    db.clear()
    state.clear()


def fill(db, state):
    with pytest.raises(lsmkv.StorageError) as caught:
        while True:
            key = b"%08d" % len(state)
            db[key] = key * 125
            state[key] = key * 125
    assert caught.value.errno == errno.ENOSPC


@pytest.mark.filterwarnings("ignore:.*has no room")
@pytest.mark.parametrize("reopen", [False, True])
@pytest.mark.parametrize(
    "free",
    [
        delete_most,
        delete_oldest(0.5),
        delete_oldest(0.95),
        delete_oldest(0.5, 0),
        delete_oldest(0.95, 0),
        delete_half_and_compact,
        clear,
    ],
)
def test_a_store_that_has_filled_its_disk_can_be_emptied(folder, free, reopen):
    state = {}
    with tmpfs(folder, "8m"), short_merges_are_long(), collector_off():
        db = lsmkv.open(folder / "db", "auto:k=3", memtable_bytes=300_000)
        with pytest.warns(RuntimeWarning, match="no room on its disk for the policy's merge"):
            fill(db, state)
        assert len(state) > 6000
        assert "no_room" in {step.kind for step in db.ledger()}
        if reopen:
            db.close()
            db = lsmkv.open(folder / "db", memtable_bytes=300_000)
        with pytest.raises(lsmkv.StorageError, match="a copy of the live data"):
            db.compact()
        free(db, state)
        assert shutil.disk_usage(folder).used < 1.5 * 1008 * len(state) + 400_000
        db[b"later"] = state[b"later"] = b"write"
        db.close()
        assert "(deleted)" not in "".join(line for line in maps() if str(folder) in line)
        assert read_all(folder / "db") == state


@pytest.mark.parametrize("seed", range(8))
def test_clear_works_whatever_came_before(folder, seed):
    assert run_on_a_small_disk(folder, seed)["clears"]


def test_the_state_machine_notices_a_missing_reserve(folder):
    with (
        mock.patch("lsmkv._engine.disk.manifest._RESERVE_BYTES", 0),
        pytest.raises(lsmkv.StorageError, match="reserve"),
    ):
        for seed in range(50):
            run_on_a_small_disk(folder, seed)


def test_a_store_that_an_older_release_left_on_a_full_disk_can_be_cleared(folder):
    with tmpfs(folder, "1m"):
        shutil.copytree(Path(__file__).parents[1] / "release" / "format_1", folder / "db")
        take_all_space(folder)
        with lsmkv.open(folder / "db") as db:
            db.clear()
        assert read_all(folder / "db") == {}


def test_puts_do_not_ride_past_the_guard_with_synced_deletes(folder):
    def write(thread):
        for number in range(60):
            with suppress(lsmkv.StorageError):
                db.delete(b"absent") if thread < 2 else db.put(b"%d %d" % (thread, number), value)

    value = bytes(1000)
    with tmpfs(folder, "1m"), lsmkv.open(folder / "db", sync=True) as db:
        with warnings.catch_warnings(action="ignore"):
            fill(db, state := {})
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(write, range(6)))
        assert len(db) < len(state) + 10


def test_a_call_is_not_told_of_a_full_disk_that_had_room_before_it_began(folder):
    refused, may_report = threading.Event(), threading.Event()
    real_sync = system.FileSystem.sync

    def sync(self, descriptor):
        if system.on_own_thread() and not refused.is_set():
            refused.set()
            may_report.wait(10)
            raise OSError(errno.ENOSPC, "No space left on device")
        real_sync(self, descriptor)

    with lsmkv.open(folder, memtable_bytes=100) as db:
        with mock.patch.object(system.FileSystem, "sync", sync):
            db[b"key"] = bytes(200)
            assert refused.wait(10)
            threading.Timer(0.1, may_report.set).start()
            db.flush()
        assert db.stats()["depth"] == 1


def test_a_synced_put_that_finds_no_room_does_not_show_after_a_reopen(folder):
    outcomes = set()
    with tmpfs(folder, "256k"):
        for size in range(3990, 4050, 4):  # the entry ends around the end of the log's first page
            path, ballast = folder / "db", folder / "ballast"
            with suppress(lsmkv.StorageError), lsmkv.open(path, sync=True) as db:
                db[b"a"] = b""
                take_all_space(folder)
                with suppress(lsmkv.StorageError):
                    db[b"b"] = bytes(size)
                shown = dict(db.scan())
            assert read_all(path) == shown
            outcomes.add(len(shown))
            ballast.unlink()
            shutil.rmtree(path)
    assert outcomes == {1, 2}


def test_history_gives_way_to_data(folder):
    with tmpfs(folder, "1m"), lsmkv.open(folder / "db", memtable_bytes=20_000) as db:
        for _ in range(60):  # their sketches take 1.3 MB
            db.update({b"%09d" % number: b"" for number in range(2000)})
        db.flush()
        files = [file for file in (folder / "db").iterdir() if file.name[:3] not in ("man", "res")]
        assert db.stats()["disk_bytes"] == sum(file.stat().st_size for file in files)
        db.clear()
        assert (folder / "db" / "sketches.lsmkv").stat().st_size < 100


def test_a_failure_keeps_no_deleted_table_mapped(folder):
    disk = Disk(folder / "disk", {})
    with disk.installed(), collector_off(), lsmkv.open(disk.root, "brb:k=1") as db:
        db[b"first"] = b""
        db.flush()
        db[b"second"] = b""
        disk.before = lambda _, name: "EIO" if name.startswith("manifest") else None
        for call in (db.flush, db.compact):
            with suppress(lsmkv.StorageError):
                call()
                pytest.fail("the fault was not reported")
        disk.before = lambda *_: None
        db.clear()
        assert len([line for line in maps() if f"{disk.root}/table" in line]) == 1
    assert not [line for line in maps() if str(disk.root) in line]
    disk.release()


@pytest.mark.parametrize("maker", ["checkpoint", "repair"])
def test_a_copy_can_be_cleared_on_a_disk_that_filled_before_it_was_opened(folder, maker):
    with tmpfs(folder, "1m"):
        with lsmkv.open(folder / "db") as db:
            db[b"key"] = bytes(5000)
            if maker == "checkpoint":
                db.checkpoint(folder / "copy")
        if maker == "repair":
            repair_store(open_folder(folder / "db"), str(folder / "copy"))
        take_all_space(folder)
        with lsmkv.open(folder / "copy") as db:
            db.clear()
        assert read_all(folder / "copy") == {}


def test_without_a_reserve_the_error_of_clear_does_not_advise_clear(folder):
    with tmpfs(folder, "1m"):
        with lsmkv.open(folder / "db") as db:
            db[b"key"] = b"value"
            db.checkpoint(folder / "copy")
        (folder / "copy" / "reserve.lsmkv").unlink()
        take_all_space(folder)
        with (
            suppress(lsmkv.StorageError),  # of the flush at its close
            lsmkv.open(folder / "copy") as db,
            pytest.raises(lsmkv.StorageError, match="no reserve") as caught,
        ):
            db.clear()
        assert "always works" not in str(caught.value)


@pytest.mark.parametrize("then", ["clear", "make room"])
def test_a_store_on_a_full_disk_opens_with_other_settings(folder, then):
    with tmpfs(folder, "1m"):
        with lsmkv.open(folder / "db", MergesBeneath()) as db:  # which is not installed
            db[b"key"] = b"value"
        take_all_space(folder)
        with lsmkv.open(folder / "db", "brb:k=2", compression="zstd") as db:
            assert (db.policy, db[b"key"]) == ("brb:k=2", b"value")
            db.clear() if then == "clear" else (folder / "ballast").unlink()
        with lsmkv.open(folder / "db") as db:
            assert (db.policy, db.stats()["compression"]) == ("brb:k=2", "zstd")
            assert len(db) == (then != "clear")


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_an_ingest_or_a_transaction_that_does_not_fit_changes_nothing(folder, compression):
    rng = random.Random(0)
    large = {b"%04d" % number: rng.randbytes(1000) for number in range(1200)}
    with tmpfs(folder, "1m"), lsmkv.open(folder / "db", compression=compression) as db:
        db[b"key"] = b"value"
        for count in (1200, 1000):  # the second fits on the disk, but would leave no room to work
            with pytest.raises(lsmkv.StorageError, match="always works"):
                db.ingest(list(large.items())[:count])
        with pytest.raises(lsmkv.StorageError), db.transaction() as t:
            t.update(large)
        assert dict(db) == {b"key": b"value"}
        assert shutil.disk_usage(folder).used < 100_000
        take_all_space(folder)
        with pytest.raises(lsmkv.StorageError):
            db.ingest({b"small": b""})
        assert db.get_many([b"key", b"small"]) == [b"value", None]
        db.clear()
