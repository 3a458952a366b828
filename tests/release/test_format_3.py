"""A store with deleted ranges. Every later release must open it; never rewrite it.

format_3/ has two tables and a live log. One range covers the older table alone. The other has no
end, and covers both.
"""

import shutil
from pathlib import Path

import pytest

import lsmkv
from lsmkv._engine.disk import headers
from lsmkv._internals import open_folder
from lsmkv._maintenance.check import check_store
from tests.safety.harness.stores import image_of, read_all

CONTENT = {b"%03d" % n: b"first %d" % n for n in [*range(10), *range(20, 90)]}
CONTENT |= {b"015": b"written again", b"099": b"in the log"}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_3"), tmp_path / "db")


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_it_reads(copy, read_mode):
    keys = [b"%03d" % number for number in range(100)]
    with lsmkv.open(copy, read_only=True, read_mode=read_mode) as db:
        assert dict(db.scan()) == dict(db.scan(reverse=True)) == CONTENT
        assert db.get_many(keys) == list(map(CONTENT.get, keys))
        assert db.stats()["deleted_ranges"] == 2
    with open_folder(copy) as directory:
        assert check_store(directory).damage == []


def test_a_reader_of_version_2_refuses_it_until_it_is_compacted(copy, monkeypatch):
    image = image_of(copy)
    with monkeypatch.context() as older, pytest.raises(lsmkv.VersionError, match="version 3"):
        older.setattr(headers, "FORMAT_VERSION", 2)
        lsmkv.open(copy)
    assert image_of(copy) == image
    with lsmkv.open(copy) as db:
        db.compact()
    monkeypatch.setattr(headers, "FORMAT_VERSION", 2)
    assert read_all(copy) == CONTENT
