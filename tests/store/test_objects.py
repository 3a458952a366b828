import datetime
import decimal
import json
import math
import pickle
import subprocess
import sys
import time
from collections.abc import MutableMapping
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsmkv

# One character of each length in UTF-8, the last of them all, and both halves of a surrogate pair.
TEXT = st.text("\0a\x7fé\ud7ff\ud83d\ude00\ue000😀\U0010ffff", max_size=3)
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | TEXT | st.binary()
KEYS = st.recursive(SCALARS, lambda inner: st.tuples(inner, inner), max_leaves=4)
VALUES = st.recursive(
    SCALARS | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@pytest.fixture
def db(tmp_path):
    with lsmkv.open(tmp_path) as db:
        yield db


@pytest.fixture
def objects(db):
    return db.objects()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with lsmkv.open(tmp_path_factory.mktemp("objects")) as db:
        yield db.objects()


@settings(max_examples=60)
@given(VALUES)
def test_a_value_comes_back_with_its_types(shared, value):
    shared["value"] = value
    assert repr(shared.pop("value")) == repr(value)


@settings(max_examples=60)
@given(st.sets(TEXT), st.none() | TEXT, st.none() | TEXT, st.none() | TEXT)
def test_keys_are_in_the_order_of_python_strings(shared, keys, start, stop, prefix):
    shared.delete_range()
    shared.update({key: [key] for key in keys})
    assert list(shared) == list(reversed(shared))[::-1] == sorted(keys)
    within = [key for key in sorted(keys) if key >= (start or "") and (stop is None or key < stop)]
    pairs = [(key, [key]) for key in within if key.startswith(prefix or "")]
    assert list(shared.scan(start, stop, prefix)) == pairs
    assert list(shared.scan(start, stop, prefix, reverse=True, limit=2)) == pairs[::-1][:2]
    shared.delete_range(start, stop)
    assert set(shared) == keys - set(within)


def test_what_is_stored_is_utf_8_and_plain_msgpack(db, objects):
    objects["é"] = {"a": (1, math.inf), 2: bytearray(b"\xff")}
    expected = {"a": [1, math.inf], 2: b"\xff"}
    assert msgpack.unpackb(db[b"\xc3\xa9"], strict_map_key=False) == objects["é"] == expected


def test_none_is_a_value(objects):
    assert isinstance(objects, MutableMapping)
    objects["k"] = None
    assert ("k" in objects, objects["k"], objects.get("k", 1)) == (True, None, None)
    assert objects.setdefault("k", 1) is None
    assert objects.modify("k", lambda old: old, default=1) is None
    assert (objects, len(objects), bool(objects)) == ({"k": None}, 1, True)
    assert objects.pop("k", 1) is None
    assert (objects.pop("k", 1), objects.setdefault("j")) == (1, None)
    assert objects.popitem() == ("j", None)
    for call in (objects.__getitem__, objects.__delitem__, objects.pop):
        with pytest.raises(KeyError, match=r"^'k'$"):
            call("k")


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


@pytest.mark.parametrize(
    ("key", "value", "error", "words"),
    [
        ("k", [2**64], ValueError, r"2\*\*64 - 1.*codec"),
        ("k", -(2**63) - 1, ValueError, "codec"),
        ("k", {1, 2}, TypeError, "set.*codec"),
        ("k", {"at": datetime.date.min}, TypeError, "date.*codec"),
        ("k", nested(1024), (ValueError, RecursionError), "recursion"),
        (b"k", 1, TypeError, "must be a str, not bytes"),
        (1, 1, TypeError, "must be a str, not int"),
        ("é" * 40_000, 1, ValueError, "64 KiB"),
    ],
    ids=range(8),
)
def test_what_could_not_be_read_back_is_refused(objects, key, value, error, words):
    objects["k"] = "before"
    with pytest.raises(error, match=words):
        objects[key] = value
    with pytest.raises(error, match=words), objects.batch() as batch:
        batch["other"] = 1
        batch[key] = value
    assert objects == {"k": "before"}


@pytest.mark.parametrize("data", [b"", b"plain text", b"\xc1", b"\x81\x80\x00", b"\xdd\xff\xff"])
def test_a_value_that_cannot_be_decoded_is_named_and_kept(db, objects, data):
    objects.update(a=1, z=2)
    db[b"bad"] = data
    scan = objects.scan("b")
    for call in (objects.get, objects.pop, lambda k: objects.modify(k, str), lambda _: next(scan)):
        with pytest.raises(ValueError, match="'bad' cannot be decoded"):
            call("bad")
    assert next(scan) == ("z", 2)
    assert (list(objects), len(objects), "bad" in objects) == (["a", "bad", "z"], 3, True)
    del objects["bad"]
    assert objects == {"a": 1, "z": 2}


def test_a_key_that_is_not_utf_8_is_named_and_hides_no_other(db, objects):
    db[b"b\xff"] = b"\x01"
    objects.update(a=1, c=3)
    for whole in (objects, objects.items()):
        with pytest.raises(ValueError, match=r"b\\xff.*bytes store"):
            list(whole)
    assert list(objects.scan("c")) == [("c", 3)]
    objects.clear()
    assert not db


def test_batches_and_snapshots(objects):
    objects.update(a=1, b=2)
    value = [3]
    with objects.snapshot() as snapshot:
        with objects.batch() as batch:
            batch.put("c", value)
            value.append("too late")
            del batch["a"]
            assert "c" not in objects
        assert objects == {"b": 2, "c": [3]}
        assert (snapshot, snapshot.get("c", 0)) == ({"a": 1, "b": 2}, 0)
        unfinished = snapshot.scan()
    closed = objects.scan()
    closed.close()
    for call in (unfinished.__next__, closed.__next__, snapshot.__len__, batch.__enter__):
        with pytest.raises(lsmkv.ClosedError):
            call()


def test_threads_lose_no_increment(objects):
    def increment(count):
        time.sleep(0)  # invites another thread in
        return count + 1

    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda _: objects.modify("hits", increment, default=0), range(600))
        assert sorted(counts) == list(range(1, 601))


def test_a_module_with_dumps_and_loads_is_a_codec(db):
    db.objects(json)["json"] = {"big": 2**70}
    db.objects(pickle)["pickle"] = {decimal.Decimal("0.1")}
    assert db[b"json"] == b'{"big": 1180591620717411303424}'
    assert db.objects(json).snapshot()["json"] == {"big": 2**70}
    assert db.objects(pickle)["pickle"] == {decimal.Decimal("0.1")}
    with pytest.raises(ValueError, match="another codec"):
        db.objects()["pickle"]


@pytest.mark.parametrize("error", [KeyError, StopIteration])
def test_a_codec_that_raises_does_not_pass_for_an_absence(db, error):
    def loads(data):
        raise error

    objects = db.objects(SimpleNamespace(dumps=str, loads=loads))
    objects["k"] = 1
    for call in (lambda: objects["k"], lambda: list(objects.values())):
        with pytest.raises(ValueError, match=error.__name__):
            call()


def test_a_bad_codec_is_refused(db):
    with pytest.raises(TypeError, match="dumps and loads"):
        db.objects("json")
    with pytest.raises(TypeError, match="bytes-like"):
        db.objects(SimpleNamespace(dumps=id, loads=id))["k"] = 1
    assert not db


def test_greenlets_lose_no_increment(tmp_path):
    """The memtable is so small that writes wait for steps, which is when greenlets could switch."""
    pytest.importorskip("gevent")
    program = """
from gevent import monkey; monkey.patch_all()
import sys, gevent, lsmkv
with lsmkv.open(sys.argv[1], memtable_bytes=30) as db:
    def count():
        for _ in range(25):
            db.objects().modify("hits", lambda hits: hits + 1, default=0)
    gevent.joinall([gevent.spawn(count) for _ in range(4)], raise_error=True)
    print(db.objects()["hits"])
"""
    assert subprocess.check_output([sys.executable, "-c", program, tmp_path]) == b"100\n"
