import csv
import json
import multiprocessing
import os
import signal
import subprocess
import tempfile

import pytest

import lsmkv
from lsmkv.lab.validation import child_processes
from tests.cli.model import worked_example
from tests.cli.running import COMMAND, run

SMALL = ["a", "-p", "recordcount=30", "-p", "operationcount=60", "-p", "fieldcount=1"]


@pytest.fixture(autouse=True)
def in_memory(monkeypatch, tmp_path, folder):
    """`tmp_path` comes first, or pytest would put its own folders in `folder`."""
    monkeypatch.setattr(tempfile, "tempdir", str(folder))


def sweep(*arguments):
    result = run("sweep", *arguments, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)["runs"]


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_and_the_table_have_the_worked_examples_figures(tmp_path, folder):
    options = ["--policy", "bigtable", "--vary", "k=1,2,3", "--csv", tmp_path / "out.csv"]
    result = run("sweep", *worked_example.arguments(tmp_path), *options, "--jobs", 2)
    assert result.code == 0 and "3 of 3 runs done" in result.err
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0])[:3] == ["policy", "k", "seed"]
    merged, least, probes = [28, 15, 12], [28, 14, 11], [9 / 9, 17 / 9, 15 / 9]
    for columns, expected in {
        "predicted_merged_bytes merged_bytes plain_merged_bytes": [1000 * n for n in merged],
        "optimum_merged_bytes plain_optimum_merged_bytes": [1000 * n for n in least],
        "predicted_write_amplification write_amplification": [n / 7 for n in merged],
        "optimum_write_amplification": [n / 7 for n in least],
        "predicted_probes_per_read probes_per_read": probes,
        "flushes": [7, 7, 7],
    }.items():
        for column in columns.split():
            assert [float(row[column]) for row in rows] == pytest.approx(expected), column
    # k; write amplification, predicted, measured and optimal; probes, predicted and measured.
    printed = worked_example.table_rows(result, "bigtable")[1]
    assert " ".join(printed[1:]) == "2 2.14 2.14 2.00 1.89 1.89"
    assert not os.listdir(folder) and not multiprocessing.active_children()


def test_a_grid_has_each_combination_once_and_agrees_with_compare():
    grid = ["--vary", "Memtable-Bytes=500,900", "--vary", "requestdistribution=uniform,zipfian"]
    rows = sweep(*SMALL, "--policy", "brb", "-k", 2, *grid, "--seeds", 2, "--seed", 5)
    assert [(row["memtable_bytes"], row["requestdistribution"], row["seed"]) for row in rows] == [
        (size, keys, seed)
        for size in (500, 900)
        for keys in ("uniform", "zipfian")
        for seed in (5, 6)
    ]
    assert len({row["merged_bytes"] for row in rows}) == 8
    for row in rows:
        assert row["optimum_merged_bytes"] <= row["merged_bytes"]
        assert row["optimum_merged_bytes"] < row["plain_optimum_merged_bytes"]
    same = ["--policy", "brb:k=2", "--memtable-bytes", 900, "--seed", 6, "--json"]
    (compared,) = json.loads(run("compare", *SMALL, *same).out)["policies"]
    assert rows[-1]["merged_bytes"] == compared["merged_bytes"]
    assert rows[-1]["plain_optimum_merged_bytes"] == compared["model"]["optimum"]


def test_workloads_of_several_sizes_share_one_memtable():
    wide = ["-p", "operationcount=1", "-p", "fieldlength=3000", "--policy", "tiering"]
    small, large = sweep("c", *wide, "--vary", "recordcount=10,40", "--jobs", 1)
    assert small["memtable_bytes"] == large["memtable_bytes"] > 4096
    assert large["k"] is large["optimum_merged_bytes"] is None  # tiering has no depth bound


@pytest.mark.parametrize(
    ("field", "column"), [("merged_bytes", "merged_bytes"), ("probes", "probes_per_read")]
)
def test_a_run_that_differs_from_its_prediction_exits_with_1(monkeypatch, tmp_path, field, column):
    def one_more_at_k2(store, honest=lsmkv.Store.ledger):
        *steps, last = honest(store)
        wrong = getattr(last, field) + store.policy.endswith("k=2")
        return [*steps, last._replace(**{field: wrong})]

    monkeypatch.setattr(lsmkv.Store, "ledger", one_more_at_k2)
    options = ["--policy", "auto", "--vary", "k=1,2", "--csv", tmp_path / "out.csv", "--jobs", 1]
    result = run("sweep", *worked_example.arguments(tmp_path), *options)
    assert result.code == 1 and b"1 of 2 runs merged and probed exactly" in result.out
    assert "auto, k=2, seed 0 differs from its prediction: step 7" in result.err
    right, wrong = read_csv(tmp_path / "out.csv")
    assert not right["difference"] and field in wrong["difference"]
    assert float(wrong[column]) > float(wrong[f"predicted_{column}"])


def test_ctrl_c_keeps_the_rows_so_far_and_leaves_nothing_behind(tmp_path, folder):
    options = ["--policy", "auto", "--vary", "k=2,3", "--seeds", "2000", "--jobs", "2"]
    with subprocess.Popen(
        [*COMMAND, "sweep", *SMALL, *options, "--csv", tmp_path / "out.csv"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(folder)},
        process_group=0,
    ) as child:
        try:
            for _ in range(3):
                assert "runs done" in child.stderr.readline()
            assert len(read_csv(tmp_path / "out.csv")) >= 3  # even a kill would keep these
        finally:
            os.killpg(child.pid, signal.SIGINT)
        out, err = child.communicate()
    rows = read_csv(tmp_path / "out.csv")
    assert child.returncode == 130 and "Traceback" not in err and "predicted" in out
    assert f"Interrupted after {len(rows)} of 4,000 runs" in err
    assert all(row["merged_bytes"] == row["predicted_merged_bytes"] for row in rows)
    assert not os.listdir(folder)


def test_without_fork_a_trace_runs_in_this_process(monkeypatch, tmp_path):
    monkeypatch.setattr(child_processes, "_START_METHOD", "spawn")
    grid = ["--policy", "bigtable", "--vary", "k=1,2", "--jobs", 2]
    rows = sweep(*worked_example.arguments(tmp_path), *grid)
    assert [row["merged_bytes"] for row in rows] == [28_000, 15_000]


FORGETFUL = """
import compaction

class Forgetful(compaction.Policy):
    def reset(self):
        self.steps = 0
    def choose(self, sizes, read_weight):
        self.steps = getattr(self, "steps", 0) + 1
        return 0 if self.steps % 4 == 0 else len(sizes) - 1, len(sizes)
"""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary k", "such as k=2,4,8"),
        ("--vary k=2,x", "whole numbers from 1 up"),
        ("--vary k=0,1", "whole numbers from 1 up"),
        ("--vary k=2 --vary K=3", "has k twice"),
        ("--vary recordcount=1,000,000", "with no commas"),
        ("--vary recordcout=5,6", "did you mean recordcount"),
        ("--vary recordcount=5,many", "must be a whole number"),
        ("--vary seed=1,2", "use --seeds"),
        ("--vary threadcount=1,2", "one unpaced thread"),
        ("--vary k=2,3 -k 4", "k is both set and varied"),
        ("--vary fieldcount=2,3 -p FieldCount=4", "fieldcount is both set and varied"),
        ("--vary k=2,3 --policy brb:k=2", "sets its own k"),
        ("--vary k=2,3 --policy mine.py:Forgetful", "get_state and set_state must cover"),
        ("--vary k=2,3 --seeds 1000000000000", "at most 10,000"),
        ("--vary memtable_bytes=1,9999 -p recordcount=9000", "at most 4,000"),
        ("--vary k=2,3 --plot out.txt", "choose a name ending in"),
        ("--vary k=2,3 --csv absent/out.csv", "No such file"),
    ],
)
def test_a_mistake_is_refused_before_any_run(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FORGETFUL)
    (tmp_path / "out.csv").write_text("earlier results")
    keep = [] if "--csv" in arguments else ["--csv", "out.csv"]
    result = run("sweep", "a", *keep, *arguments.split())
    assert (result.code, result.out) == (1, b"")
    assert message in result.err and "done" not in result.err
    assert (tmp_path / "out.csv").read_text() == "earlier results"


def test_a_users_text_stays_text_in_the_csv_and_the_plot(tmp_path):
    files = ["--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg", "--jobs", 1]
    sweep(*SMALL, "--policy", "auto", "--vary", r"fieldnameprefix==a,$\b$", *files)
    assert [row["fieldnameprefix"] for row in read_csv(tmp_path / "out.csv")] == ["'=a", r"$\b$"]
    assert r">$\b$<" in (tmp_path / "out.svg").read_text()
