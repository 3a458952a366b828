import json
import os
import subprocess
import sys
import tempfile
import time

import msgpack
import pytest

import lsmkv
from tests.cli import running

SMALL = "-p recordcount=200 -p operationcount=200 --memtable-bytes 30000"


@pytest.fixture
def ycsb(monkeypatch, tmp_path):
    """Runs the command in an empty folder, which is also where temporary folders go."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def ycsb(arguments, code=0):
        result = running.run("ycsb", *arguments.split())
        out, err = result.out.decode(), result.err
        assert result.code == code, err
        return json.loads(out) if "--json" in arguments and out else out + err

    return ycsb


def test_the_defaults_flush_often_enough_to_test_the_model(ycsb, tmp_path):
    report = ycsb("a --json")
    load, run = report["load"]["costs"], report["run"]["costs"]
    assert (report["operations"], report["failures"]) == (1000, 0)
    assert load["flushes"] > 30
    assert load["merged_bytes"] == load["model_merged_bytes"] > 2 * load["flushed_bytes"]
    assert run["dropped_bytes"] > 0
    assert 0 < run["reads"] < run["probes"] <= run["read_depths"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("policy", ["brb:k=3", "read-balanced"])
def test_scans_of_distinct_keys_cost_exactly_what_the_model_says(ycsb, policy):
    run = ycsb(f"e {SMALL} -p insertproportion=1 --policy {policy} --json")["run"]
    costs = run["costs"]
    assert costs["reads"] == run["by_operation"]["SCAN"]["operations"]
    assert costs["probes"] == costs["model_probes"] > 0
    assert costs["merged_bytes"] == costs["model_merged_bytes"] > 0


@pytest.mark.parametrize("name", ["b", "c", "d", "e", "f", "shifting"])
def test_every_workload_verifies_on_several_threads(ycsb, name):
    checked = "-p dataintegrity=true -p threadcount=3 -p maxscanlength=5"
    report = ycsb(f"{name} {SMALL} {checked} --json")
    assert (report["operations"], report["failures"]) == (200, 0)


def test_load_and_run_as_separate_commands(ycsb):
    assert "run" not in ycsb(f"a {SMALL} --db kept --phase load --policy brb:k=2 --json")
    with lsmkv.open("kept") as db:
        assert len(msgpack.unpackb(db.get(b"user6284781860667377211"))["field9"]) == 100
    report = ycsb(f"d {SMALL} -p insertproportion=1 --db kept --phase run --json")
    assert "load" not in report and report["policy"] == "brb:k=2"
    assert report["run"]["costs"]["merged_bytes"] == report["run"]["costs"]["model_merged_bytes"]
    assert "The model needs" in ycsb(f"a {SMALL} --db kept --phase run --policy bigtable")
    unverifiable = ycsb(f"c {SMALL} --db kept --phase run -p dataintegrity=true", code=1)
    assert "200 UNEXPECTED_STATE" in unverifiable


def test_a_policy_in_a_file(ycsb, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import compaction\n"
        "class Never(compaction.Policy):\n"
        "    def choose(self, sizes, read_weight):\n"
        "        return len(sizes) - 1, len(sizes)\n"
    )
    costs = ycsb(f"c {SMALL} --policy mine.py:Never --json")["load"]["costs"]
    assert costs["merged_bytes"] == costs["model_merged_bytes"] == costs["flushed_bytes"]


def test_table_and_text(ycsb, tmp_path):
    (tmp_path / "[bold]w").write_bytes(b"readproportion=1\r\nupdateproportion=0\r\ntable=t\r\n")
    table = ycsb(f"[bold]w {SMALL}")
    for text in "workload [bold]w", "run: 200 operations", "p99", "bytes merged", "files probed":
        assert text in table
    assert "warning: these properties do not apply here: table" in table
    lines = ycsb(f"c {SMALL} --text").splitlines()
    assert {"[INSERT], Operations, 200", "[READ], Return=OK, 200"} <= set(lines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a -p operations=5", "did you mean operationcount"),
        ("a -p recordcount", "name=value"),
        ("a -p operationcount=0", "would never end"),
        ("a -p fieldlengthdistribution=histogram", "hist.txt"),
        ("absent", "a, b, c"),
        ("a --policy nonesuch", "brb"),
        ("a --phase run", "No lsmkv store"),
        ("a --text --json", "one of"),
    ],
)
def test_a_mistake_is_reported_before_a_store_is_made(ycsb, tmp_path, arguments, message):
    assert message in ycsb(f"{arguments} --db new", code=1)
    assert not list(tmp_path.iterdir())


def test_one_phase_needs_a_folder(ycsb):
    assert "--db" in ycsb("a --phase load", code=1)
    assert "empty" in ycsb("a --db=", code=2)


def test_sigterm_removes_the_temporary_folder(tmp_path):
    command = [sys.executable, "-m", "lsmkv", "ycsb", "c", "-p", "operationcount=20000000"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}) as process:
        while process.poll() is None and not list(tmp_path.glob("*/*")):
            time.sleep(0.01)
        process.terminate()
    assert process.returncode and not list(tmp_path.iterdir())
