"""`adaptive` with measured read prices, against the best fixed depth on each mix of operations.

python -m bench.model.read_prices [--repeats N] [--megabytes N] [--mixes TEXT] [--sizes N ...]

Merges run in the caller, so that their time counts. Warm mixes run in memory where the system has
such a folder, and count CPU time. Cold ones run in the temporary folder, drop the tables from the
page cache often, and count the clock's time.
"""

import argparse
import os
import random
import re
import sys
import tempfile
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter, process_time
from typing import NamedTuple

import lsmkv
from bench.store.report import print_table

NOISE = random.Random(0).randbytes(1 << 16)
KEY_BYTES = 23
ROUNDS = 600
ROUNDS_PER_TURN = 5
DEPTHS = (2, 3, 6, 12, 24)
MEASURED = {"policy": "adaptive", "read_cost": "measured"}
SETTINGS = {**{f"k={k}": {"policy": f"auto:k={k}"} for k in DEPTHS}, "measured": MEASURED}


class Phase(NamedTuple):
    """Each count is a multiple of the writes in an average round."""

    puts: float = 1
    hits: float = 0
    misses: float = 0
    scans: float = 0
    overwrites: float = 0


MIXES = {
    "writes only": [Phase()],
    "writes and hits": [Phase(hits=4)],
    "writes and misses": [Phase(misses=10)],
    "writes and scans": [Phase(scans=1)],
    "a load, then hits": [Phase(puts=2), Phase(puts=0, hits=10)],
    "a load, then scans": [Phase(puts=2), Phase(puts=0, scans=3)],
    "hits and scans in turns": [Phase(hits=3), Phase(scans=2)] * 2,
    "overwrites and hits": [Phase(puts=0.2, overwrites=0.8, hits=2)],
    "a little of everything": [Phase(puts=0.5, overwrites=0.5, hits=1, misses=1, scans=0.2)],
    "bursts of writes": [Phase(puts=3), Phase(puts=0, hits=3), Phase(puts=0, misses=6)] * 4,
    "cold, writes and hits": [Phase(hits=0.05)],
    "cold, writes and scans": [Phase(scans=0.03)],
}


def rounds(phases, writes):
    rng = random.Random(1)
    stored = []
    for number in range(ROUNDS):
        puts, hits, misses, scans, overwrites = (
            round(share * writes / ROUNDS) for share in phases[number * len(phases) // ROUNDS]
        )
        new = [b"user%019d" % rng.getrandbits(63) for _ in range(puts)]
        stored += new
        gets = rng.choices(stored, k=hits) + [key + b"!" for key in rng.choices(stored, k=misses)]
        yield new + rng.choices(stored, k=overwrites), gets, rng.choices(stored, k=scans)


def evict(folder):
    for table in Path(folder).glob("table-*"):
        with table.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def seconds_in(db, folder, script, value, cold):
    seconds, clock = 0, perf_counter if cold else process_time
    for puts, gets, scans in script:
        if cold:
            evict(folder)
        start = clock()
        for key in puts:
            db.put(key, value)
        deque(map(db.get, gets), 0)
        for key in scans:
            deque(db.scan(key, limit=10), 0)
        seconds += clock() - start
    return seconds


def seconds_by_setting(script, value, cold):
    """The stores take short turns, so that a machine whose speed drifts slows them all alike."""
    place = "/dev/shm" if not cold and Path("/dev/shm").is_dir() else None
    options = {"memtable_bytes": 1 << 20, "read_mode": "pread" if cold else "mmap"}
    seconds = dict.fromkeys(SETTINGS, 0)
    with ExitStack() as cleanup:
        stores = []
        for name, settings in SETTINGS.items():
            folder = cleanup.enter_context(tempfile.TemporaryDirectory(dir=place))
            db = cleanup.enter_context(lsmkv.open(folder, background=False, **options, **settings))
            stores.append((name, db, folder))
        for at in range(0, ROUNDS, ROUNDS_PER_TURN):
            for name, db, folder in random.sample(stores, len(stores)):
                turn = script[at : at + ROUNDS_PER_TURN]
                seconds[name] += seconds_in(db, folder, turn, value, cold)
        assert all(db[script[0][0][0]] == value for _, db, _ in stores)
    return list(seconds.values())


def print_overhead():
    """The same reads of one store with and without the clock, in many short turns."""
    keys = [key for puts, _, _ in rounds([Phase()], 120_000) for key in puts]
    with tempfile.TemporaryDirectory() as folder:
        options = {"memtable_bytes": 3 << 20, "read_cost": "measured"}
        with lsmkv.open(folder, "tiering:t=6", **options) as db:
            db.update(dict.fromkeys(keys, NOISE[:100]))
            db.flush()
            counters = db._holder.current().stack.counters
            read_clock = counters.clock
            reads = {"get": db.get, "scan": lambda key: deque(db.scan(key, limit=10), 0)}
            for name, read in reads.items():
                ratios = []
                for turn in range(200):
                    times = {}
                    for counters.clock in (None, read_clock)[:: 1 if turn % 2 else -1]:
                        sample = random.sample(keys, 2000)
                        start = perf_counter()
                        deque(map(read, sample), 0)
                        times[counters.clock] = perf_counter() - start
                    ratios.append(times[read_clock] / times[None])
                print(f"Timing a sample adds {median(ratios) - 1:.1%} to a {name}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--megabytes", type=int, default=40, help="written by each mix")
    parser.add_argument("--most-writes", type=int, default=80_000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 600, 4000], help="of values")
    parser.add_argument("--mixes", default="", help="only those whose name matches this pattern")
    arguments = parser.parse_args()
    rows, runs = [], []
    for name in filter(re.compile(arguments.mixes).search, MIXES):
        rows.append([name])
        for size in arguments.sizes:
            writes = min(arguments.megabytes * 10**6 // (KEY_BYTES + size), arguments.most_writes)
            script, cold = list(rounds(MIXES[name], writes)), name.startswith("cold")
            repeats = [
                seconds_by_setting(script, NOISE[:size], cold) for _ in range(arguments.repeats)
            ]
            times = list(map(median, zip(*repeats, strict=True)))
            runs.append([time / min(times[:-1]) for time in times])
            rows[-1].append(f"{runs[-1][-1]:.2f}")
            print(name, size, *(f"{time:.2f}" for time in times), file=sys.stderr)
    if not rows:
        parser.error(f"no mix has {arguments.mixes!r} in its name")
    sizes = [f"{size:,} B" for size in arguments.sizes]
    print_table("Time with measured prices, over the best k:", ["Mix", *sizes], rows)
    by_setting = zip(SETTINGS, zip(*runs, strict=True), strict=True)
    cells = [[name, f"{geometric_mean(each):.2f}", f"{max(each):.2f}"] for name, each in by_setting]
    print_table("Over the best k of each case:", ["Setting", "Geometric mean", "Worst"], cells)
    print_overhead()


if __name__ == "__main__":
    main()
