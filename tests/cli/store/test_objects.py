"""`--objects`: values as JSON, in every command that takes it."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgpack import ExtType, Timestamp

import lsmkv
from lsmkv._store.codec import Msgpack
from lsmkv.cli.store import objects
from tests.cli.running import run
from tests.cli.store.test_records import stored

SHOWN = [
    (49, "49"),
    ("1", '"1"'),
    (None, "null"),
    (2**64 - 1, "18446744073709551615"),
    ({"name": "Zoë", "tags": [1.0, True]}, '{"name": "Zoë", "tags": [1.0, true]}'),
    ("\x1b\x7f\x9b\u202e\udc80\n", r'"\u001b\u007f\u009b\u202e\udc80\n"'),
    ([b"\xff\0"], '[{"$bytes": "/wA="}]'),
    ([math.nan, -math.inf], '[{"$float": "nan"}, {"$float": "-inf"}]'),
    ({1: "a", (2, b""): "b"}, '{"$map": [[1, "a"], [[2, {"$bytes": ""}], "b"]]}'),
    ({"$bytes": "/wA="}, '{"$map": [["$bytes", "/wA="]]}'),
    ({"$price": 1}, '{"$price": 1}'),
    (Timestamp(-1, 5), '{"$timestamp": [-1, 5]}'),
    (ExtType(7, b"\xff"), '{"$ext": [7, "/w=="]}'),
]


def stored_objects(path):
    with lsmkv.open(path, read_only=True) as db:
        return dict(db.objects())


def test_each_kind_of_value_is_shown_and_taken_back(tmp_path):
    original, typed, loaded = (tmp_path / name for name in ("original", "typed", "loaded"))
    with lsmkv.open(original) as db:
        db.objects().update({f"é{n:02}": value for n, (value, _) in enumerate(SHOWN)})
    lines = [f"é{n:02}\t{text}" for n, (_, text) in enumerate(SHOWN)]
    assert run("scan", original, "--objects").out.decode().splitlines() == lines
    for key, text in (line.split("\t") for line in lines):
        assert run("get", original, key, "--objects") == (0, f"{text}\n".encode(), "")
        assert run("put", typed, key, text, "--objects").code == 0
    dumped = run("dump", original, "--objects").out
    assert dumped.startswith(b'{"key": "\\u00e900", "value": 49}\n') and dumped.isascii()
    assert run("scan", original, "--objects", "--json").out == dumped
    assert run("load", loaded, "--objects", stdin=dumped).code == 0
    assert stored(original) == stored(typed) == stored(loaded)


NAMES = st.sampled_from(["a", "$bytes", "$map", "$float"])
VALUES = st.recursive(
    st.none() | st.floats(allow_nan=False) | st.binary(max_size=3) | NAMES,
    lambda inner: st.lists(inner) | st.dictionaries(NAMES | st.integers(0, 1), inner),
    max_leaves=6,
)


@settings(max_examples=60)
@given(VALUES)
def test_any_value_comes_back_through_strict_json(value):
    data = Msgpack().dumps(value)
    text = json.dumps(objects.to_json(b"k", data), allow_nan=False)
    assert objects.from_json(json.loads(text)) == data


def test_put_takes_json_from_a_pipe(tmp_path):
    assert run("put", tmp_path, "k", "--objects", stdin='{"a": "é"}\r\n'.encode("utf-16")).code == 0
    assert stored_objects(tmp_path) == {"k": {"a": "é"}}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("k", "hello", "double quotes"),
        ("k", '"\udcff"', "not UTF-8"),
        ("\udcff", "1", "not UTF-8"),
        ("k", str(2**64), "2**64 - 1"),
        ("k", "[" * 100_000, "nested too deeply"),
        ("k", '{"$bytes": 5}', "base64"),
        ("k", '{"$float": "1"}', '"nan"'),
        ("k", '{"$map": ["ab"]}', "pairs"),
        ("k", '{"$map": [[{}, 1]]}', "pairs"),
        ("k", '{"$timestamp": [9223372036854775808, 0]}', "seconds"),
        ("k", '{"$ext": [128, ""]}', "type code"),
    ],
    ids=range(11),
)
def test_a_bad_object_is_explained_and_creates_nothing(tmp_path, key, value, words):
    code, _, err = run("put", tmp_path / "db", key, value, "--objects")
    assert (code, words in err, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.parametrize("command", ["get b", "scan", "dump --csv"])
@pytest.mark.parametrize("value", [b"hello", b"", b"\x91" * 1000 + b"\0"], ids=range(3))
def test_a_value_that_cannot_be_shown_is_named(tmp_path, command, value):
    with lsmkv.open(tmp_path) as db:
        db[b"b"] = value
    name, *rest = command.split()
    code, _, err = run(name, tmp_path, *rest, "--objects")
    assert (code, "the value of 'b' is" in err, "Leave out --objects" in err) == (1, True, True)


def test_a_store_of_bytes_and_objects_is_dumped_whole(tmp_path):
    with lsmkv.open(tmp_path / "db") as db:
        db.update({b"a": b"text", b"b": b"\xc1", b"\xff": b"1"})
        db.objects()["c"] = [1]
    code, out, _ = run("dump", tmp_path / "db", "--objects")
    assert (code, list(map(json.loads, out.splitlines()))) == (
        0,
        [
            {"key": "a", "raw": "text"},
            {"key": "b", "raw_base64": "wQ=="},
            {"key": "c", "value": [1]},
            {"key_base64": "/w==", "raw": "1"},
        ],
    )
    assert "Add --objects" in run("load", tmp_path / "copy", stdin=out).err
    assert run("load", tmp_path / "copy", "--objects", stdin=out).code == 0
    assert stored(tmp_path / "copy") == stored(tmp_path / "db")


def test_a_terminal_is_told_of_the_flag(tmp_path):
    run("put", tmp_path, "object", '{"a": 1}', "--objects")
    run("put", tmp_path, "text", "1")
    assert "--objects" in run("get", tmp_path, "object", terminal=True).err
    assert run("get", tmp_path, "text", terminal=True).err == ""
    assert run("get", tmp_path, "object") == (0, b"\x81\xa1a\x01", "")


def test_a_dump_of_the_other_kind_is_explained(tmp_path):
    assert "add --objects" in run("load", tmp_path, stdin=b'{"key": "k", "value": 49}').err
    binary = b'{"key": "k", "value_base64": "/w=="}'
    assert "Leave out --objects" in run("load", tmp_path, "--objects", stdin=binary).err
