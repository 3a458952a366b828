"""A disk that really fills, and the simulated one for what a real one cannot be made to do."""

import errno
import os
import random
import resource
import shutil
import subprocess
from contextlib import contextmanager

import pytest

import lsmkv
from tests.safety.disk import Disk
from tests.safety.stores import image_of, lay_out, names_of, read_all


@contextmanager
def small_tmpfs(folder):
    """Yields the error to expect, and a function that makes room."""
    command = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("a tmpfs cannot be mounted here; the file-size limit stands in")
    try:
        (folder / "ballast").write_bytes(bytes(800_000))
        yield errno.ENOSPC, (folder / "ballast").unlink
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def file_size_limit(folder):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        yield errno.EFBIG, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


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
