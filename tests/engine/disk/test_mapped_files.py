"""Windows cannot delete a mapped file. Wine and Linux can, so these tests enforce the rule."""

import errno
import os
import sys
import weakref

import pytest

import lsmkv
from lsmkv._engine.disk import system


class KeepsMappedFiles(system.FileSystem):
    """On Windows it only adds the rule. Elsewhere it also maps as little as Windows does."""

    if sys.platform != "win32":
        maps_tables = maps_logs = False

    def __init__(self):
        self.mapped = weakref.WeakKeyDictionary()

    def map(self, descriptor, offset, size, writable):
        mapping = super().map(descriptor, offset, size, writable)
        self.mapped[mapping] = os.fstat(descriptor).st_ino
        return mapping

    def remove(self, name, directory):
        if self.status(name, directory).st_ino in self.mapped.values():
            raise PermissionError(errno.EACCES, "The file is mapped")
        super().remove(name, directory)


def data_bytes(folder):
    files = [*folder.glob("table-*"), *folder.glob("log-*")]
    return sum(file.stat().st_size for file in files)


def left_after(call, folder, background):
    """The bytes in tables and logs once `call` has ended, on 100,000 live and more dead ones."""
    with lsmkv.open(folder, "bigtable:k=9", background=background) as db:
        for _ in range(4):
            db.update({b"%d" % number: bytes(1000) for number in range(100)})
            db.flush()
        db[b"logged"] = bytes(2000)
        with lsmkv.open(folder, read_only=True):  # as another process might be
            call(db)
        return data_bytes(folder)


@pytest.mark.parametrize("background", [True, False])
@pytest.mark.parametrize("call, most", [(lsmkv.Store.compact, 115_000), (lsmkv.Store.clear, 200)])
def test_the_space_comes_back(folder, monkeypatch, call, most, background):
    disk = KeepsMappedFiles()
    monkeypatch.setattr(system, "FileSystem", lambda: disk)
    assert left_after(call, folder, background) <= most


def test_the_rule_would_catch_a_store_that_mapped_its_tables(folder, monkeypatch):
    disk = KeepsMappedFiles()
    disk.maps_tables = True
    monkeypatch.setattr(system, "FileSystem", lambda: disk)
    assert left_after(lsmkv.Store.clear, folder, background=False) > 100_000
