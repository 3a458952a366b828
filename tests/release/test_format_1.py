"""Stores that release 0.1.0 wrote. Every later release must open them; never rewrite one.

format_1/ has two tables (the older of two blocks, the newer with no filter), a live log with sync
marks, a ledger, and the state of greedy-dual:k=3. format_1_killed/ was left by SIGKILL, with one
table and four logs that had not been flushed.
"""

import shutil
from pathlib import Path

import pytest

import compaction
import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._maintenance.check import check_store
from tests.safety.harness.stores import image_of, names_of, read_all

CONTENT = {
    b"": b"empty key",
    b"batched": b"in the log",
    b"empty value": b"",
    b"large": b"0123456789" * 410,
    b"logged": b"in the log",
    b"overwritten": b"new",
    b"\xff\x00": b"\x00\xff",
}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "db")


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_it_reads(copy, read_mode):
    with lsmkv.open(copy, read_only=True, read_mode=read_mode) as db:
        assert dict(db.scan()) == {key: db[key] for key in CONTENT} == CONTENT
        assert b"deleted in a table" not in db and b"deleted in the log" not in db
        assert (db.policy, db.stats()["depth"]) == ("greedy-dual:k=3", 2)
        assert [step.depth for step in db.ledger()] == [1, 2, 3, 2]


def test_it_passes_check(copy):
    with Directory(str(copy), system.FileSystem()) as directory:
        findings = check_store(directory)
    assert (findings.damage, findings.warnings, findings.files) == ([], [], 6)


def test_its_policy_carries_on_from_the_stored_state(copy):
    with lsmkv.open(copy, background=False) as db:
        for number in range(12):
            db[b"%02d" % number] = bytes(30)
            db.flush()
        steps = db.ledger()
    run = compaction.simulate(compaction.policy(steps[0].policy), [step.length for step in steps])
    assert [step.depth for step in steps] == list(run.depths)
    assert read_all(copy) == CONTENT | {b"%02d" % number: bytes(30) for number in range(12)}


@pytest.mark.parametrize("background", [True, False])
def test_a_store_killed_with_several_logs_recovers_them_in_order(tmp_path, background):
    copy = shutil.copytree(Path(__file__).with_name("format_1_killed"), tmp_path / "db")
    assert len(names_of(image_of(copy), "log")) == 4
    content = {b"flushed": b"in a table", b"overwritten": b"3", b"last": b"in the newest log"}
    for number in (1, 2, 3):
        content |= {b"log %d" % number: bytes(90), b"batched %d" % number: b""}
    assert read_all(copy) == content
    with lsmkv.open(copy, background=background) as db:
        db[b"later"] = content[b"later"] = b"write"
    assert not names_of(image_of(copy), "log")
    assert read_all(copy) == content
