"""The long run of the crash tests, on every core: `make soak`. It stops at the first failure.

python -m tests.safety.soak [TRIAL...]
"""

import logging
import signal
import sys
import tempfile
import time
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import pytest

import lsmkv
from tests.safety.harness import interrupts
from tests.safety.harness.disk import without_syncs
from tests.safety.harness.linearizability import race
from tests.safety.harness.small_disk import run_on_a_small_disk
from tests.safety.harness.stores import scratch_folder
from tests.safety.harness.victim import stop_repeatedly
from tests.safety.simulator.run import simulate

STOPS_PER_STORE = 20

logging.getLogger("lsmkv").addHandler(logging.NullHandler())  # the trials make steps fail


def simulator(folder, seed):
    return simulate(seed, folder)


def races(folder, seed):
    with without_syncs():
        return Counter({"calls in a linearizable order": race(folder, seed, writes=500).total()})


def full_disks(folder, seed):
    try:
        return run_on_a_small_disk(folder, seed, actions=60)
    except pytest.skip.Exception:
        return Counter({"runs skipped, as no tmpfs can be mounted": 1})


def lines(folder, name, mode):
    path = folder / "db"
    counts = Counter()
    with without_syncs():
        for _, point in interrupts.trials(path, mode, [name]):
            for how in (interrupts.ctrl_c, interrupts.closing_handler, interrupts.writing_handler):
                interrupts.run_trial(path, how, mode, name, point)
                counts["interrupted calls"] += 1
    return counts


def stops(_, first, signal_number):
    with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
        stop_repeatedly(Path(folder), range(first, first + STOPS_PER_STORE), signal_number)
    return Counter({f"processes stopped by {signal_number.name}": STOPS_PER_STORE})


TRIALS = {
    simulator: [(seed,) for seed in range(2000)],
    races: [(seed,) for seed in range(64)],
    full_disks: [(seed,) for seed in range(200)],
    lines: [(name, mode) for name in interrupts.CALLS for mode in interrupts.MODES],
    stops: [(first, signal.SIGKILL) for first in range(0, 2000, STOPS_PER_STORE)]
    + [(first, signal.SIGINT) for first in range(0, 200, STOPS_PER_STORE)],
}


def run(task):
    trial, arguments = task
    with scratch_folder() as folder:
        try:
            return trial(folder, *arguments)
        except BaseException as error:  # a pool passes on only an Exception
            notes = getattr(error, "__notes__", "")
            raise AssertionError(f"{trial.__name__}{arguments} failed {notes}") from error


def main():
    sys.stdout.reconfigure(line_buffering=True)
    began = time.monotonic()
    print(f"lsmkv {lsmkv.__version__}, {'compiled' if lsmkv.compiled else 'plain Python'}")
    with Pool() as pool:
        for trial, tasks in TRIALS.items():
            if trial.__name__ in (sys.argv[1:] or [trial.__name__]):
                counts = sum(pool.imap_unordered(run, [(trial, t) for t in tasks]), Counter())
                print(f"{trial.__name__}:", ", ".join(f"{n:,} {of}" for of, n in counts.items()))
    print(f"No write was lost and no value was wrong, in {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
