"""The long run of the crash tests, on one core: `make soak`. It stops at the first failure."""

import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import lsmkv
from tests.safety.simulation import (
    crash_everywhere,
    fail_once,
    faults_of,
    scratch_folder,
    setup_for,
)
from tests.safety.victim import stop_repeatedly

CRASH_SEEDS = range(32)
FAULT_SEEDS = [0, 3, 5, 6]
KILLS = 500
INTERRUPTS = 100
STOPS_A_STORE = 20


def simulate():
    counts = Counter()
    with scratch_folder() as folder:
        for seed in CRASH_SEEDS:
            counts += crash_everywhere(setup_for(seed), folder)
        print(f"{counts['crashes']:,} simulated power cuts, in {len(CRASH_SEEDS)} workloads")
        counts = Counter()
        for setup in map(setup_for, FAULT_SEEDS):
            for number, fault in faults_of(setup, folder):
                counts += fail_once(setup, folder, number, fault)
    print(
        f"{counts['faults']:,} failed operations and simulated deaths, in {len(FAULT_SEEDS)} "
        f"workloads, followed by {counts['crashes']:,} more power cuts"
    )


def stop_processes(count, signal_number):
    calls = 0
    for first in range(0, count, STOPS_A_STORE):
        with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
            seeds = range(first, first + STOPS_A_STORE)
            calls += stop_repeatedly(Path(folder), seeds, signal_number)
    print(f"{count:,} real processes stopped by {signal_number.name}, after {calls:,} calls")


def main():
    sys.stdout.reconfigure(line_buffering=True)
    began = time.monotonic()
    print(f"lsmkv {lsmkv.__version__}, {'compiled' if lsmkv.compiled else 'plain Python'}")
    simulate()
    stop_processes(KILLS, signal.SIGKILL)
    stop_processes(INTERRUPTS, signal.SIGINT)
    print(f"No write was lost and no value was wrong, in {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
