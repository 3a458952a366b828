"""How long each call of a store can keep another thread from running."""

import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

from bench.store import meters
from bench.store.data import Data

TICK = 0.001


def longest_wait(call):
    """The most milliseconds by which this thread oversleeps while another makes the call."""
    longest = 0
    with ThreadPoolExecutor(1) as pool:
        before, running = time.perf_counter(), pool.submit(call)
        while True:
            done = running.done()
            time.sleep(TICK)
            now = time.perf_counter()
            longest, before = max(longest, now - before - TICK), now
            if done:
                break
        running.result()
    return longest * 1000


def gil(name, folder, records, value_bytes):
    import lsmkv

    data, path = Data(records, value_bytes), Path(folder, "store")
    keys, quarter = data.keys(data.ids), data.keys(data.sorted_ids[[records // 4]])[0]
    meters.settle()
    with lsmkv.open(path) as db, lsmkv.open(path, read_only=True) as reader:

        def put(writes, count):
            for key in islice(keys, count):
                writes.put(key, data.value(key))

        def batch(count):
            with db.batch() as writes:
                put(writes, count)

        calls = {
            "puts": lambda: put(db, records),
            "refresh": reader.refresh,
            "opening to read": lambda: lsmkv.open(path, read_only=True).close(),
            "checkpoint": lambda: db.checkpoint(Path(folder, "copy")),
            "a full scan": lambda: deque(db.scan(), 0),
            "len": lambda: len(db),
            "stats": db.stats,
            "a batch of 100,000": lambda: batch(100_000),
            "flush": db.flush,
            "compact": db.compact,
            "delete_range of a quarter": lambda: db.delete_range(None, quarter),
            "delete_range of the rest": lambda: db.delete_range(quarter),
            "clear": db.clear,
            "a batch of 1,000,000": lambda: batch(1_000_000),
        }
        return {f"{label}, ms": longest_wait(call) for label, call in calls.items()}
