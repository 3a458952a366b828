"""`adaptive` with measured read prices, against the best fixed depth on each mix of operations.

python -m bench.read_prices [--repeats N] [--writes N]

Merges run in the caller, so that their time counts. Warm mixes run in memory where the system has
such a folder. Cold ones run in the temporary folder, and drop the tables from the page cache often.
"""

import argparse
import os
import random
import sys
import tempfile
from collections import deque
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter as clock
from typing import NamedTuple

import lsmkv
from bench.report import print_table

VALUE = random.Random(0).randbytes(1000)
ROUNDS = 600
DEPTHS = (2, 3, 6, 12, 24)
MEASURED = {"policy": "adaptive", "read_cost": "measured"}
SETTINGS = {**{f"k={k}": {"policy": f"auto:k={k}"} for k in DEPTHS}, "measured": MEASURED}


class Phase(NamedTuple):
    """Each count is a multiple of the writes in an average round."""

    puts: float = 1
    hits: float = 0
    misses: float = 0
    scans: float = 0


MIXES = {
    "writes only": [Phase()],
    "writes and hits": [Phase(hits=4)],
    "writes and misses": [Phase(misses=10)],
    "writes and scans": [Phase(scans=1)],
    "a load, then hits": [Phase(puts=2), Phase(puts=0, hits=10)],
    "a load, then scans": [Phase(puts=2), Phase(puts=0, scans=3)],
    "hits and scans in turns": [Phase(hits=3), Phase(scans=2)] * 2,
    "cold, writes and hits": [Phase(hits=0.05)],
    "cold, writes and scans": [Phase(scans=0.03)],
}


def rounds(phases, writes):
    rng = random.Random(1)
    stored = []
    for number in range(ROUNDS):
        puts, hits, misses, scans = (
            round(share * writes / ROUNDS) for share in phases[number * len(phases) // ROUNDS]
        )
        new = [b"user%019d" % rng.getrandbits(63) for _ in range(puts)]
        stored += new
        gets = rng.choices(stored, k=hits) + [key + b"!" for key in rng.choices(stored, k=misses)]
        yield new, gets, rng.choices(stored, k=scans)


def evict(folder):
    for table in Path(folder).glob("table-*"):
        with table.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def seconds_of(script, cold, settings):
    place = "/dev/shm" if not cold and Path("/dev/shm").is_dir() else None
    options = {"memtable_bytes": 1 << 20, "read_mode": "pread" if cold else "mmap", **settings}
    seconds = 0
    with (
        tempfile.TemporaryDirectory(dir=place) as folder,
        lsmkv.open(folder, background=False, **options) as db,
    ):
        for puts, gets, scans in script:
            if cold:
                evict(folder)
            start = clock()
            for key in puts:
                db.put(key, VALUE)
            deque(map(db.get, gets), 0)
            for key in scans:
                deque(db.scan(key, limit=10), 0)
            seconds += clock() - start
        assert db[script[0][0][0]] == VALUE
    return seconds


def print_overhead():
    """The same reads of one store with and without the clock, in many short turns."""
    keys = [key for puts, _, _ in rounds([Phase()], 120_000) for key in puts]
    with tempfile.TemporaryDirectory() as folder:
        options = {"memtable_bytes": 3 << 20, "read_cost": "measured"}
        with lsmkv.open(folder, "tiering:t=6", **options) as db:
            db.update(dict.fromkeys(keys, VALUE[:100]))
            db.flush()
            tally = db._holder.current().stack.tally
            read_clock = tally.clock
            reads = {"get": db.get, "scan": lambda key: deque(db.scan(key, limit=10), 0)}
            for name, read in reads.items():
                ratios = []
                for turn in range(200):
                    times = {}
                    for tally.clock in (None, read_clock)[:: 1 if turn % 2 else -1]:
                        sample = random.sample(keys, 2000)
                        start = clock()
                        deque(map(read, sample), 0)
                        times[tally.clock] = clock() - start
                    ratios.append(times[read_clock] / times[None])
                print(f"Timing a sample adds {median(ratios) - 1:.1%} to a {name}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--writes", type=int, default=120_000)
    parser.add_argument("--mixes", default="", help="only those whose name has this text")
    arguments = parser.parse_args()
    rows, ratios = [], []
    for name, phases in MIXES.items():
        if arguments.mixes in name:
            script = list(rounds(phases, arguments.writes))
            runs = [
                [seconds_of(script, name.startswith("cold"), each) for each in SETTINGS.values()]
                for _ in range(arguments.repeats)
            ]
            times = list(map(median, zip(*runs, strict=True)))
            print(name, *(f"{time:.2f}" for time in times), file=sys.stderr)
            ratios.append(times[-1] / min(times[:-1]))
            rows.append([name, *(f"{time:.2f}" for time in times), f"{ratios[-1]:.2f}×"])
    print_table("Seconds:", ["", *SETTINGS, "over the best k"], rows)
    print(f"\nOver the best k of each mix: {geometric_mean(ratios):.2f}× in geometric mean.")
    print_overhead()


if __name__ == "__main__":
    main()
