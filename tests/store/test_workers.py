"""Stores in worker processes, and the files that a process holds open."""

import copy
import json
import multiprocessing
import os
import pickle
from pathlib import Path

import pytest

import lsmkv


def test_a_spawned_worker_reopens_a_reader_and_its_views(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with lsmkv.open("db") as db, lsmkv.open("db", read_only=True) as reader:
        db[b"a/1"] = b"7"  # after the reader opened: a worker sees the store as it is by then
        monkeypatch.chdir("/")
        sent = [
            reader,
            reader.prefixed(b"a/"),
            reader.objects().prefixed("a/"),
            reader.objects(json),
        ]
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seen = pool.map(dict, sent)
    assert seen == [{b"a/1": b"7"}, {b"1": b"7"}, {"1": ord("7")}, {"a/1": 7}]


def test_the_copy_is_a_reader_of_its_own_with_the_same_read_mode(path):
    with lsmkv.open(path) as db:
        db[b"k"] = b"v"
    with lsmkv.open(path, read_only=True, read_mode="pread") as reader:
        twin = pickle.loads(pickle.dumps(reader))
    with twin, open("/proc/self/maps") as maps:
        assert twin[b"k"] == b"v" and str(path) not in maps.read()
        with pytest.raises(lsmkv.ReadOnlyError):
            twin[b"k"] = b""
    with pytest.raises(lsmkv.ClosedError):
        pickle.dumps(reader)


def test_a_writers_views_and_any_snapshot_refuse(path):
    with lsmkv.open(path) as db, lsmkv.open(path, read_only=True, read_mode="pread") as reader:
        for view in db.prefixed(b"a"), db.objects(json):
            with pytest.raises(TypeError, match="read_only=True"):
                pickle.dumps(view)
        copy.copy(db.objects(json))["k"] = 1  # a shallow copy shares the store
        assert db[b"k"] == b"1"
        with pytest.raises(TypeError, match="pickle"):
            pickle.dumps(reader.snapshot())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("closes", [False, True])
def test_a_forked_worker_keeps_deleted_tables_unless_it_closes_the_store(path, closes):
    with lsmkv.open(path) as db:
        db[b"k"] = b"v"
        db.flush()
        with multiprocessing.get_context("fork").Pool(1, db.close if closes else None) as pool:
            maps = Path(f"/proc/{pool.apply(os.getpid)}/maps")
            db.clear()
            assert (f"{path}/table" in maps.read_text()) != closes
        db[b"k"] = b"still open"


def test_a_store_takes_the_descriptors_that_the_guide_says(path):
    def descriptors():
        links = map(os.path.realpath, Path("/proc/self/fd").iterdir())
        return sum(link.startswith(str(path)) for link in links)

    with lsmkv.open(path, "bigtable:k=3", memtable_bytes=100, background=False) as db:
        db.update({b"%d" % n: bytes(60) for n in range(7)})
        depth = db.stats()["depth"]
        assert 1 < depth < descriptors() <= depth + 5
    with lsmkv.open(path, read_only=True) as db:
        assert descriptors() == db.stats()["depth"] + 1
