"""`adaptive` with measured read prices, against the best fixed depth on each mix of operations.

python -m bench.model.read_prices [--repeats N] [--writes N]

Merges run in the caller, so that their time counts. Warm mixes run in memory where the system has
such a folder. Cold ones run in the temporary folder, and drop the tables from the page cache often.
"""

import argparse
import os
import random
import sys
import tempfile
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter as clock
from typing import NamedTuple

import lsmkv
from bench.store.report import print_table

VALUE = random.Random(0).randbytes(1000)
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


def seconds_in(db, folder, script, cold):
    seconds = 0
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
    return seconds


def seconds_by_setting(script, cold):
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
                seconds[name] += seconds_in(db, folder, script[at : at + ROUNDS_PER_TURN], cold)
        assert all(db[script[0][0][0]] == VALUE for _, db, _ in stores)
    return list(seconds.values())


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


def over_best_depth(times):
    return times[-1] / min(times[:-1])


def row(name, times):
    return [name, *(f"{time:.2f}" for time in times), f"{over_best_depth(times):.2f}×"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--writes", type=int, default=120_000)
    parser.add_argument("--mixes", default="", help="only those whose name has this text")
    arguments = parser.parse_args()
    rows, times_by_mix = [], []
    for name, phases in MIXES.items():
        if arguments.mixes in name:
            script = list(rounds(phases, arguments.writes))
            cold = name.startswith("cold")
            runs = [seconds_by_setting(script, cold) for _ in range(arguments.repeats)]
            times_by_mix.append(list(map(median, zip(*runs, strict=True))))
            rows.append(row(name, times_by_mix[-1]))
            print(*rows[-1], file=sys.stderr)
    if not rows:
        parser.error(f"no mix has {arguments.mixes!r} in its name")
    rows.append(row("geometric mean", list(map(geometric_mean, zip(*times_by_mix, strict=True)))))
    print_table("Seconds:", ["", *SETTINGS, "over the best k"], rows)
    mean = geometric_mean(map(over_best_depth, times_by_mix))
    print(f"\nOver the best k of each mix: {mean:.2f}× in geometric mean.")
    print_overhead()


if __name__ == "__main__":
    main()
