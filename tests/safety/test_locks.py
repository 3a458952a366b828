"""One writer at a time, whatever the processes, mounts and forks; and a folder that goes away."""

import fcntl
import os
import shutil
import stat
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import lsmkv
from lsmkv._maintenance.repair import repair_store
from lsmkv._store.opening import open_folder
from tests.safety.harness.stores import image_of, read_all
from tests.safety.test_processes import output_of, running


@pytest.mark.parametrize("name", [".", "lock.lsmkv"], ids=["as release 0.1.0", "another mount"])
def test_either_lock_keeps_a_writer_out(path, name):
    lsmkv.open(path).close()
    descriptor = os.open(path / name, os.O_RDONLY)
    with lsmkv.open(path), pytest.raises(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    began = time.monotonic()
    with pytest.raises(lsmkv.LockedError):
        lsmkv.open(path, timeout=0.05)
    assert time.monotonic() - began >= 0.05
    os.close(descriptor)
    lsmkv.open(path).close()


def test_the_error_names_the_holder(path):
    with lsmkv.open(path), pytest.raises(lsmkv.LockedError, match="this very process"):
        lsmkv.open(path)
    with running(path, "db = lsmkv.open(path); print(flush=True); sys.stdin.read()") as child:
        child.stdout.readline()
        with pytest.raises(lsmkv.LockedError, match=f"process {child.pid} has it"):
            lsmkv.open(path)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_a_user_who_may_only_read_cannot_take_the_lock(path):
    path.parent.chmod(0o755)
    with lsmkv.open(path) as db:
        db[b"key"] = b"value"
    script = """
        os.seteuid(65534)
        try:
            lsmkv.open(path)
        except lsmkv.StorageError as error:
            print("read_only=True" in str(error), lsmkv.open(path, read_only=True)[b"key"])
    """
    assert output_of(path, script) == ["True", "b'value'"]


def test_refresh_shows_a_forked_child_the_present(path):
    script = """
        db = lsmkv.open(path, background=False)
        db[b"key"] = b"old"
        reading, writing = os.pipe()
        if os.fork() == 0:
            os.read(reading, 1)
            before = db[b"key"]
            db.refresh()
            print(before, db[b"key"], db[b"logged"], flush=True)
            os._exit(0)
        db[b"key"] = b"new"
        db.flush()
        db[b"logged"] = b"too"
        os.write(writing, b"!")
        os.wait()
    """
    assert output_of(path, script) == ["b'old'", "b'new'", "b'too'"]


def test_two_mounts_of_one_folder(tmp_path):
    with ExitStack() as stack:
        for name in ("folder", "one", "two"):
            (tmp_path / name).mkdir()
        for name in ("one", "two"):
            command = ["bindfs", "--multithreaded", "--enable-lock-forwarding", "folder", name]
            if not shutil.which("bindfs") or subprocess.run(command, cwd=tmp_path).returncode:
                pytest.skip("bindfs cannot mount here")
            stack.callback(subprocess.run, ["umount", "--lazy", tmp_path / name])
        with lsmkv.open(tmp_path / "one", sync=True) as db:
            with pytest.raises(lsmkv.LockedError):
                lsmkv.open(tmp_path / "two")
            db[b"key"] = b"value"
        assert read_all(tmp_path / "two") == {b"key": b"value"}


def test_eight_processes_take_turns_at_one_counter(path):
    script = """
        for _ in range(10):
            with lsmkv.open(path, timeout=60) as db:
                db.modify(b"count", lambda old: b"%d" % (int(old) + 1), b"0")
    """
    with ExitStack() as stack:
        children = [stack.enter_context(running(path, script)) for _ in range(8)]
        assert [child.communicate(timeout=60) for child in children] == [(b"", b"")] * 8
    assert read_all(path) == {b"count": b"80"}


def test_a_fork_while_another_thread_opens_leaves_the_child_no_lock(path):
    script = """
        import threading, warnings
        from lsmkv._engine import recovery
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads
        locked = threading.Event()
        recovery.Recovery.read = lambda *_: (locked.set(), threading.Event().wait())
        threading.Thread(target=lsmkv.open, args=[path], daemon=True).start()
        locked.wait()
        if os.fork() == 0:
            print("forked", flush=True)
            sys.stdin.read()
        os._exit(0)
    """
    with running(path, script) as parent:
        assert parent.stdout.readline() == b"forked\n"
        parent.wait(timeout=30)
        lsmkv.open(path).close()


def test_a_store_that_is_dropped_without_close_lets_the_next_open(tmp_path):
    for number in range(10):
        lsmkv.open(tmp_path).put(b"key", b"%d" % number)
        assert lsmkv.open(tmp_path).get(b"key") == b"%d" % number
        time.sleep(number / 5000)
        scan = lsmkv.open(tmp_path).scan()
        cycle = [lsmkv.open(tmp_path)]
        cycle.append(cycle)
        del cycle
        assert list(scan) == [(b"key", b"%d" % number)]
    batch = lsmkv.open(tmp_path).batch()  # can still write
    with pytest.raises(lsmkv.LockedError), batch:
        lsmkv.open(tmp_path)


def replace_folder(path):
    with lsmkv.open(path.with_name("other")) as other:
        other[b"other"] = b"store"
    path.rename(path.with_name("old"))
    path.with_name("other").rename(path)


@pytest.mark.parametrize("remove", [shutil.rmtree, replace_folder])
@pytest.mark.parametrize("sync", [True, False])
def test_a_durable_write_raises_once_the_folder_is_gone(path, remove, sync):
    db = lsmkv.open(path, sync=sync)
    db[b"first"] = b""
    remove(path)
    for _ in range(2):
        with pytest.raises(lsmkv.StorageError):
            db[b"second"] = b""
            if not sync:
                db.sync()


def test_a_folder_that_is_only_moved_goes_on_working(path):
    with lsmkv.open(path, sync=True) as db:
        db[b"first"] = b""
        moved = path.rename(path.with_name("moved"))
        db[b"second"] = b""
    assert list(read_all(moved)) == [b"first", b"second"]


def test_refresh_follows_the_path(path):
    with lsmkv.open(path) as db:
        db[b"first"] = b"store"
    with lsmkv.open(path, read_only=True) as reader:
        replace_folder(path)
        reader.refresh()
        assert reader == {b"other": b"store"}
        shutil.rmtree(path)
        with pytest.raises(FileNotFoundError):
            reader.refresh()


def modes(folder):
    return {stat.S_IMODE(Path(folder, name).stat().st_mode) for name in image_of(folder)}


def test_new_files_are_no_more_open_than_the_store(path):
    with lsmkv.open(path) as db:
        db[b"first"] = b""
    for file in path.iterdir():
        file.chmod(0o600)
    with lsmkv.open(path) as db:
        db[b"second"] = b""
        assert modes(path) == {0o600}
        db.compact()
    assert modes(path) == {0o600}


def test_copies_are_no_more_open_than_the_store(path):
    existing = path.with_name("existing")
    existing.mkdir(0o755)
    with lsmkv.open(path) as db:
        db[b"key"] = b""
        path.chmod(0o700)
        db.checkpoint(path.with_name("copy"))
        db.checkpoint(existing)
    with open_folder(path) as source:
        repair_store(source, str(path.with_name("repaired")))
    for name in ("copy", "repaired"):
        assert stat.S_IMODE(path.with_name(name).stat().st_mode) == 0o700
    assert modes(existing) == {0o600}


@pytest.mark.skipif(os.getuid() != 0, reason="it changes user")
def test_root_leaves_the_owner_a_store_that_it_can_open(path):
    with lsmkv.open(path) as db:
        db[b"first"] = b""
    (path / "lock.lsmkv").unlink()
    for file in [path, *path.iterdir()]:
        os.chown(file, 65534, 65534)
    with lsmkv.open(path) as db:
        db[b"second"] = b""
    assert {file.stat().st_uid for file in path.iterdir()} == {65534}
    os.chown(path / "lock.lsmkv", 0, 0)
    path.parent.chmod(0o755)
    assert output_of(path, "os.setuid(65534); print(len(lsmkv.open(path)))") == ["2"]


def test_a_python_without_the_gil_is_refused(path):
    script = """
        sys._is_gil_enabled = lambda: False
        import importlib
        try:
            importlib.reload(lsmkv._engine)
        except ImportError as error:
            print("PYTHON_GIL=1" in str(error))
    """
    assert output_of(path, script) == ["True"]


def test_a_mapping_that_fails_suggests_pread(path):
    script = """
        import resource
        with lsmkv.open(path) as db:
            db[b"key"] = bytes(8 << 20)
        with open("/proc/self/statm") as file:
            used = int(file.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (4 << 20),) * 2)
        try:
            lsmkv.open(path, read_only=True)
        except lsmkv.StorageError as error:
            print('read_mode="pread"' in str(error))
        print(lsmkv.open(path, read_only=True, read_mode="pread").stats()["depth"] > 0)
    """
    assert output_of(path, script) == ["True", "True"]
