"""What a load test says about its target, and `--require`."""

import os
import signal
import subprocess
import time

import pytest

from lsmkv.lab.requirements import read_requirement
from lsmkv.lab.units import duration
from tests.cli import running
from tests.cli.load_tests.conftest import STAND_INS

STALLED = f"c --store {STAND_INS}:Stalls -p target=500 -p operationcount=0 -p maxexecutiontime=4"


def test_a_stall_at_the_time_limit_is_shown_and_misses_a_requirement(ycsb, simulated):
    text = ycsb(f"{STALLED} --require p99<5ms --require throughput>200", code=1)
    for line in (
        "target 500 per second: not sustained, at 44.5%",
        "999 operations were due and never issued",
        "required p99<5ms: missed, at 2.46 s",
        "required throughput>200: met, at 222 per second",
        "error: Stalls missed p99<5ms\n",
    ):
        assert line in text
    report = ycsb(f"{STALLED} --require p99<3s --require unissued==999 --json")
    assert (report["target"], report["unissued"]) == (500, 999)
    assert [each["met"] for each in report["requirements"]] == [True, True]
    assert "note: required max<1s: missed" in ycsb(f"{STALLED} --require max<1s --text", code=1)


def test_each_store_of_a_comparison_has_its_target_and_its_verdict(ycsb, simulated):
    stores = f"--store {STAND_INS}:Steady --store {STAND_INS}:Hiccups"
    text = " ".join(ycsb(f"c {stores} -p target=8000 --require throughput>6k", code=1).split())
    assert "target 8,000 8,000 sustained no yes" in text
    assert "Steady: required throughput>6k: missed, at 5,000 per second" in text
    assert "Hiccups: required throughput>6k: met" in text and "Hiccups missed" not in text


def test_a_rule_can_name_an_operation_and_misses_if_there_was_none(ycsb, simulated):
    rules = "--require read.min>=199us --require insert.p50<100us --require scan.p99<1s"
    mix = "-p insertproportion=1 -p target=1000"
    report = ycsb(f"c --store {STAND_INS}:Steady {mix} {rules} --json", code=1)
    assert [each["met"] for each in report["requirements"]] == [True, True, False]
    assert report["requirements"][2]["measured"] is None


@pytest.mark.parametrize(
    ("text", "figure", "limit"),
    [
        ("p99<5ms", "p99_us", 5000),
        (" P(99.9) <= 1.1 MS ", "p99.9_us", 1100),
        ("read-modify-write.avg<.5s", "mean_us", 500_000),
        ("med<20µs", "p50_us", 20),
        ("max<20\u03bcs", "max_us", 20),
        ("READ.p99.99<700ns", "p99.99_us", 0.7),
        ("throughput>20,000/s", "throughput", 20_000),
        ("throughput>=2.5k", "throughput", 2500),
    ],
)
def test_a_rule_is_read_as_people_write_it(text, figure, limit):
    rule = read_requirement(text)
    assert (rule.figure, rule.limit) == (figure, limit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p99", "in quotes"),
        ("", "in quotes"),
        ("p99<-1ms", "cannot read"),
        ("p99<1,5ms", "cannot read"),
        ("p99<0,500ms", "cannot read"),
        ("p99<5", "needs a unit"),
        ("p98<5ms", "p95, p99"),
        ("get.p99<5ms", "read, update"),
        ("throughput>5ms", "must be a number"),
        ("read.throughput>5", "all together"),
    ],
)
def test_a_rule_that_cannot_be_read_says_why(text, message):
    with pytest.raises(ValueError, match=message):
        read_requirement(text)


@pytest.mark.parametrize("command", ["ycsb", "locust"])
def test_a_bad_rule_is_a_usage_error_before_anything_runs(command, tmp_path):
    result = running.run(command, "a", "--db", tmp_path / "new", "--require", "p99<5")
    assert result.code == 2 and "p99<5" in result.err and not list(tmp_path.iterdir())


def test_durations_have_their_own_unit():
    written = {0.085: "85 ns", 12.34: "12.3 µs", 999.7: "1 ms", 1e6: "1 s", 3.6e9: "3600 s"}
    assert {microseconds: duration(microseconds) for microseconds in written} == written


def test_the_target_and_the_time_limit_leave_the_load_whole(ycsb, simulated):
    paced = f"c --store {STAND_INS}:Steady -p target=100 -p maxexecutiontime=0.1"
    report = ycsb(f"{paced} --json")
    assert (report["load"]["operations"], report["load"]["target"]) == (1000, None)
    assert (report["operations"], report["failures"]) == (10, 0)
    assert "was cut short" in ycsb(f"{paced} --phase load --db kept", code=1)


def test_the_target_does_not_change_the_memtable(ycsb):
    timed = "a -p recordcount=20 -p operationcount=0 -p maxexecutiontime=0.02 --json"
    slow, fast = (ycsb(f"{timed} -p target={rate}")["store"] for rate in (100, 100_000))
    assert slow == fast


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="the system has no SIGHUP")
@pytest.mark.parametrize("command", ["ycsb", "locust"])
def test_sighup_removes_the_temporary_store(command, tmp_path):
    arguments = [command, "c", "-poperationcount=0", "-pmaxexecutiontime=30", "-ptarget=10"]
    with subprocess.Popen(
        [*running.COMMAND, *arguments],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # in case of nohup
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("*/table-*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 130 and not list(tmp_path.iterdir())
