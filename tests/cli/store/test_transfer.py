import gzip
import io
import json
import random

import pytest

import lsmkv
from tests.cli.running import Terminal, run
from tests.cli.store.test_records import EVERY_BYTE, stored

TEXT = '{"key": "é", "value": "😀\u2028\x85 "}\n{"key": "b", "value_base64": "/wA="}\n'
RECORDS = {"é".encode(): "😀\u2028\x85 ".encode(), b"b": b"\xff\0"}
GOOD = b'{"key": "a", "value": "1"}\n'


def test_dump_then_load_loses_nothing(tmp_path):
    rng = random.Random(0)
    odd = [b"", b" ", b"\r\n", b"\xef\xbb\xbf", b"\xed\xa0\x80", b'\\"', b"null", EVERY_BYTE]
    records = {key: rng.choice(odd) for key in odd} | RECORDS
    records |= {rng.randbytes(rng.randrange(1, 4)): rng.randbytes(100) for _ in range(1000)}
    records |= {b"of " + value: value for value in odd}
    with lsmkv.open(tmp_path / "db", memtable_bytes=30_000) as db:
        db.update(records)
        code, dumped, err = run("dump", tmp_path / "db")
    assert (code, err, dumped.isascii()) == (0, "", True)
    assert len([json.loads(line) for line in dumped.splitlines()]) == len(records)
    copy = tmp_path / "copy"
    assert run("load", copy, stdin=dumped) == (
        0,
        b"",
        f"Loaded {len(records):,} records into {copy}.\n",
    )
    assert stored(copy) == records


def test_an_empty_store_is_copied_too(tmp_path):
    assert run("load", tmp_path).code == 0
    assert run("dump", tmp_path) == (0, b"", "")


class Trickle(io.RawIOBase):
    """A pipe that gives one byte at a time, and then perhaps an error."""

    def __init__(self, data, error=None):
        self.data, self.error = io.BytesIO(data), error

    def readable(self):
        return True

    def readinto(self, buffer):
        count = self.data.readinto(memoryview(buffer)[:1])
        if self.error and not count:
            raise self.error
        return count


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode("utf-16-le"),
        TEXT.replace("\n", "\r").encode(),
        ("\n" + TEXT.replace("\n", " \t\n\n ")).encode(),
        TEXT.rstrip().encode(),
        TEXT.replace("key", " Key").replace("value", "VALUE").encode(),
        b"".join((line + "\n").encode("utf-8-sig") for line in TEXT.split("\n")),
        b'{"value": "overwritten", "key": "b"}\n' + TEXT.encode(),
        ("# a title\n```json\n" + TEXT.replace("\n", ",\n") + "```\n").encode(),
        json.dumps([json.loads(line) for line in TEXT.split("\n")[:2]], indent=2).encode(),
        ("[" + TEXT.strip().replace("\n", ",") + "]").encode(),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.replace('", ', '",\n  ').encode(),
    ],
    ids=range(16),
)
def test_a_file_loads_however_it_was_saved(tmp_path, saved):
    (tmp_path / "saved").write_bytes(saved)
    assert run("load", tmp_path / "a", tmp_path / "saved").code == 0
    assert run("load", tmp_path / "b", "-", stdin=io.BufferedReader(Trickle(saved))).code == 0
    assert stored(tmp_path / "a") == stored(tmp_path / "b") == RECORDS


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b'{"key": "b", "value": "cut', "not JSON"),
        (b"key,value", "not JSON"),
        (b'["b", "2"]', "expected a JSON object"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"key": "b"}', "no value"),
        (b'{"key": "b", "value": null}', "value must be a string"),
        (b'{"key": 2, "value": ""}', "key must be a string"),
        (b'{"key": "b", "value": "", "ttl": "5"}', "The fields are 'key', 'value', 'ttl'"),
        (b'{"key": "b", "key": "c", "value": ""}', "more than one field"),
        (b'{"key": "b", "value": "", "value_base64": ""}', "more than one value"),
        (b'{"key": "b", "value_base64": "a*=="}', "not base64"),
        (b'{"key": "caf\xe9", "value": ""}', "save the file as UTF-8"),
        ('{"key": "表", "value": ""}'.encode("cp932"), "save the file as UTF-8"),
        (b'{"key": "b", "value": "\\ud800"}', "value_base64"),
        (b'{"key": "%s", "value": ""}' % (b"k" * 70_000), "64 KiB"),
    ],
    ids=range(15),
)
def test_a_bad_line_is_named_with_what_was_loaded(tmp_path, line, words):
    code, out, err = run("load", tmp_path, stdin=GOOD + b"\n" + line + b"\n" + TEXT.encode())
    assert (code, out) == (1, b"")
    assert err.startswith("error: stdin, line 3: ") and words in err and "Loaded 1 record " in err
    assert stored(tmp_path) == {b"a": b"1"}


def test_a_fault_in_an_array_is_named(tmp_path):
    assert "ends before its JSON array" in run("load", tmp_path, stdin=b"[" + GOOD + b",").err
    err = run("load", tmp_path, stdin=b"[" + GOOD + b", {}]").err
    assert "line 2: it has no key" in err and "Loaded 1 record " in err


def test_ctrl_c_says_what_was_loaded(tmp_path):
    pipe = io.BufferedReader(Trickle(TEXT.encode(), KeyboardInterrupt))
    code, _, err = run("load", tmp_path, stdin=pipe)
    assert (code, "Interrupted. Loaded 2 records" in err) == (130, True)
    assert stored(tmp_path) == RECORDS


def test_the_wrong_file_leaves_no_store(tmp_path):
    path = tmp_path / "db"
    assert run("load", path, tmp_path / "typo").err == (
        f"error: {tmp_path / 'typo'}: No such file or directory\nNothing was loaded.\n"
    )
    assert "not a dump" in run("load", path, stdin=b"a,1\n").err
    assert "give a FILE" in run("load", path, stdin=Terminal()).err
    assert not path.exists()


def test_progress_goes_to_a_terminal_only(tmp_path, monkeypatch):
    monkeypatch.setattr("lsmkv.cli.store.transfer._RECORDS_PER_TICK", 2)
    assert run("load", tmp_path, stdin=GOOD * 5, terminal=True).err.startswith("2 records\r4 rec")
    assert run("load", tmp_path, stdin=GOOD * 5).err.startswith("Loaded 5 records")


def test_a_dump_is_ingested_up_to_its_first_line_out_of_order(tmp_path):
    lines = [json.dumps({"key": key, "value": str(at)}) for at, key in enumerate("abcbd")]
    (tmp_path / "dump").write_text("\n".join(lines))
    assert "Loaded 5 records" in run("load", tmp_path / "db", tmp_path / "dump").err
    with lsmkv.open(tmp_path / "db") as db:
        assert dict(db) == {b"a": b"0", b"b": b"3", b"c": b"2", b"d": b"4"}
        assert [step.length for step in db.ledger()] == [6, 4]
