"""Syncing, on hosts and file systems that are not the usual Linux."""

import errno
import fcntl
import os
from pathlib import Path
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.platforms import macos, posix
from tests.safety.harness.processes import output_of
from tests.safety.harness.stores import read_all


def failing(number):
    return mock.Mock(side_effect=number and OSError(number, os.strerror(number)))


def as_macos(monkeypatch, full_sync_error):
    """Returns the mocks of F_FULLFSYNC and fsync."""
    monkeypatch.setattr(system, "FileSystem", macos.FileSystem)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", failing(full_sync_error))
    monkeypatch.setattr(os, "fsync", mock.Mock())
    monkeypatch.delattr(os, "fdatasync", raising=False)
    return fcntl.fcntl, os.fsync


@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.EINVAL, errno.ENOTTY])
def test_fsync_stands_in_for_each_refused_full_sync(folder, monkeypatch, refusal):
    full_sync, fsync = as_macos(monkeypatch, refusal)
    with lsmkv.open(folder, sync=True) as db:
        db[b"k"] = b"v"
    assert full_sync.call_count > 0
    assert fsync.call_count == (full_sync.call_count if refusal else 0)


def test_a_real_failure_is_not_tried_again_with_fsync(folder, monkeypatch):
    _, fsync = as_macos(monkeypatch, errno.EIO)
    with pytest.raises(lsmkv.StorageError) as raised:
        lsmkv.open(folder)
    assert (raised.value.errno, fsync.call_count) == (errno.EIO, 0)


@pytest.mark.parametrize("platform", [macos, posix])
def test_off_linux_a_write_reaches_the_log_by_a_call_that_fsync_covers(
    folder, monkeypatch, platform
):
    as_macos(monkeypatch, None)
    monkeypatch.setattr(system, "FileSystem", platform.FileSystem)
    with mock.patch.object(os, "pwrite", wraps=os.pwrite) as pwrite, lsmkv.open(folder) as db:
        db[b"key"] = b"the value"
        assert any(b"the value" in bytes(call.args[1]) for call in pwrite.call_args_list)


@pytest.mark.parametrize("end", [Directory.close, Directory.revoke])
def test_syncing_a_folder_that_a_handler_has_closed_says_so(folder, end):
    directory = Directory(str(folder), system.FileSystem())
    end(directory)
    with pytest.raises(lsmkv.ClosedError):
        directory.sync()


def test_a_sync_whose_folder_is_revoked_under_it_does_not_pass_for_an_unsupported_one(folder):
    class Revoking(posix.FileSystem):
        def sync_directory(self, descriptor):
            directory.revoke()
            super().sync_directory(descriptor)

    directory = Directory(str(folder), Revoking())
    with pytest.raises(lsmkv.ClosedError):
        directory.sync()


@pytest.mark.parametrize("refusal", [errno.EINVAL, errno.EBADF])
def test_a_share_that_cannot_sync_folders_holds_a_store(folder, monkeypatch, refusal):
    monkeypatch.setattr(system.FileSystem, "sync_directory", failing(refusal))
    with lsmkv.open(folder / "db", sync=True) as db:
        db[b"key"] = b"value"
        db.compact()
        db.checkpoint(folder / "copy")
    assert read_all(folder / "db") == read_all(folder / "copy") == {b"key": b"value"}


@pytest.mark.parametrize("call, number", [("sync_directory", errno.EIO), ("sync", errno.EINVAL)])
def test_every_other_failed_sync_counts(folder, monkeypatch, call, number):
    monkeypatch.setattr(system.FileSystem, call, failing(number))
    with pytest.raises(lsmkv.StorageError) as raised:
        lsmkv.open(folder)
    assert raised.value.errno == number


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_sync_works_when_the_real_user_may_not_see_the_store(path):
    Path(path).mkdir(0o700)
    script = """
        os.setreuid(65534, 0)
        with lsmkv.open(path) as db:
            db[b"key"] = b"value"
            db.sync()
    """
    output_of(path, script)
