"""`lsmkv check`, `lsmkv repair` and `lsmkv backup`."""

import errno
import json
import os
import struct
import threading
from contextlib import contextmanager

import pytest

import compaction
import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._maintenance.check import check_store
from tests.cli.running import run
from tests.safety.harness.stores import (
    flipped,
    image_of,
    lay_out,
    names_of,
    read_all,
    small_store,
    without,
)
from tests.safety.test_fuzz import seal_frame, spans_of

LARGE = {b"key%04d" % number: b"%04d" % number * 25 for number in range(400)}


def command(*arguments):
    """Runs `lsmkv`, and returns its exit code and all that it printed."""
    code, out, err = run(*arguments)
    return code, out.decode() + err


@pytest.fixture
def new(path):
    return path.with_name("new")


def findings_in(path, image):
    with Directory(str(lay_out(path, image)), system.FileSystem()) as directory:
        return check_store(directory)


def large_table(path):
    with lsmkv.open(path) as db:
        db.update(LARGE)
    image = image_of(path)
    return image, names_of(image, "table")[0]


def test_check_passes_a_sound_store_and_counts_every_byte(path):
    image, _ = small_store(path)
    code, output = command("check", lay_out(path, image), "--json")
    totals = {"files": len(image), "file_bytes": sum(map(len, image.values()))}
    assert (code, json.loads(output)) == (0, {"damage": [], "warnings": [], **totals})
    assert image_of(path) == image


def test_check_and_repair_cross_segments_and_large_blocks(path, new):
    content = {b"%d" % number: bytes([number]) * (3 << 20) for number in range(4)}
    with lsmkv.open(path) as db:
        db.update(content)
    assert command("check", path)[0] == 0
    image = image_of(path)
    lay_out(path, flipped(image, names_of(image, "table")[0], 25))
    assert "gave 3 records of 4" in command("repair", path, "--into", new)[1]
    assert read_all(new) == without(content, b"0")


def test_check_names_the_file_of_any_changed_byte(path):
    image, _ = small_store(path)
    for name, content in image.items():
        used = len(content.rstrip(b"\0"))
        for at in [*range(0, used, 1 if "table" in name else 3), len(content) - 1]:
            findings = findings_in(path, flipped(image, name, at))
            harmless = name.startswith(("ledger", "sketches")) or ("log" in name and at >= used - 8)
            messages = findings.warnings if harmless else findings.damage
            assert messages and all(name in message for message in messages), (name, at)


def test_check_reports_all_the_damage_and_exits_with_1(path):
    image, _ = small_store(path, sync=False)
    older, newer = names_of(image, "table")
    (log,) = names_of(image, "log")
    image = flipped(flipped(without(image, older), newer, 30), log, image[log].index(b"logged"))
    code, output = command("check", lay_out(path, image))
    assert code == 1
    for part in (f"{older} is missing", f"{newer} is damaged at offset 16", f"{log} is damaged at"):
        assert part in output


# Each frame of a small table by its place, an edit that keeps its checksum valid, and the message.
@pytest.mark.parametrize(
    ("frame", "edit", "message"),
    [
        (0, lambda payload: payload.replace(b"aold", b"zold"), "out of order"),
        (1, lambda payload: payload[:16] + bytes(8) + payload[24:], "index that misses"),
        (2, lambda payload: bytes(len(payload)), "index that misses"),
        (3, lambda payload: bytes(len(payload)), "index that misses"),
        (5, lambda payload: payload[:8] + struct.pack("<Q", 9) + payload[16:], "footer"),
    ],
    ids=["keys", "fence", "filter", "slots", "totals"],
)
def test_check_sees_through_valid_checksums(path, frame, edit, message):
    image, _ = small_store(path)
    name = names_of(image, "table")[0]
    content = bytearray(image[name])
    start, stop = spans_of(content, 16, 14, 8)[frame]
    content[start + 14 : stop] = edit(content[start + 14 : stop])
    seal_frame(content, start, stop)
    (found,) = findings_in(path, {**image, name: bytes(content)}).damage
    assert name in found and message in found


@pytest.mark.parametrize("harm", ["none", "no manifest", "bad manifest", "index", "footer"])
def test_repair_recovers_everything_when_no_record_is_damaged(path, new, harm):
    image, expected = small_store(path)
    table = names_of(image, "table")[0]
    image = {
        "none": image,
        "no manifest": without(image, "manifest.lsmkv"),
        "bad manifest": flipped(image, "manifest.lsmkv", 40),
        "index": flipped(image, table, spans_of(image[table], 16, 14, 8)[1][0] + 9),
        "footer": flipped(image, table, -1),
    }[harm]
    code, output = command("repair", lay_out(path, image), "--into", new)
    assert (code, read_all(new), image_of(path)) == (0, expected, image)
    assert "Saved 4 keys" in output
    assert ("older value" if "manifest" in harm else "No loss was found") in output
    assert command("check", new)[0] == 0
    assert sorted(name[:5] for name in os.listdir(new)) == ["manif", "reser", "table"]


@pytest.mark.parametrize("harm", ["size", "value", "bad sector"])
def test_repair_loses_only_the_damaged_blocks_and_says_which(path, new, monkeypatch, harm):
    image, name = large_table(path)
    start = spans_of(image[name], 16, 14, 8)[3][0]
    if harm == "bad sector":
        read = system.FileSystem.read

        def failing(disk, descriptor, size, offset):
            if os.fstat(descriptor).st_ino == inode and offset <= start + 100 < offset + size:
                raise OSError(errno.EIO, "bad sector")
            return read(disk, descriptor, size, offset)

        inode = (path / name).stat().st_ino
        monkeypatch.setattr(system.FileSystem, "read", failing)
    else:
        lay_out(path, flipped(image, name, start + (9 if harm == "size" else 100)))
    code, output = command("repair", path, "--into", new)
    saved = read_all(new)
    lost = sorted(LARGE.keys() - saved.keys())
    assert code == 0 and saved.items() < LARGE.items()
    assert len(lost) <= (80 if harm == "bad sector" else 40)
    before, after = max(k for k in saved if k < lost[0]), min(k for k in saved if k > lost[-1])
    assert f"after the key {before}, before the key {after}" in output
    assert f"gave {len(saved)} records of 400" in output


def test_repair_reads_past_damage_in_a_log_and_names_a_missing_table(path, new):
    image, _ = small_store(path)
    (log,) = names_of(image, "log")
    newer = names_of(image, "table")[1]
    lay_out(path, flipped(without(image, newer), log, image[log].index(b"logged")))
    code, output = command("repair", path, "--into", new)
    assert code == 0
    assert read_all(new) == {b"a": b"old", b"b": b"deleted", b"c": b"kept" * 9, b"e": b"batched"}
    for part in (f"{newer} is missing", f"{log} is damaged at offset 40", "older value"):
        assert part in output


def test_repair_with_no_manifest_orders_a_merge_beneath_newer_tables(path, new):
    class Beneath(compaction.Policy):
        def choose(self, sizes, read_weight):
            return (0, 2) if len(sizes) == 4 else (len(sizes) - 1, len(sizes))

    with lsmkv.open(path, Beneath()) as db:
        for key, value in [(b"a", b"old"), (b"b", b"old"), (b"a", b"newer"), (b"c", b"")]:
            db[key] = value
            db.flush()
    (path / "manifest.lsmkv").unlink()
    command("repair", path, "--into", new)
    assert read_all(new) == {b"a": b"newer", b"b": b"old", b"c": b""}


def test_mistakes_get_a_message_and_change_nothing(path, new):
    for arguments in (["check", new], ["repair", new, "--into", path], ["backup", new, path]):
        assert command(*arguments) == (1, f"error: {new}: No lsmkv store is here\n")
    assert not path.exists() and not new.exists()
    with lsmkv.open(path):
        assert "close the writer" in command("repair", path, "--into", new)[1]
    image, _ = small_store(new)
    lay_out(new, image)
    for target in (new, path):
        for arguments in (["repair", path, "--into", target], ["backup", path, target]):
            code, output = command(*arguments)
            assert code == 1 and "already here" in output
    assert image_of(new) == image


@contextmanager
def live_writer(path):
    """Writes the keys 0, 1, 2 and so on. Yields the list of those that have been acknowledged."""
    written, done = [], threading.Event()

    def write():
        while not done.wait(0.0001):
            db[b"%08d" % len(written)] = bytes(100)
            written.append(None)

    with lsmkv.open(path, "brb:k=3", memtable_bytes=500) as db:
        thread = threading.Thread(target=write)
        thread.start()
        try:
            yield written
        finally:
            done.set()
            thread.join()


def test_backup_and_check_beside_a_live_writer(path, new):
    with live_writer(path) as written:
        for number in range(8):
            least = len(written)
            assert command("backup", path, new / str(number))[0] == 0
            keys = list(read_all(new / str(number)))
            assert len(keys) >= least and keys == [b"%08d" % n for n in range(len(keys))]
            code, output = command("check", path)
            assert code == 0, output
    assert keys


def test_an_empty_path_is_not_taken_for_the_current_folder(tmp_path, monkeypatch):
    with lsmkv.open(tmp_path / "db") as db:
        db.put(b"k", b"v")
    monkeypatch.chdir(tmp_path)
    for arguments in (["check", ""], ["backup", "db", ""], ["repair", "db", "--into", ""]):
        code, printed = command(*arguments)
        assert code == 1 and "empty" in printed
    assert os.listdir() == ["db"]
