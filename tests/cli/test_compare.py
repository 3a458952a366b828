import base64
import html
import json
import os
import re

import pytest

from lsmkv._engine.write import steps
from lsmkv.lab.validation import io_counts, time_fit

from .running import run

SMALL = ["-p", "recordcount=200", "-p", "operationcount=500", "--memtable-bytes", "16384"]
DELETES = ["-p", "deleteproportion=0.3", "-p", "scanproportion=0.1", "-p", "maxscanlength=5"]

needs_kernel = pytest.mark.skipif(not os.path.exists("/proc/thread-self/io"), reason="no counters")


@pytest.fixture(autouse=True)
def quick_timing(monkeypatch):
    monkeypatch.setattr(time_fit, "_DEPTH", 2)
    monkeypatch.setattr(time_fit, "_ROUNDS", 2)


def compare(*arguments, code=0):
    result = run("compare", *arguments, "--json")
    assert result.code == code, result.err
    return json.loads(result.out)


def failures(report):
    checks = [check for row in report["policies"] for check in row["checks"]]
    return " ".join(check["claim"] for check in checks if check["failure"])


def policy_file(tmp_path, body):
    path = tmp_path / "mine.py"
    path.write_text(
        "import compaction, os\n"
        "class Mine(compaction.Policy):\n"
        "    def __init__(self, label=''): self.label = label\n"
        f"    def choose(self, sizes, read_weight): {body}; return 0, len(sizes)\n"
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
        assert "mmap" in mode or reads["calls"] == reads["kernel_calls"]
    assert row["steps"] > report["flushes"]


@pytest.mark.parametrize(
    ("field", "claim"),
    [
        ("length", "Model cost"),
        ("dropped_bytes", "Model cost"),
        ("merged_bytes", "The simulator"),
        ("file_bytes", "true sizes"),
        ("probes", "A miss or a scan"),
        ("hits", "A hit"),
    ],
)
def test_a_miscount_of_one_in_one_step_is_caught(monkeypatch, field, claim):
    honest = steps.Ledger.steps

    def miscounted(self, last):
        found = honest(self, last)
        found[2:3] = [s._replace(**{field: getattr(s, field) + 1}) for s in found[2:3]]
        return found

    monkeypatch.setattr(steps.Ledger, "steps", miscounted)
    monkeypatch.setattr(time_fit, "_time_probes", lambda *_: {"get": [(1, 1)], "scan": [(1, 1)]})
    report = compare("a", *SMALL, "--policy", "auto", code=1)
    assert claim in failures(report)
    assert "do not balance" in report["verdict"] and "step 3" in report["verdict"]


@needs_kernel
@pytest.mark.parametrize(
    ("body", "claim"),
    [
        ("f = open(os.devnull, 'wb'); f.write(bytes(9999)); f.close()", "Kernel's bytes"),
        ("f = open(__file__); f.read(); f.close()", "Kernel's read calls"),
    ],
)
def test_io_that_the_engine_did_not_count_is_caught(tmp_path, body, claim):
    report = compare("a", *SMALL, "--policy", policy_file(tmp_path, body), code=1)
    assert failures(report).startswith(claim)


def test_without_kernel_counters_it_says_so_and_shows_the_rest(monkeypatch, tmp_path):
    monkeypatch.setattr(io_counts, "_KERNEL_COUNTERS", str(tmp_path / "absent"))
    result = run("compare", "a", *SMALL, "--policy", "auto")
    text = " ".join(result.out.decode().split())
    assert result.code == 0
    assert "no I/O counters" in text and "accounts for every byte" in text
    assert "kernel agrees" not in text


def test_the_report_is_one_file_that_opens_with_the_verdict(tmp_path):
    spec = policy_file(tmp_path, "pass") + r":label=<script>$\bad$"
    page = tmp_path / "report.html"
    report = compare("a", *SMALL, "--policy", "auto", "--policy", spec, "--report", page)
    text = page.read_text()
    assert html.unescape(re.search("<h1>(.*)</h1>", text)[1]) == report["verdict"]
    assert "<script" not in text and "&lt;script&gt;" in text
    addresses = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert len(addresses) == 7
    for address in addresses:
        kind, _, data = address.partition(",")
        assert kind == "data:image/svg+xml;base64" and b"<svg" in base64.b64decode(data)


def test_a_run_of_one_flush_and_no_reads_has_a_report(tmp_path):
    page = tmp_path / "report.html"
    inserts = ["-p", "recordcount=0", "-p", "readproportion=0", "-p", "operationcount=1"]
    assert compare("d", *inserts, "--policy", "auto", "--report", page)["flushes"] == 1
    assert "No read reached a file" in page.read_text()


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
