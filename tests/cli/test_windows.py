"""Real commands, in real processes. Windows needs these most, as its pipes translate line ends."""

import json
import subprocess
import sys

import pytest

import lsmkv
from tests.cli.model import worked_example
from tests.cli.running import COMMAND

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="`make windows` runs them")

SMALL = "a -p recordcount=300 -p operationcount=600"
FEW_FLUSHES = f"{SMALL} --memtable-bytes 50000"  # a flush is slow under Wine


@pytest.fixture
def command(tmp_path):
    def run(arguments, stdin=b""):
        return subprocess.check_output([*COMMAND, *arguments.split()], cwd=tmp_path, input=stdin)

    return run


def test_every_byte_survives_a_dump_a_backup_and_a_repair(command, tmp_path):
    pairs = {bytes(range(256)): b"\r\n\x1a\n", "Zoë".encode(): "日本語\n".encode()}
    with lsmkv.open(tmp_path / "db") as db:
        db.update(pairs)
    command("load loaded -", stdin=command("dump db"))
    command("backup loaded copy")
    command("repair copy --into répaired")
    command("check répaired")
    assert command("get répaired Zoë") == pairs["Zoë".encode()]
    with lsmkv.open(tmp_path / "répaired", read_only=True) as db:
        assert db == pairs


def test_keys_and_values_are_not_expanded_as_patterns(command, tmp_path):
    command("put db * %PATH%")
    command("put db d? ~")
    with lsmkv.open(tmp_path / "db", read_only=True) as db:
        assert db == {b"*": b"%PATH%", b"d?": b"~"}


def test_ycsb(command):
    assert json.loads(command(f"ycsb {SMALL} --json"))["failures"] == 0
    assert b"sqlite" in command(f"ycsb {SMALL} --store lsmkv --store sqlite")


def test_compare(command, tmp_path):
    assert json.loads(command(f"compare {FEW_FLUSHES} --policy auto:k=3 --json"))["ok"]
    printed = command(f"compare {FEW_FLUSHES} --policy bigtable:k=3 --report report.html")
    assert "✓" in printed.decode("utf-8")
    assert "<table" in (tmp_path / "report.html").read_text("utf-8")


def test_sweep_of_a_trace_gives_the_worked_examples_figures(command, tmp_path):
    trace, *options = worked_example.arguments(tmp_path)
    workload = " ".join(map(str, [trace.name, *options]))
    swept = command(f"sweep {workload} --policy bigtable --vary k=1,2,3 --jobs 2 --json")
    assert [run["merged_bytes"] for run in json.loads(swept)["runs"]] == [28_000, 15_000, 12_000]


def test_sweep_in_child_processes(command, tmp_path):
    printed = command(f"sweep {FEW_FLUSHES} --policy auto --vary k=2,3 --jobs 2 --csv out.csv")
    assert b"2 of 2 runs merged and probed exactly" in printed
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 3
