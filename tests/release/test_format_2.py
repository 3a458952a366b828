"""A compressed store. Every later release must open it; never rewrite it.

format_2/ has four tables, oldest first: one that `compact` converted, one with a dictionary of its
own and a tombstone, one with no dictionary, and one of version 1. It also has a live log.
"""

import shutil
from pathlib import Path

import pytest

import lsmkv
from lsmkv._engine.disk import headers, system
from lsmkv._engine.disk.files import Directory
from lsmkv._maintenance.check import check_store
from tests.safety.harness.stores import image_of, read_all

PARTS = [
    {b"a%03d" % n: b'{"kind": "converted by compact", "square": %d}' % n**2 for n in range(200)},
    {
        b"b%03d" % n: b"<flushed with='a dictionary of its own' cube='%d'/>" % n**3
        for n in range(200)
    },
    {b"large": b"0123456789" * 7000, b"empty": b""},
    {b"short": b"as it is"},
    {b"logged": b"in the log, " * 9},
]
CONTENT = {key: value for part in PARTS for key, value in part.items() if key != b"a007"}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "db")


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_it_reads(copy, read_mode):
    with lsmkv.open(copy, read_only=True, read_mode=read_mode) as db:
        assert dict(db.scan()) == {key: db[key] for key in CONTENT} == CONTENT
        tables = db._holder.current().stack.tables
        assert [list(table.dictionaries) for table in tables] == [[128], [1], [0], []]


def test_it_passes_check_and_compacts(copy):
    with Directory(str(copy), system.FileSystem()) as directory:
        findings = check_store(directory)
    assert (findings.damage, findings.warnings) == ([], [])
    with lsmkv.open(copy) as db:
        db.compact()
    assert read_all(copy) == CONTENT


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_a_reader_of_version_1_refuses_it(copy, compression, monkeypatch):
    lsmkv.open(copy, compression=compression).close()
    image = image_of(copy)
    monkeypatch.setattr(headers, "FORMAT_VERSION", 1)
    with pytest.raises(lsmkv.VersionError, match="has format version 2"):
        lsmkv.open(copy)
    assert image_of(copy) == image
