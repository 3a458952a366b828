import os
import subprocess
import sys
import time

import msgpack
import pytest

import lsmkv
from tests.cli import running
from tests.cli.load_tests.conftest import SMALL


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


@pytest.mark.parametrize("name", ["d", "e", "f", "shifting"])
def test_every_workload_verifies_on_several_threads(ycsb, name):
    checked = "-p dataintegrity=true -p threadcount=3 -p maxscanlength=5"
    report = ycsb(f"{name} {SMALL} {checked} --json")
    assert (report["operations"], report["failures"]) == (200, 0)


def test_max_files_limits_the_files_that_reads_meet(ycsb):
    unlimited, limited = (
        ycsb(f"c {SMALL} --policy tiering {limit} --json")["load"]["costs"]["most_files"]
        for limit in ("", "--max-files 2")
    )
    assert unlimited > limited == 2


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
    assert "warning: ignored, as these properties do not apply here: table" in table
    lines = ycsb(f"c {SMALL} --text").splitlines()
    assert {"[INSERT], Operations, 200", "[READ], Return=OK, 200"} <= set(lines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a -p operationscount=5", "did you mean operationcount"),
        ("a -p recordcount", "name=value"),
        ("a -p operationcount=0", "would never end"),
        ("a -p fieldlengthdistribution=histogram", "hist.txt"),
        ("absent", "a, b, c"),
        ("a --policy nonesuch", "brb"),
        ("a --phase run", "No lsmkv store"),
        ("a --store redis", "choose lsmkv, leveldb, rocksdb"),
        ("a --store lmdb --store LMDB", "more than once"),
        ("a --store lmdb --policy brb", "only to --store lsmkv"),
        ("a --store lmdb --max-files 3", "--max-files applies only"),
        ("a --store lmdb --phase run", "load it first"),
        ("a --store absent.py:Store", "no store file"),
        ("a --text --json", "one of"),
        ("a --timeline t.xls", "must end in .csv"),
        ("a --timeline absent/t.csv", "a folder that exists"),
        ("a --timeline t.csv --interval nan", "--interval must be"),
    ],
)
def test_a_mistake_is_reported_before_a_store_is_made(ycsb, tmp_path, arguments, message):
    assert message in ycsb(f"{arguments} --db new", code=1)
    assert not list(tmp_path.iterdir())


def test_a_shrunk_memtable_is_named_beside_each_throughput(ycsb):
    small = "c -p recordcount=20 -p operationcount=20"
    table = ycsb(small)
    assert table.count("per second (shrunk memtable)") == 2
    assert "--memtable-bytes 16777216" in " ".join(table.split())
    assert "note: The memtable was shrunk to 4,096 bytes" in ycsb(f"{small} --text")
    assert "shrunk" in ycsb(f"{small} --store leveldb")
    assert "shrunk" not in ycsb(f"{small} --memtable-bytes 4096") + ycsb(f"{small} --store lmdb")


def test_a_trace_is_replayed_in_place_of_a_workload(ycsb, tmp_path):
    (tmp_path / "t.csv").write_text("op,key,size\nget,old,4\nput,a,5\nput,b,6\ndelete,a\nget,b\n")
    report = ycsb("t.csv --db kept --json")
    assert (report["operations"], report["failures"], "load" in report) == (5, 0, False)
    assert report["run"]["by_operation"]["READ"]["outcomes"] == {"OK": 1, "NOT_FOUND": 1}
    assert report["run"]["put_bytes"] == report["run"]["costs"]["flushed_bytes"] + 6 == 6 + 7 + 1
    with lsmkv.open("kept") as db:
        assert {key: len(value) for key, value in db.scan()} == {b"b": 6}
    assert "-p preload=true" in ycsb("t.csv")
    for each in ycsb("t.csv -p preload=true --store lsmkv --store sqlite --json")["stores"]:
        assert each["run"]["by_operation"]["READ"]["outcomes"] == {"OK": 2}
    assert "no load phase" in ycsb("t.csv --phase load --db new", code=1)


def test_a_bad_row_stops_a_trace_before_a_store_is_made(tmp_path):
    named = "--columns", "key,op,size", "--ops", "w=put"
    result = running.run("ycsb", "-", *named, "--db", tmp_path / "new", stdin=b"a,w,1\nb,w,big\n")
    assert result.code == 1 and "standard input: line 2: size 'big' is not" in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("key", "answer"), [(b"config", b"\n"), (b"user7", b""), (b"user7:a", b"y\n"), (b"\xff", None)]
)
def test_someones_own_store_is_not_written_in_silence(ycsb, key, answer):
    ycsb(f"c {SMALL} --db mine --phase load --policy brb:k=2")
    with lsmkv.open("mine") as db:
        db[key] = b"precious"
    arguments = f"ycsb c {SMALL} -p recordcount=210 --db mine --policy bigtable".split()
    stdin = b"n\n" if answer is None else running.Terminal(answer)
    result = running.run(*arguments, stdin=stdin, terminal=answer is not None)
    assert "warning: mine holds other keys" in result.err and "from brb:k=2 to big" in result.err
    assert ("Go on?" in result.err) == (answer is not None)
    goes_on = answer in (b"y\n", None)
    with lsmkv.open("mine") as db:
        after = (result.code, len(db), db.policy.partition(":")[0])
    assert after == ((0, 211, "bigtable") if goes_on else (1, 201, "brb"))


@pytest.mark.parametrize(
    "shape", ["fieldcount=20", "fieldnameprefix=", "fieldlengthdistribution=uniform"]
)
def test_a_store_of_ycsbs_records_gets_no_warning(ycsb, shape):
    command = f"a {SMALL} -p {shape} --db kept"
    assert "warning" not in ycsb(command) + ycsb(command)
    with lsmkv.open("kept") as db:
        db[b"other"] = b""
    assert "warning" not in ycsb(f"{command} --yes")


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
