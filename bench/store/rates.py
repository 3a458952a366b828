"""The highest rate of YCSB's workload A that a store sustains within a p99 of 1 ms."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from bench.store import stores

# Bisection tries four of these fifteen.
RATES = [n * 1000 for n in (20, 30, 40, 50, 60, 70, 85, 100, 120, 140, 170, 200, 240, 280, 330)]
RULE = "p99<1ms"
OPERATIONS_PER_RECORD = 10  # so that each LSM store meets a large merge
HIGHEST = "highest rate, per second"


def store_options(name):
    if name == stores.LONG_READS:
        return [f"--store={stores.__file__}:LmdbSharedReads"]
    if peer := stores.peer_of(name):
        return [f"--store={peer}", f"--memtable-bytes={stores.buffer_bytes(name)}"]
    policy = name.partition("/")[2]
    return [f"--policy={policy}"] if policy else []


def run_at(rate, name, folder, records):
    """The report of `lsmkv ycsb --rates` on one rate. The time limit ends a run that lags."""
    count = OPERATIONS_PER_RECORD * records
    properties = f"recordcount={records} operationcount={count} maxexecutiontime={count / rate + 1}"
    arguments = ["a", f"--rates={rate}", f"--require={RULE}", "--json", *store_options(name)]
    os.sync()
    command = subprocess.run(
        [
            sys.executable,
            "-m",
            "lsmkv",
            "ycsb",
            *arguments,
            *(f"-p{p}" for p in properties.split()),
        ],
        cwd=Path(find_spec("lsmkv").origin).parents[1],  # with -m, the package comes from here
        env=os.environ | {"TMPDIR": folder},
        capture_output=True,
        text=True,
    )
    assert command.stdout, command.stderr  # the exit code is also 1 if the rate was too high
    (report,) = json.loads(command.stdout)["rates"]
    assert not report["failures"], command.stderr
    return report


def bisect(run):
    """The reports at the highest rate that passed and at the next, either of which may be None."""
    passed = failed = None
    left = RATES
    while left:
        middle = len(left) // 2
        if (report := run(left[middle]))["passed"]:
            passed, left = report, left[middle + 1 :]
        else:
            failed, left = report, left[:middle]
    return passed, failed


def rates(name, folder, records):
    passed, failed = bisect(lambda rate: run_at(rate, name, folder, records))
    figures = {HIGHEST: passed["target"] if passed else 0}
    if passed:
        figures["its p99 in µs"] = passed["run"]["latency"]["p99_us"]
        figures["too short for a large merge"] = passed["too_short"]
    if failed:
        figures["next rate, per second"] = failed["target"]
        figures["achieved there, per second"] = failed["throughput"]
        figures["p99 there in µs"] = failed["run"]["latency"]["p99_us"]
    return figures
