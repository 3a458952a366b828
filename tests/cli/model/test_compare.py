import base64
import html
import json
import os
import random
import re
import tempfile

import pytest

from lsmkv.lab.validation import child_processes, io_counts, time_fit
from tests.cli.running import run

SMALL = ["-p", "recordcount=200", "-p", "operationcount=500", "--memtable-bytes", "16384"]
TINY = ["-p", "recordcount=30", "-p", "operationcount=40", "--memtable-bytes", "8192"]
DELETES = ["-p", "deleteproportion=0.3", "-p", "scanproportion=0.1", "-p", "maxscanlength=5"]

needs_kernel = pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="no counters")


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path, folder):
    """`tmp_path` comes first, or pytest would put its own folders in `folder`."""
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(time_fit, "_DEPTH", 2)
    monkeypatch.setattr(time_fit, "_ROUNDS", 2)


def compare(*arguments, code=0):
    result = run("compare", *arguments, "--json")
    assert result.code == code, result.err
    return json.loads(result.out)


def policy_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import compaction\n"
        "class Mine(compaction.Policy):\n"
        "    def __init__(self, label=''): self.label = label\n"
        "    def choose(self, sizes, read_weight): return 0, len(sizes)\n"
    )
    return f"{path}:Mine"


def test_with_no_overwrites_the_engine_is_the_model():
    report = compare("d", *SMALL, "--policy", "brb:k=3", "--policy", "bigtable", "-k", "2")
    assert [(row["policy"], row["k"]) for row in report["policies"]] == [
        ("brb:k=3", 3),
        ("bigtable", 2),
    ]
    for row in report["policies"]:
        assert row["model"]["optimum"] <= row["model"]["merged_bytes"] == row["merged_bytes"]
        assert row["bytes"]["tables"] == row["merged_bytes"] + row["bytes"]["overhead"]
        assert row["reads"]["probes"] < row["reads"]["model_probes"]


@needs_kernel
@pytest.mark.parametrize("mode", [["--bloom-bits", "0"], [], ["--read-mode", "mmap"]])
def test_every_byte_and_read_call_is_accounted_for(mode):
    policies = ["--policy", "exploring:k=4", "--policy", "adaptive"]
    report = compare("a", *SMALL, *DELETES, *mode, *policies)
    for row in report["policies"]:
        counts, reads = row["bytes"], row["reads"]
        assert counts["dropped"] and counts["dropped_earlier"] and reads["misses"]
        kept = counts["model"] - counts["dropped_earlier"] - counts["dropped"]
        assert kept + counts["overhead"] == counts["tables"] == counts["kernel_tables"]
        assert reads["miss_probes"] == reads["model_miss_probes"]
        assert "mmap" in mode or reads["calls"] == pytest.approx(reads["kernel_calls"], abs=8)
    assert row["steps"] > report["flushes"]


def test_the_links_lead_from_the_plain_model_to_the_files():
    (row,) = compare("a", *SMALL, "--policy", "bigtable:k=2")["policies"]
    counts = row["bytes"]
    assert counts["rescheduled"]
    merged = row["model"]["merged_bytes"] + counts["rescheduled"] - counts["dropped_earlier"]
    assert merged == row["predicted"]["merged_bytes"] == row["merged_bytes"]
    assert merged - row["predicted"]["dropped_bytes"] + counts["overhead"] == counts["tables"]


def test_the_background_run_has_long_merges_and_reports_what_reads_met():
    sizes = ["-p", "recordcount=130", "-p", "operationcount=100", "-p", "fieldlength=6000"]
    options = ["--memtable-bytes", 200_000, "--policy", "bigtable:k=2"]
    (row,) = compare("a", *sizes, *DELETES, *options, "--compression", "zstd")["policies"]
    run = row["background"]
    assert run["long_merges"] and run["staged_bytes"]
    assert run["model_most_files"] == 2 < run["most_files"] <= run["max_files"] == 4
    assert run["real_probes"] == run["probes"] + run["extra_probes"]


def test_the_default_output_is_short_and_details_has_the_rest():
    lines = run("compare", "a", *TINY).out.decode().splitlines()
    assert len(lines) <= 34 and max(map(len, lines)) <= 80
    assert lines[0].endswith("?") and sum("───" in line for line in lines) == 1
    assert sum(line.startswith("✓") for line in lines) == 13
    detailed = run("compare", "a", *TINY, "--policy", "auto", "--details").out.decode()
    assert "From the plain model to the table files, in kB" in detailed


def test_without_fork_every_check_still_holds(monkeypatch):
    monkeypatch.setattr(child_processes, "_START_METHOD", "spawn")
    result = run("compare", "a", *TINY, "--policy", "auto", "--policy", "brb")
    assert result.code == 0, result.err


def test_a_trace_with_deletes_misses_and_values_of_any_size(tmp_path):
    rng = random.Random(0)
    kinds, sizes = ["put", "put", "get", "get", "delete", "scan"], [0, 1, 3, 90, 5000, 40_000]
    rows = [f"{rng.choice(kinds)},k{rng.randrange(60)},{rng.choice(sizes)}" for _ in range(300)]
    rows = [re.sub(r"(scan,\w+),.*", r"\1,5", row) for row in rows]
    (tmp_path / "trace.csv").write_text("\n".join(["op,key,size", *rows]))
    policies = ["--policy", "exploring:k=3", "--policy", "adaptive"]
    for row in compare(tmp_path / "trace.csv", *policies, "--memtable-bytes", 30_000)["policies"]:
        assert row["run"]["operations"] == 300
        assert row["reads"]["misses"] and row["reads"]["hits"] and row["bytes"]["dropped"]


def test_flushes_of_a_few_bytes_raise_no_false_alarm(tmp_path):
    (tmp_path / "trace.csv").write_text("op,key,size\n" + "put,a,0\ndelete,a,\nget,a,\n" * 4)
    assert compare(tmp_path / "trace.csv", "--policy", "brb", "--memtable-bytes", 1)["flushes"] == 8


def test_a_trace_that_only_reads_is_told_how_to_preload(tmp_path):
    (tmp_path / "trace.csv").write_text("op,key,size\nget,a,10\n")
    result = run("compare", tmp_path / "trace.csv")
    assert result.code == 1 and "preload=true" in result.err
    assert compare(tmp_path / "trace.csv", "-p", "preload=true", "--policy", "auto")["ok"]


def test_a_check_with_nothing_to_examine_says_so_and_gets_no_tick(monkeypatch, tmp_path):
    monkeypatch.setattr(io_counts, "_KERNEL_COUNTERS", str(tmp_path / "absent"))
    result = run("compare", "a", *TINY, "--policy", "auto")
    lines = result.out.decode().splitlines()
    assert result.code == 0
    assert [line[0] for line in lines if "kernel counts" in line] == ["-"] * 3
    text = " ".join(result.out.decode().split())
    assert "(unchecked: no counters)" in text
    assert "3 checks had nothing to examine" in text


def test_the_report_is_one_file_that_opens_with_a_title_and_has_the_verdict(tmp_path):
    spec = policy_file(tmp_path) + r":label=<script>$\bad$"
    page = tmp_path / "report.html"
    report = compare("a", *SMALL, "--policy", "auto", "--policy", spec, "--report", page)
    text = page.read_text()
    assert re.search("<h1>(.*)</h1>", text)[1].startswith("Does the cost model")
    assert report["verdict"] in html.unescape(text)
    assert "<script" not in text and "&lt;script&gt;" in text
    addresses = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert len(addresses) == 6
    for address in addresses:
        kind, _, data = address.partition(",")
        assert kind == "data:image/svg+xml;base64" and b"<svg" in base64.b64decode(data)


def test_a_run_of_one_flush_and_no_reads_has_a_report(tmp_path):
    page = tmp_path / "report.html"
    inserts = ["-p", "recordcount=0", "-p", "readproportion=0", "-p", "operationcount=1"]
    assert compare("d", *inserts, "--policy", "auto", "--report", page)["flushes"] == 1
    assert "No read of the workload reached a file" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "nope"], "choose from auto"),
        (["--report", "absent/report.html"], "folder that exists"),
        (["-p", "operationcount=0"], "set operationcount"),
        (["-p", "recordcount=1000000", "--memtable-bytes", "4096"], "at most 4,000"),
    ],
)
def test_a_mistake_is_refused_before_the_work(arguments, message):
    result = run("compare", "a", *arguments)
    assert (result.code, result.out) == (1, b"")
    assert message in result.err


def test_a_tiny_run_that_reads_a_file_of_its_own_raises_no_false_alarm(tmp_path):
    (tmp_path / "lengths").write_text("BlockSize\t100\n0\t1\n1\t2\n")
    settings = ["fieldlengthdistribution=histogram", f"fieldlengthhistogram={tmp_path}/lengths"]
    settings += ["recordcount=20", "operationcount=10", "threadcount=4"]
    assert compare("c", *(f"-p{setting}" for setting in settings), "--policy", "auto")["ok"]
