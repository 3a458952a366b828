"""Damaged, missing and foreign files: a right answer or a clear refusal, and nothing deleted."""

import re
import struct
import sys
import warnings
from contextlib import suppress

import msgpack
import pytest
import xxhash

import lsmkv
from tests.safety.harness.stores import (
    flipped,
    image_of,
    lay_out,
    names_of,
    read_all,
    small_store,
    without,
)

MODES = ["mmap", "pread"]


def assert_refused(path, image, error, message):
    lay_out(path, image)
    for options in ({}, {"read_only": True}):
        with pytest.raises(error, match=message):
            lsmkv.open(path, **options)
    assert image_of(path) == image


def assert_right_or_refused(db, expected):
    for key in [*expected, b"", b"b", b"z"]:
        with suppress(lsmkv.CorruptionError):
            assert db.get(key) == expected.get(key)
    for reverse in (False, True):
        pairs = sorted(expected.items(), reverse=reverse)
        with suppress(lsmkv.CorruptionError):
            for pair in db.scan(reverse=reverse):
                assert pair == pairs.pop(0)
            assert not pairs


@pytest.mark.parametrize(
    ("read_mode", "compression"), [("mmap", None), ("pread", None), ("mmap", "zstd")]
)
def test_each_changed_byte_of_a_table(path, read_mode, compression):
    image, expected = small_store(path, compression=compression)
    assert (b"kept" * 9 in image[names_of(image, "table")[0]]) == (compression is None)
    for name in names_of(image, "table"):
        for at in range(len(image[name])):
            lay_out(path, flipped(image, name, at, 1 << at % 8))
            try:
                with lsmkv.open(path, read_mode=read_mode, background=False) as db:
                    assert_right_or_refused(db, expected)
                    db.compact()
            except lsmkv.CorruptionError as error:
                assert name in str(error)
            else:  # the merge did not need that byte
                assert read_all(path) == expected


def test_a_merge_verifies_a_block_that_reads_already_trust(path):
    image, _ = small_store(path)
    name = names_of(image, "table")[0]
    with lsmkv.open(lay_out(path, image)) as db:
        db.flush()
        assert db[b"c"] == b"kept" * 9
        with open(path / name, "r+b") as file:
            file.seek(image[name].index(b"kept"))
            file.write(b"lost")
        with pytest.raises(lsmkv.CorruptionError, match=name):
            db.compact()
    with pytest.raises(lsmkv.CorruptionError, match=name):
        read_all(path)


def test_each_changed_byte_of_the_manifest(path):
    image, _ = small_store(path)
    for at in range(len(image["manifest.lsmkv"])):
        damaged = flipped(image, "manifest.lsmkv", at)
        assert_refused(path, damaged, lsmkv.CorruptionError, "manifest.lsmkv is damaged")


def test_missing_and_resized_files(path):
    image, _ = small_store(path)
    older, newer = names_of(image, "table")
    for damaged, message in [
        (without(image, "manifest.lsmkv"), "manifest.lsmkv is missing"),
        ({**image, "manifest.lsmkv": b""}, "manifest.lsmkv is empty"),
        (without(image, older), f"{older} is missing"),
        ({**image, older: b""}, f"{older} has 0 bytes"),
        ({**image, older: image[older][:-1]}, f"{older} has"),
        ({**image, newer: image[newer] + b"\0"}, f"{newer} has"),
        ({**image, newer: image[older]}, newer),
    ]:
        damaged["table-000099.lsmkv"] = b"garbage, which a sound store would lose"
        assert_refused(path, damaged, lsmkv.CorruptionError, message)


@pytest.mark.parametrize("kind", ["manifest", "table", "log"])
def test_a_newer_format_is_refused(path, kind):
    image, _ = small_store(path)
    name = names_of(image, kind)[0]
    text = image[name][:8] + struct.pack("<I", 7)
    image[name] = text + xxhash.xxh64_digest(text)[::-1][:4] + image[name][16:]
    assert_refused(path, image, lsmkv.VersionError, f"{name} has format version 7.* version 3")


def test_each_changed_byte_of_a_synced_log(path):
    image, _ = small_store(path)
    (log,) = names_of(image, "log")
    last_mark = len(image[log].rstrip(b"\0")) - 8
    for at in range(last_mark):
        with pytest.raises(lsmkv.CorruptionError, match=log) as caught:
            lsmkv.open(lay_out(path, flipped(image, log, at)))
        assert 0 <= at - int(re.search(r"offset (\d+)", str(caught.value))[1]) < 40
        del caught  # its traceback holds files open, which Windows then keeps in the folder


def test_damage_to_an_unsynced_log_keeps_the_prefix_and_sets_the_rest_aside(path):
    image, _ = small_store(path, sync=False)
    (log,) = names_of(image, "log")
    lay_out(path, flipped(image, log, image[log].index(b"logged")))
    with pytest.warns(RuntimeWarning, match=f"{log} is torn or damaged at offset 40"):
        lsmkv.open(path).close()
    assert read_all(path) == {b"": b"", b"a": b"new", b"c": b"kept" * 9}
    assert b"batched" in (path / f"{log}.aside").read_bytes()


@pytest.mark.parametrize("read_mode", MODES)
@pytest.mark.parametrize("padding", [b"", bytes(4096)])
def test_a_log_cut_at_every_offset_takes_new_writes(path, read_mode, padding):
    image, expected = small_store(path, sync=False)
    (log,) = names_of(image, "log")
    before_batch = {**without(expected, b"e"), b"": b""}
    put_end = image[log].index(b"logged") + len(b"logged")
    for size in range(image[log].index(b"batched") + len(b"batched") + 1):
        lay_out(path, {**image, log: image[log][:size] + padding})
        with (
            warnings.catch_warnings(action="ignore"),
            lsmkv.open(path, read_mode=read_mode, background=False) as db,
        ):
            db[b"new"] = b"put"
            killed = image_of(path)
        kept = before_batch if size >= put_end else without(before_batch, b"d")
        assert read_all(lay_out(path, killed)) == {**kept, b"new": b"put"}


def test_each_changed_byte_of_the_ledger_costs_only_history(path):
    image, expected = small_store(path)
    with lsmkv.open(lay_out(path, image), read_only=True) as db:
        steps = {step[:14] for step in db.ledger()}  # the counts of reads are separate entries
    for at in range(len(image["ledger.lsmkv"])):
        with lsmkv.open(lay_out(path, flipped(image, "ledger.lsmkv", at)), read_only=True) as db:
            kept = {step[:14] for step in db.ledger()}
            assert kept <= steps and len(kept) >= len(steps) - 1
            assert dict(db.scan()) == expected


def test_other_files_in_the_folder_are_left_alone(path):
    names = "LOCK LOG CURRENT MANIFEST 000001.log table-000001 table-1.lsmkv log-000001.lsmkv.bak"
    foreign = {name: name.encode() for name in [*names.split(), "manifest", "notes.tmp"]}
    copy = lay_out(path.with_name("copy"), foreign)
    foreign = image_of(copy)  # where names ignore case, two of them are one file
    lay_out(path, foreign)
    for _ in range(2):
        with lsmkv.open(path, memtable_bytes=10) as db:
            db.update({b"%d" % number: b"value" for number in range(10)})
            db.compact()
            db.clear()
    with lsmkv.open(path) as db:
        db.checkpoint(copy)
    assert image_of(path).items() >= foreign.items()
    assert image_of(copy).items() >= foreign.items()


@pytest.mark.parametrize(
    "spec", ["planted", "planted.Policy", "planted:Policy", "planted.py:Policy"]
)
def test_a_stored_policy_name_imports_nothing(path, monkeypatch, spec):
    image, expected = small_store(path)
    body = msgpack.packb({**msgpack.unpackb(image["manifest.lsmkv"][24:]), "policy": spec})
    image["manifest.lsmkv"] = image["manifest.lsmkv"][:16] + xxhash.xxh64_digest(body)[::-1] + body
    lay_out(path, {**image, "planted.py": b"raise SystemExit"})
    monkeypatch.chdir(path)
    monkeypatch.syspath_prepend(path)
    with pytest.raises(lsmkv.PolicyError, match=f"'{spec}', which is not installed"):
        lsmkv.open(path)
    assert "planted" not in sys.modules
    with lsmkv.open(path, "brb") as db:
        assert dict(db.scan()) == expected
