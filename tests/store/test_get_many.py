"""`get_many` gives what single gets give, and counts as they do."""

import json
import os
import pickle
import random

import numpy as np
import pytest

import lsmkv
from tests.safety.harness.stores import people

COUNTS = ("reads", "probes", "hits", "hit_probes", "block_reads")


def evict(path):
    for file in path.glob("table-*"):
        with file.open("rb") as opened:
            getattr(os, "posix_fadvise", lambda *_: None)(opened.fileno(), 0, 0, 4)  # DONTNEED


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "bloom_bits": 0}], ids=str)
def test_it_agrees_with_a_dict_and_probes_as_single_gets_do(tmp_path, read_mode, options):
    rng = random.Random(0)
    state = people(3000 if lsmkv.compiled else 300)
    keys = [*rng.choices(list(state), k=600), b"absent", b""]
    with lsmkv.open(tmp_path, "tiering:t=9", memtable_bytes=60_000, **options) as db:
        db.update(state)
        for key in keys[::7]:
            db.delete(key)
            state.pop(key, None)
    counts = []
    for read in (lambda: db.get_many(iter(keys), 0), lambda: [db.get(key, 0) for key in keys]):
        evict(tmp_path)
        with lsmkv.open(tmp_path, read_only=True, read_mode=read_mode) as db:
            assert read() == [state.get(key, 0) for key in keys]
            counts.append({name: getattr(db.ledger()[-1], name) for name in COUNTS})
    assert counts[0] == counts[1] and counts[0]["reads"] == len(keys)


def test_snapshots_and_views_have_it_too(path):
    with lsmkv.open(path) as db:
        objects = db.prefixed(b"p/").objects(json)
        objects.update({"a": None, "b": 2})
        with objects.snapshot() as before:
            objects["b"] = 3
            assert before.get_many(iter(["b", "c", "a"]), "absent") == [2, "absent", None]
        assert db.prefixed(b"p/").get_many([b"b", b"p/b"]) == [b"3", None]
        assert db.get_many([]) == []
        for view, one_key in ((db, b"p/a"), (objects, "ab"), (db.prefixed(b"p"), b"")):
            with pytest.raises(TypeError, match="an iterable of keys"):
                view.get_many(one_key)


def test_a_view_that_was_sent_to_a_worker_can_refresh(path):
    with lsmkv.open(path) as db, lsmkv.open(path, read_only=True) as reader:
        sent = pickle.loads(pickle.dumps(reader.prefixed(b"p/").objects()))
        db.prefixed(b"p/").objects()["key"] = 1
        assert not sent
        sent.refresh()
        assert dict(sent) == {"key": 1}


def test_a_numpy_integer_is_still_its_bytes_as_a_key_but_with_a_warning(path):
    number = np.int64(256)
    with lsmkv.open(path) as db:
        for use in (lambda: db.put(number, number), lambda: db[number], lambda: db.scan(number)):
            with pytest.warns(RuntimeWarning, match=r"to_bytes\(8, 'big'\)"):
                use()
        with np.testing.assert_no_warnings():
            assert dict(db) == {number.tobytes(): number.tobytes()}
            db.put(np.arange(2), number)


def test_that_warning_names_the_programs_own_line(path):
    with lsmkv.open(path) as db, pytest.warns(RuntimeWarning) as caught:
        db.put(np.int64(1), b"")
        db.prefixed(b"p").update({np.int64(1): b""})
    assert [warning.filename for warning in caught] == [__file__] * 2
