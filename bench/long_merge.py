"""A merge of 1 GB of 1 KB records: its speed against a copy, and how long others wait."""

import os
import shutil
import tempfile
import threading
import time
from array import array
from itertools import cycle
from pathlib import Path
from statistics import median

import numpy as np

import lsmkv
from bench import meters
from bench.cases import Data
from bench.report import number, print_table

RECORDS = 1_000_000
REPEATS = 3


def build(folder, data):
    """Eight tables of one size, whose keys interleave."""
    with lsmkv.open(folder, "bigtable:k=99", memtable_bytes=1 << 30) as db:
        for ids in np.array_split(data.ids, 8):
            db.update((key, data.value(key)) for key in data.keys(ids))
            db.flush()


def copy(source, target, sync):
    meters.settle()
    meters.touch_free_memory(2 << 30)
    start = time.perf_counter()
    shutil.copytree(source, target)
    for path in Path(target).iterdir() if sync else []:
        with path.open("rb") as file:
            os.fsync(file.fileno())
    return time.perf_counter() - start


def merge_beside(folder, keys, operation):
    """The merge's seconds, and the latencies of `operation` on this thread until it is all over."""
    with lsmkv.open(folder) as db:
        for key in keys:
            db.get(key)
        meters.settle()
        meters.touch_free_memory(2 << 30)
        merging = threading.Thread(target=db.compact)
        stamps = array("q", [time.perf_counter_ns()])
        merging.start()
        for key in cycle(keys) if operation else []:
            operation(db, key)
            stamps.append(time.perf_counter_ns())
            if not merging.is_alive():
                break
        merging.join()
        (step,) = (step for step in db.ledger() if step.kind == "compact")
    return step.seconds, np.diff(stamps)


def main():
    data = Data(RECORDS, 1000)
    keys = data.keys(data.sample(200_000))
    foregrounds = {
        "merge alone": None,
        "merge beside a reader": lambda db, key: db.get(key),
        "merge beside a writer": lambda db, key: db.put(key, data.value(key)),
    }
    seconds = {name: [] for name in ["copy and fsync", "copy, no fsync", *foregrounds]}
    stalls = {name: [] for name in seconds}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "source"), Path(folder, "copy")
        build(source, data)
        size = meters.disk_bytes(source)
        for _ in range(REPEATS):
            for name, operation in foregrounds.items():
                sync = name != "merge alone"
                kind = "copy and fsync" if sync else "copy, no fsync"
                seconds[kind].append(copy(source, target, sync))
                taken, times = merge_beside(target, keys, operation)
                seconds[name].append(taken)
                if operation:
                    stalls[name].append([len(times) / sum(times) * 1e9, max(times) / 1e6])
                shutil.rmtree(target)
    rows = [
        [
            name,
            number(size / median(times) / 1e6),
            f"{median(seconds['copy and fsync']) / median(times):.2f}×",
            *(map(number, np.median(stalls[name], axis=0)) if stalls[name] else ["", ""]),
        ]
        for name, times in seconds.items()
    ]
    header = ["", "MB/s", "over copy and fsync", "foreground operations/s", "longest wait, ms"]
    print_table(f"Medians of {REPEATS} on {meters.machine()}", header, rows)


if __name__ == "__main__":
    main()
