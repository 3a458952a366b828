"""Power cuts in windows too narrow for the simulator, and proof that each sync is needed."""

import random
import re
import traceback
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.disk import system
from tests.safety.harness.disk import Disk, Killed
from tests.safety.harness.stores import image_of, lay_out, names_of, read_all, small_store
from tests.safety.simulator.run import simulate

ENGINE = Path(lsmkv.__file__).parent / "_engine"


def survives_deaths_while_creating(folder, disk_class):
    """A process that dies before a sync leaves it to the next one."""
    for last in range(1, 25):
        disk = disk_class(folder / f"disk-{last}", {})
        fates = iter([None] * last + ["kill"])
        disk.before = lambda *_, fates=fates: next(fates, None)
        with disk.installed():
            with suppress(Killed):
                lsmkv.open(disk.root / "stores" / "db").close()
            disk.dead, disk.before = False, lambda *_: None
            with lsmkv.open(disk.root / "stores" / "db", sync=True) as db:
                db[b"key"] = b"value"
                images = [disk.power_cut(random.Random(seed)) for seed in range(6)]
        disk.release()
        for image in images:
            assert read_all(lay_out(folder / "image", image) / "stores" / "db") == {
                b"key": b"value"
            }


def keeps_what_a_dead_writer_flushed(folder, disk_class):
    """It died before its new manifest's name was durable, and the next writer deletes the log."""
    disk = disk_class(folder / "disk", {})
    operations = []

    def die_after_rename(operation, name):
        operations.append(operation)
        return "kill" if "rename" in operations[:-1] else None

    with disk.installed():
        db = lsmkv.open(disk.root, sync=True)
        db[b"key"] = b"value"
        with mock.patch.object(disk, "before", die_after_rename), pytest.raises(Killed):
            db.flush()
        db._engine.close(flush=False)
        disk.dead = False
        with lsmkv.open(disk.root):
            images = [disk.power_cut(random.Random(seed)) for seed in range(40)]
    disk.release()
    assert all(read_all(lay_out(folder / "db", image)) == {b"key": b"value"} for image in images)


def keeps_what_it_sets_aside(folder, disk_class):
    image, _ = small_store(folder / "source", sync=False)
    (log,) = names_of(image, "log")
    image[log] = image[log].replace(b"logged", b"ragged")
    disk = disk_class(folder / "disk", image)
    with disk.installed(), pytest.warns(RuntimeWarning, match="set aside"):
        lsmkv.open(disk.root).close()
    assert log not in image_of(disk.root)
    images = [disk.power_cut(random.Random(seed)) for seed in range(20)]
    disk.release()
    assert all(b"batched" in image[log + ".aside"] for image in images)


def keeps_what_was_synced(folder, disk_class):
    """With sealed memtables, as no thread takes their steps."""
    state = {b"%d" % number: bytes(60) for number in range(5)}
    disk = disk_class(folder / "disk", {})
    with disk.installed(), mock.patch.object(system, "start_thread"):
        db = lsmkv.open(disk.root, memtable_bytes=100)
        db.update(state)
        db.sync()
        assert (db.stats()["sealed_memtables"], db.stats()["steps"]) == (2, 0)
    images = [disk.power_cut(random.Random(seed)) for seed in range(20)]
    disk.release()
    assert all(read_all(lay_out(folder / "db", image)) == state for image in images)


def keeps_its_reserve(folder, disk_class):
    disk = disk_class(folder / "disk", {})
    with disk.installed(), lsmkv.open(disk.root, sync=True) as db:
        db[b"key"] = b"value"
        images = [disk.power_cut(random.Random(seed)) for seed in range(20)]
    disk.release()
    assert all(len(image["reserve.lsmkv"]) == 1024 for image in images)


def survives_the_simulator(folder, disk_class):
    for seed in range(40):
        simulate(seed, folder, disk_class)


def copies_all_or_nothing(folder, disk_class):
    """Many draws at each sync of a checkpoint, as few of them keep its manifest and lose a file."""
    disk, rng, images = disk_class(folder / "disk", {}), random.Random(0), []
    with disk.installed(), lsmkv.open(disk.root / "db") as db:
        db[b"in a table"] = b""
        db.flush()
        db[b"in the log"] = b""
        disk.before = lambda *_: images.extend(disk.power_cut(rng) for _ in range(10))
        db.checkpoint(disk.root / "copy")
        disk.before = lambda *_: None
    disk.release()
    copies = [image["copy"] for image in images if "manifest.lsmkv" in image.get("copy", ())]
    assert copies
    for copy in copies:
        assert set(read_all(lay_out(folder / "db", copy))) == {b"in a table", b"in the log"}


@pytest.mark.parametrize(
    "trial",
    [
        survives_deaths_while_creating,
        keeps_what_a_dead_writer_flushed,
        keeps_what_it_sets_aside,
        keeps_what_was_synced,
        keeps_its_reserve,
        copies_all_or_nothing,
    ],
)
def test_narrow_windows(folder, trial):
    trial(folder, Disk)


# Each sync in the engine: the function that asks for it, what it syncs, and a trial that needs it.
SYNCS = [
    ("Directory.sync_path", "folder", survives_the_simulator),
    ("write_manifest", "manifest", survives_the_simulator),
    ("write_manifest", "folder", survives_the_simulator),
    ("_sync_files", "table", survives_the_simulator),
    ("_sync_files", "folder", survives_the_simulator),
    ("keep_reserve", "reserve", keeps_its_reserve),
    ("recover", "folder", keeps_what_a_dead_writer_flushed),
    ("set_aside", "log", keeps_what_it_sets_aside),
    # These are in compiled code, which has no frames, so they go by the nearest Python caller.
    ("_fill", "log", copies_all_or_nothing),
    ("a write", "log", survives_the_simulator),
    ("a write", "folder", survives_the_simulator),
    ("WritableEngine.sync", "log", keeps_what_was_synced),
    ("WritableEngine.sync", "folder", keeps_what_was_synced),
]


def sync_caller(kind):
    listed = {function for function, _, _ in SYNCS}
    callers = [frame.f_code.co_qualname for frame, _ in traceback.walk_stack(None)]
    if kind == "log" and "_fill" in callers:  # it is synced for its mark, and again for the commit
        return "_fill"
    return next((name for name in callers if name in listed), "a write")


def test_every_sync_is_listed():
    texts = [file.read_text() for file in ENGINE.rglob("*.py")]
    calls = sum(len(re.findall(r"(?<!writer)(?<!committer)\.sync\(\)", text)) for text in texts)
    # LogWriter.sync is counted by its callers, and the early syncs of a large and an ingested table
    # are repeated when they are installed.
    assert calls - 3 == len(SYNCS)


@pytest.mark.parametrize(("function", "kind", "trial"), SYNCS)
def test_removing_any_one_sync_is_noticed(folder, function, kind, trial):
    class Forgetful(Disk):
        def skips_sync(self, name):
            synced = "folder" if name.startswith("/") else re.split("[-.]", name)[0]
            return (sync_caller(synced), synced) == (function, kind)

    with pytest.raises((AssertionError, lsmkv.CorruptionError, FileNotFoundError)):
        trial(folder, Forgetful)
