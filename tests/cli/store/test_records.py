import json
import os
import threading

import pytest

import lsmkv
from tests.cli.running import Terminal, run

EVERY_BYTE = bytes(range(256))


def stored(path):
    with lsmkv.open(path, read_only=True) as db:
        return dict(db.scan())


def test_put_get_and_delete(tmp_path):
    path = tmp_path / "new" / "db"
    for key, value in [("é", "[b]ü"), ("empty", ""), ("-1", "-2"), ("not\udcffutf-8", "x")]:
        assert run("put", path, "--", key, value) == (0, b"", "")
    assert run("get", path, "é") == (0, "[b]ü".encode(), "")
    assert run("get", path, "empty") == (0, b"", "")
    assert run("delete", path, "é", "empty", "absent") == (0, b"", "")
    assert run("get", path, "é") == (1, b"", f"error: there is no key 'é' in {path}\n")
    assert stored(path) == {b"-1": b"-2", os.fsencode("not\udcffutf-8"): b"x"}


def test_binary_data_goes_through_pipes_and_hex(tmp_path):
    assert run("put", tmp_path, "--hex", "00FF", stdin=EVERY_BYTE).code == 0
    assert run("put", tmp_path, "--hex", "0x6b", "0a00").code == 0
    assert stored(tmp_path) == {b"\0\xff": EVERY_BYTE, b"k": b"\n\0"}
    assert run("get", tmp_path, "k").out == b"\n\0"
    assert run("get", tmp_path, "--hex", "00ff").out == EVERY_BYTE.hex().encode() + b"\n"
    assert run("scan", tmp_path, "--hex", "--start", "01").out == b"6b\t0a00\n"
    assert run("delete", tmp_path, "--hex", "6b", "00ff").code == 0
    assert not stored(tmp_path)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", b"a\t1\nba\t2\nbb\t3\nc\t4\n"),
        ("--start ba --stop c", b"ba\t2\nbb\t3\n"),
        ("--prefix b --reverse --keys", b"bb\nba\n"),
        ("--limit 1 --json", b'{"key": "a", "value": "1"}\n'),
        ("--limit 0", b""),
    ],
)
def test_scan_works_beside_a_writer(tmp_path, options, expected):
    with lsmkv.open(tmp_path) as db:
        db.update({b"c": b"4", b"a": b"1", b"ba": b"2", b"bb": b"3"})
        assert run("scan", tmp_path, *options.split()) == (0, expected, "")


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        (b"\x1b[2J\r\n\t\0\x7f", r"\x1b[2J\x0d\x0a\x09\x00\x7f"),
        (b"\x9b\xc2\x9b\xe2\x80\xae", r"\x9b\u009b\u202e"),
        (rb'C:\new "\"" \x1b', r'C:\new "\"" \x5cx1b'),
        ("é 日本".encode(), "é 日本"),
    ],
)
def test_a_listed_record_is_one_harmless_line(tmp_path, data, shown):
    with lsmkv.open(tmp_path) as db:
        db[data] = data
    assert run("scan", tmp_path, terminal=True).out.decode() == f"{shown}\t{shown}\n"
    listed = run("scan", tmp_path, "--json").out.decode("ascii")
    assert listed[:-1].isprintable() and len(json.loads(listed)) == 2


def test_a_terminal_gets_a_value_in_lines_and_no_control_byte(tmp_path):
    run("put", tmp_path, "k", "a\tb\n\x1b]0;title\a")
    assert run("get", tmp_path, "k", terminal=True).out == b"a\tb\n\\x1b]0;title\\x07\n"
    assert "\x1b" not in run("get", tmp_path, "\x1b[2J").err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["put", "k"], "give a VALUE"),
        (["put", "k" * 70_000, "v"], "64 KiB"),
        (["put", "k", "v", "--hex"], "0-9 and a-f"),
        (["put", "k", "v", "--policy", "best"], "greedy-dual"),
        (["put", "k", "v", "--timeout", "-1"], "0 or more"),
        (["put", "k", "v", "--max-space", "nan"], "max_space"),
        (["scan", "--json", "--keys"], "choose one"),
        (["get", "00", "--hex", "--objects"], "choose one"),
    ],
)
def test_a_mistake_is_explained_and_creates_nothing(tmp_path, arguments, words):
    code, out, err = run(arguments[0], tmp_path / "db", *arguments[1:], stdin=Terminal())
    assert (code, out, words in err) == (1, b"", True)
    assert not list(tmp_path.iterdir())


def test_a_writer_is_told_of_the_lock(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db[b"k"] = b"v"
        assert "is locked" in run("put", tmp_path, "k", "new").err
        assert run("get", tmp_path, "k").out == b"v"


@pytest.mark.parametrize("command", ["put k v", "delete k", "load", "compact"])
def test_a_writer_can_wait_for_its_turn(tmp_path, command):
    name, *rest = command.split()
    db = lsmkv.open(tmp_path)
    assert "add --timeout" in run(name, tmp_path, *rest).err
    assert "Waited 0.01 s" in run(name, tmp_path, *rest, "--timeout", "0.01").err
    closer = threading.Timer(0.1, db.close)
    closer.start()
    assert run(name, tmp_path, *rest, "--timeout", "60").code == 0
    closer.join()


def test_a_policy_is_kept(tmp_path):
    run("put", tmp_path, "a", "1", "--policy", "brb:k=3")
    run("put", tmp_path, "b", "2")
    with lsmkv.open(tmp_path) as db:
        assert [step.policy for step in db.ledger()] == ["brb:k=3"] * 2
