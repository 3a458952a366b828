"""Syncing. macOS is played by a Linux that has F_FULLFSYNC and no fdatasync."""

import errno
import fcntl
import os
from unittest import mock

import pytest

import lsmkv
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.system import FileSystem


def as_macos(monkeypatch, full_sync_error):
    """Returns the mocks of F_FULLFSYNC and fsync."""
    error = full_sync_error and OSError(full_sync_error, os.strerror(full_sync_error))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", mock.Mock(side_effect=error))
    monkeypatch.setattr(os, "fsync", mock.Mock())
    monkeypatch.delattr(os, "fdatasync")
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


@pytest.mark.parametrize("end", [Directory.close, Directory.revoke])
def test_syncing_a_folder_that_a_handler_has_closed_says_so(folder, end):
    directory = Directory(str(folder), FileSystem())
    end(directory)
    with pytest.raises(lsmkv.ClosedError):
        directory.sync()
