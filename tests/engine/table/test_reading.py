"""How a table's bytes get from the disk to a reader."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import lsmkv

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def counter(file, name):
    lines = Path("/proc/self", file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """One table of 24 MB."""
    path = tmp_path_factory.mktemp("large")
    with lsmkv.open(path, memtable_bytes=1 << 30) as db:
        db.update({b"%05d" % number: b"%05d" % number * 800 for number in range(6000)})
    return path


def evict(folder):
    for path in folder.glob("table-*"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@linux_only
@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_cold_reads_take_little_more_than_their_blocks_from_the_disk(large, read_mode):
    evict(large)
    before = counter("io", "read_bytes")
    with lsmkv.open(large, read_only=True, read_mode=read_mode) as db:
        for number in random.Random(1).sample(range(6000), 30):
            key = b"%05d" % number
            assert db[key] == key * 800
            assert next(db.scan(key)) == next(db.scan(stop=key + b"0", reverse=True))
        read = counter("io", "read_bytes") - before
        assert list(db.scan_keys(reverse=True)) == [b"%05d" % n for n in reversed(range(6000))]
    if read == 0:
        pytest.skip("the temporary folder is not on a disk")
    assert read < 30 * (32 << 10)


@linux_only
def test_a_merge_does_not_keep_its_input_resident(large, tmp_path):
    with lsmkv.open(large, read_only=True) as source:
        source.checkpoint(tmp_path / "copy")
    with lsmkv.open(tmp_path / "copy", background=False) as db, db.snapshot():
        db[b"new"] = b""
        before = counter("status", "RssFile")
        db.compact()  # the snapshot keeps the input mapped
        assert counter("status", "RssFile") - before < 12 << 10


@pytest.mark.skipif(lsmkv.compiled, reason="compiled code calls pread itself")
def test_a_short_pread_goes_on(tmp_path, monkeypatch):
    with lsmkv.open(tmp_path, "brb:k=1", read_mode="pread", background=False) as db:
        model = {b"%03d" % number: bytes([number]) * 900 for number in range(50)}
        db.update(model)
        db.flush()
        preadv = os.preadv
        monkeypatch.setattr(os, "preadv", lambda fd, out, at: preadv(fd, [out[0][:7]], at))
        assert db[b"007"] == model[b"007"]
        db[b"new"] = model[b"new"] = b""
        db.flush()
        assert dict(db.scan(reverse=True)) == model


def test_a_merge_with_pread_survives_a_subinterpreter(tmp_path):
    script = """if True:
        import sys, lsmkv
        try:
            import _interpreters as interpreters
        except ImportError:
            import _xxsubinterpreters as interpreters
        interpreters.destroy(interpreters.create())
        with lsmkv.open(sys.argv[1], "brb:k=1", read_mode="pread") as db:
            for key in (b"a", b"b"):
                db[key] = key
                db.flush()
            assert list(db) == [b"a", b"b"]
    """
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, timeout=60)
