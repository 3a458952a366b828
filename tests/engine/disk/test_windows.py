"""What only Windows does to files: sharing rules, locks that keep readers out, and long paths."""

import errno
import os
import sys
import threading

import pytest

import lsmkv
from tests.safety.harness.stores import read_all

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="`make windows` runs them")


def test_a_commit_waits_for_a_program_that_has_the_manifest_open(tmp_path):
    with lsmkv.open(tmp_path) as db, open(tmp_path / "manifest.lsmkv", "rb") as scanner:
        db[b"key"] = b"value"
        threading.Timer(0.3, scanner.close).start()
        db.flush()
        assert scanner.closed


def test_a_program_that_never_lets_go_of_the_manifest_loses_no_write(tmp_path):
    with lsmkv.open(tmp_path, background=False) as db:
        db[b"key"] = b"value"
        with open(tmp_path / "manifest.lsmkv", "rb"), pytest.raises(lsmkv.StorageError):
            db.flush()
        db[b"later"] = b"write"
        db.flush()
    assert read_all(tmp_path) == {b"key": b"value", b"later": b"write"}


def test_a_table_that_a_program_holds_is_deleted_at_a_later_step(tmp_path):
    with lsmkv.open(tmp_path, background=False) as db:
        db[b"key"] = b"value"
        db.flush()
        [table] = tmp_path.glob("table-*")
        with table.open("rb"):
            db.clear()
        assert table.exists()
        db[b"key"] = b"new"
        db.flush()
        assert not table.exists()


def test_sync_covers_a_sealed_log_through_a_handle_that_only_reads(tmp_path):
    from lsmkv._engine.disk.files import Directory
    from lsmkv._engine.disk.system import FileSystem

    (tmp_path / "log").write_bytes(b"written")
    with Directory(str(tmp_path), FileSystem()) as directory, directory.open("log") as file:
        file.sync()
        directory.remove("log")
        file.sync()
        assert file.read_all() == b"written"


def test_a_files_path_may_be_longer_than_260_characters(tmp_path):
    path = tmp_path / ("x" * (245 - len(str(tmp_path))))
    with lsmkv.open(path) as db:
        db[b"key"] = b"value"
    assert read_all(path) == {b"key": b"value"}


def test_a_file_is_refused_as_a_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(lsmkv.StorageError) as raised:
        lsmkv.open(tmp_path / "file")
    assert raised.value.errno == errno.ENOTDIR
    assert os.listdir(tmp_path) == ["file"]
