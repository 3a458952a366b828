import json

import pytest

import compaction
import lsmkv
from tests.cli.running import run
from tests.cli.store.test_records import stored


class NeverMerge(compaction.Policy):
    def choose(self, sizes, read_weight):
        return len(sizes) - 1, len(sizes)


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.setattr("lsmkv.cli.store.stack._WIDEST_BAR", 20)
    with lsmkv.open(tmp_path, NeverMerge()) as db:
        for size in (4000, 1000, 1):
            db[b"k"] = bytes(size - 1)
            db.flush()
        db[b"new"] = b"v" * 7
        yield db


def test_stats_draws_the_stack_beside_a_writer(db):
    code, out, _ = run("stats", db.path)
    lines = out.decode().splitlines()
    assert (code, lines[1], "not yet flushed" in lines[4]) == (0, "steps   3", True)
    assert [(line.split()[0], line.count("█")) for line in lines[-3:]] == [
        ("3", 1),
        ("2", 5),
        ("1", 20),
    ]
    figures = json.loads(run("stats", db.path, "--json").out)
    assert (figures["depth"], figures["sizes"]) == (3, [4000, 1000, 1])


def test_stats_shows_the_live_data_and_the_space_amplification(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db.update({b"%04d" % n: bytes(996) for n in range(100)})
        db.flush()
        with db.batch() as batch:
            for n in range(25, 100):
                batch.delete(b"%04d" % n)
        db.set_policy(NeverMerge())
    figures = json.loads(run("stats", tmp_path, "--json").out)
    assert figures["live_bytes"] == pytest.approx(25_000, rel=0.1)
    assert figures["space_amplification"] == pytest.approx(4.2, rel=0.1)
    shown = f"a space amplification of {figures['space_amplification']:.2f}\n"
    assert shown in run("stats", tmp_path).out.decode()


@pytest.mark.parametrize(("options", "freed"), [([], False), (["--max-space", "2"], True)])
def test_max_space_frees_what_a_delete_leaves(tmp_path, options, freed):
    keys = [f"{n:04}" for n in range(100)]
    with lsmkv.open(tmp_path) as db:
        db.update({key.encode(): bytes(10_000) for key in keys})
    assert run("delete", tmp_path, *keys[10:], *options).code == 0
    assert (json.loads(run("stats", tmp_path, "--json").out)["disk_bytes"] < 200_000) == freed


def test_compact_leaves_one_file(db):
    db.close()
    assert "not installed" in run("compact", db.path).err
    code, out, err = run("compact", db.path, "--policy", "auto")
    assert (code, out, "Before: 4 files" in err, "After: 1 file," in err) == (0, b"", True, True)
    assert json.loads(run("stats", db.path, "--json").out)["sizes"] == [11]
    assert stored(db.path) == {b"k": b"", b"new": b"v" * 7}


def test_a_store_with_nothing_in_it(tmp_path):
    with lsmkv.open(tmp_path) as db:
        assert b"0 files" in run("stats", tmp_path).out
        db.clear()
    assert run("compact", tmp_path).code == 0
    assert json.loads(run("stats", tmp_path, "--json").out)["space_amplification"] is None
    code, out, _ = run("stats", tmp_path)
    assert (code, b"1 file" in out, "█" in out.decode()) == (0, True, False)
