"""Each planted fault must make `lsmkv compare` exit with 1, and name the claim that it breaks."""

import json
import multiprocessing
import os
import tempfile

import pytest

from lsmkv.lab.validation import comparison, time_fit
from lsmkv.lab.validation.background import runs
from tests.cli.running import run
from tests.lab.validation import faults

FAULTS = faults.MODEL | faults.ENGINE | faults.COUNTERS

# Like the demo, this has no miss and no scan. With dataintegrity, a key's value never changes.
WORKLOAD = "a -p recordcount=30 -p operationcount=90 -p fieldcount=1 -p dataintegrity=true"
NEEDS = {
    "tombstone": "-p deleteproportion=0.3",
    "delete": "-p deleteproportion=0.3",
    "shown no reads": "--policy adaptive",
    "earn no step": "--policy adaptive",
}


@pytest.fixture(autouse=True)
def in_memory(monkeypatch, folder):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))


def compare(extra=""):
    return run("compare", *f"{WORKLOAD} --memtable-bytes 700 --policy brb:k=3 {extra}".split())


@pytest.mark.parametrize("extra", ["", *sorted(set(NEEDS.values()))])
def test_with_no_fault_it_passes(extra):
    assert compare(extra).code == 0


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_fails_its_claim(monkeypatch, name):
    claim, plant = FAULTS[name]
    if "kernel" in claim and not os.path.exists("/proc/self/io"):
        pytest.skip("no I/O counters")
    monkeypatch.setattr(runs, "_PATIENCE_SECONDS", 3)  # a fault can keep a flush from ever ending
    plant(monkeypatch)
    result = compare(" ".join(extra for words, extra in NEEDS.items() if words in name))
    assert result.code == 1
    assert claim in result.err
    assert "\nNo. " in result.out.decode()


def test_a_broken_ledger_still_gets_its_json(monkeypatch):
    monkeypatch.setattr(time_fit, "_ROUNDS", 2)
    monkeypatch.setattr(time_fit, "_DEPTH", 2)
    FAULTS["a step is missing"][1](monkeypatch)
    result = compare("--json")
    assert (result.code, json.loads(result.out)["ok"]) == (1, False)


POLICIES = """
import compaction

class Greedy(compaction.Bounded):
    def choose(self, sizes, read_weight):
        return 0 if len(sizes) > 3 * self.k else len(sizes) - 1, len(sizes)

class Sly(compaction.Bounded):
    "Breaks its bound only on flushes like the workload's, which check_policy does not try."
    def choose(self, sizes, read_weight):
        most = self.k + all(700 <= size < 900 for size in sizes[-2:])
        return 0 if len(sizes) > most else len(sizes) - 1, len(sizes)

class Counter(compaction.Policy):
    steps = 0
    def choose(self, sizes, read_weight):
        self.steps += 1
        return 0 if self.steps % 4 == 0 else len(sizes) - 1, len(sizes)

class Unsaved(Counter):
    "Runs as predicted, until a store is reopened."
    def reset(self):
        self.steps = 0
"""


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("Greedy:k=2", "more than k=2"),
        ("Counter", "reset, get_state and set_state must cover"),
        ("Unsaved", "after a restart"),
    ],
)
def test_a_policy_that_breaks_the_rules_is_blamed_and_the_model_is_not(folder, spec, cause):
    (folder / "mine.py").write_text(POLICIES)
    result = compare(f"--policy {folder}/mine.py:{spec}")
    text = " ".join(result.out.decode().split())
    assert result.code == 1 and text.count("✗") == 1
    assert cause in text and "No verdict on the model" in text and "the least" not in text


def test_a_bound_that_only_this_workload_breaks_fails(folder):
    (folder / "mine.py").write_text(POLICIES)
    result = compare(f"--policy {folder}/mine.py:Sly:k=2")
    assert result.code == 1 and "it keeps 3 files, and k is 2" in " ".join(result.err.split())


def in_a_child(fault):
    """Plants `fault` at each commit of the synchronous runs, which children make."""
    parent = os.getpid()
    return faults.with_each_commit(lambda: os.getpid() == parent or fault())


def refuse():
    raise OSError("the disk is gone")


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="no I/O counters")
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (faults.stray_write, "with brb:k=3, it counts"),
        (refuse, "the disk is gone"),
        (lambda: os._exit(1), "ended early, with the exit code 1"),
    ],
)
def test_what_goes_wrong_in_a_child_is_reported_and_leaves_nothing(
    monkeypatch, folder, fault, message
):
    monkeypatch.setattr(comparison, "usable_cores", lambda: 2)
    in_a_child(fault)(monkeypatch)
    result = compare("--policy auto:k=2 --policy bigtable:k=2")
    assert result.code == 1 and message in result.err
    assert not os.listdir(folder) and not multiprocessing.active_children()
