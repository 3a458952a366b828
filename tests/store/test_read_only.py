import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import lsmkv

KEYS = 50

# Batch n sets "count" and one of KEYS slots to n, so "count" says what all the rest must be.
WRITER = f"""
import mmap, sys, time, lsmkv
path, acknowledged, options = sys.argv[1:]
with open(acknowledged, "r+b") as file, lsmkv.open(path, **eval(options)) as db:
    shared = memoryview(mmap.mmap(file.fileno(), 8)).cast("Q")
    end = time.monotonic() + 60
    while time.monotonic() < end:
        n = shared[0] + 1
        with db.batch() as batch:
            batch[b"count"] = batch[b"%02d" % (n % {KEYS})] = b"%d" % n
        shared[0] = n
        if n % 1000 == 0:
            db.compact()
"""


def checked_count(reader):
    found = dict(reader.scan())
    count = int(found.pop(b"count"))
    recent = range(max(count - KEYS + 1, 1), count + 1)
    assert found == {b"%02d" % (n % KEYS): b"%d" % n for n in recent}
    return count


@pytest.mark.parametrize(
    "options",
    [
        {"memtable_bytes": 200},
        {"memtable_bytes": 200, "sync": True, "policy": "brb:k=2"},
        {"memtable_bytes": 3000, "read_mode": "pread", "background": False},
    ],
    ids=["tiny", "sync", "pread"],
)
def test_a_reader_beside_a_fast_writer_sees_every_acknowledged_batch(tmp_path, options):
    path, counter = tmp_path / "db", tmp_path / "acknowledged"
    counter.write_bytes(bytes(8))

    def acknowledged():
        # A read can meet a store half way, and so be too high; the lower of two cannot.
        return min(int.from_bytes(counter.read_bytes(), sys.byteorder) for _ in range(2))

    with subprocess.Popen([sys.executable, "-c", WRITER, path, counter, repr(options)]) as writer:
        try:
            while not acknowledged():
                assert writer.poll() is None
                time.sleep(0.01)
            read_mode = options.get("read_mode", "mmap")
            first = lsmkv.open(path, read_only=True, read_mode=read_mode)
            first_count, first_steps = checked_count(first), first.stats()["steps"]
            follower = lsmkv.open(path, read_only=True)
            while follower.stats()["steps"] < first_steps + 60:
                assert writer.poll() is None
                least = acknowledged()
                with lsmkv.open(path, read_only=True, read_mode=read_mode) as reader:
                    count = checked_count(reader)
                follower.refresh()
                assert least <= count <= checked_count(follower)
        finally:
            writer.kill()
    with first, follower:
        assert checked_count(first) == first_count < checked_count(follower)


def test_refresh_moves_the_store_but_not_its_scans_and_snapshots(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db.update({b"a": b"1", b"b": b"1"})
        db.flush()
        with lsmkv.open(tmp_path, read_only=True) as reader:
            scan, snapshot, objects = reader.scan(), reader.snapshot(), reader.objects()
            db.clear()
            db.objects()["c"] = 2
            assert reader == {b"a": b"1", b"b": b"1"}
            reader.refresh()
            assert objects == {"c": 2}
            assert dict(scan) == snapshot == {b"a": b"1", b"b": b"1"}
            assert [step.kind for step in reader.ledger()] == ["flush", "clear"]
        with pytest.raises(lsmkv.ClosedError):
            reader.refresh()


def test_a_failed_refresh_keeps_the_old_moment(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db[b"k"] = b"v"
    with lsmkv.open(tmp_path, read_only=True) as reader:
        for file in tmp_path.iterdir():
            file.unlink()
        with pytest.raises(lsmkv.Error):
            reader.refresh()
        assert reader == {b"k": b"v"}


def fingerprint(folder):
    paths = [folder, *sorted(folder.iterdir())]
    return [(p, p.stat().st_ctime_ns, p.is_file() and p.read_bytes()) for p in paths]


@pytest.fixture
def crashed():
    """A store that a writer would tidy: a torn log, a stray table, and a step due to reads."""
    with tempfile.TemporaryDirectory() as parent:  # unlike tmp_path, open to another user
        os.chmod(parent, 0o755)
        folder = Path(parent, "copy")
        with lsmkv.open(Path(parent, "db"), "read-balanced") as db:
            for key, size in [(b"a", 9000), (b"b", 900), (b"c", 90)]:
                db.flush()
                db[key] = bytes(size)
            db.checkpoint(folder)
        with next(folder.glob("log-*")).open("ab") as log:
            log.write(b"torn")
        (folder / "table-000099.lsmkv").write_bytes(b"half a table")
        yield folder


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_nothing_changes_on_disk(crashed, tmp_path, read_mode):
    before = fingerprint(crashed)
    with lsmkv.open(crashed, "brb:k=1", read_only=True, read_mode=read_mode, read_cost=1e9) as db:
        assert [len(db[key]) for key in db] == [9000, 900, 90]
        assert db.stats()["steps"] == len(db.ledger()) + 2  # a checkpoint has no history
        db.refresh()
        db.checkpoint(tmp_path)
        objects = db.objects()
        for write in [
            lambda: db.put(b"a", b""),
            lambda: db.delete(b"a"),
            lambda: db.pop(b"absent", None),
            lambda: db.setdefault(b"absent", b""),
            lambda: db.modify(b"a", pytest.fail),
            lambda: db.delete_range(b"x", b"y"),
            lambda: db.set_policy("brb"),
            lambda: objects.put("a", 1),
            lambda: objects.modify("a", pytest.fail),
            *(db.batch, db.clear, db.compact, db.flush, db.popitem, objects.batch),
        ]:
            with pytest.raises(lsmkv.ReadOnlyError, match="read-only"):
                write()
    assert fingerprint(crashed) == before


def test_it_needs_no_right_to_write(crashed):
    program = """
import os, sys, lsmkv
if os.getuid() == 0:
    os.setuid(65534)
assert not os.access(sys.argv[1], os.W_OK)
with lsmkv.open(sys.argv[1], read_only=True) as db:
    db.refresh()
    print(*db)
"""
    for file in crashed.iterdir():
        file.chmod(0o444)
    crashed.chmod(0o555)
    assert subprocess.check_output([sys.executable, "-c", program, crashed]) == b"b'a' b'b' b'c'\n"


def test_a_reader_keeps_no_writer_out_and_makes_no_store(tmp_path):
    with pytest.raises(FileNotFoundError, match="No lsmkv store"):
        lsmkv.open(tmp_path, read_only=True)
    assert not list(tmp_path.iterdir())
    lsmkv.open(tmp_path).close()
    with lsmkv.open(tmp_path, read_only=True), lsmkv.open(tmp_path) as db:
        db[b"k"] = b"v"


@pytest.mark.parametrize("sync", [False, True])
def test_a_refresh_reads_only_what_is_new(path, sync):
    def bytes_read():
        return int(Path("/proc/thread-self/io").read_text().split()[1])

    state = {b"%d" % number: bytes(1000) for number in range(300)}
    with lsmkv.open(path, sync=sync) as db:
        db.update(state)
        with lsmkv.open(path, read_only=True) as reader:
            for size in (1, 4080, 4090, 70_000, 1):
                snapshot, old = reader.snapshot(), dict(state)
                db[b"1"] = state[b"1"] = b"x" * size
                before = bytes_read()
                reader.refresh()
                assert bytes_read() - before < 2 * size + 25_000
                assert (reader, snapshot) == (state, old)
