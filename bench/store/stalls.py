"""How steady a store stays while it merges."""

import time
from array import array
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from time import perf_counter_ns as clock

import numpy as np

from bench.store import meters
from bench.store.data import Data
from bench.store.stores import open_store

SECOND = 10**9
LONGEST_COMPACT = 60 * SECOND  # the writer then stops, so that it cannot fill the disk


def counts(stamps, start, end, window, step):
    """How many operations ended in each whole window. A shorter run counts as one window."""
    window = min(window, end - start)
    edges = np.arange(start, end - window + 1, step)
    found = np.searchsorted(stamps, edges + window) - np.searchsorted(stamps, edges)
    return found * (SECOND / window)


def load(name, folder, records, value_bytes=1000):
    data = Data(records, value_bytes)
    keys = data.keys(data.ids)
    meters.settle()
    store = open_store(name, folder)
    written = meters.bytes_written()
    stamps = data.put_each(store, keys)
    store.close()
    elapsed, written = clock() - stamps[0], meters.bytes_written() - written
    store = open_store(name, folder)
    data.check(store, data.sample(1000))
    store.close()
    rates, waits = counts(stamps, stamps[0], stamps[-1], SECOND, SECOND), np.diff(stamps)
    return {
        "put, µs": elapsed / records / 1000,
        "seconds in all": elapsed / SECOND,
        "seconds under a fifth of the median rate": np.sum(rates < np.median(rates) / 5),
        "puts in the median second": np.median(rates),
        "puts in the worst second": rates.min(),
        "worst second, % of the median": 100 * rates.min() / np.median(rates),
        "longest put, ms": waits.max() / 1e6,
        "puts over 50 ms": np.sum(waits > SECOND // 20),
        "bytes written per byte stored": written / data.stored_bytes,
    }


def depth(name, folder, records, value_bytes, memtable_kib):
    """The files that misses really probe during a load, with one per 100 puts, over the model's."""
    import lsmkv

    data = Data(records, value_bytes)
    keys, absent = data.keys(data.ids), cycle(data.absent(1000))
    meters.settle()
    with lsmkv.open(folder, memtable_bytes=memtable_kib << 10) as db:
        start = clock()
        for at in range(0, len(keys), 100):
            data.put_each(db, keys[at : at + 100])
            db.get(next(absent))
        db.flush()
        elapsed, steps = clock() - start, db.ledger()
    figures = {"put, µs": elapsed / records / 1000, "real probes ÷ the model's": probe_ratio(steps)}
    if hasattr(steps[0], "tables"):
        figures["most files"] = max(step.tables for step in steps)
    return figures


def timed_misses(name, folder, records, value_bytes, memtable_kib):
    """Writers are slowed during long merges, so misses by the clock meet more of those."""
    import lsmkv

    data = Data(records, value_bytes)
    keys, absent = data.keys(data.ids), cycle(data.absent(1000))
    meters.settle()
    with lsmkv.open(folder, memtable_bytes=memtable_kib << 10) as db, ThreadPoolExecutor(1) as pool:
        loading = pool.submit(data.put_each, db, keys)
        while not loading.done():
            db.get(next(absent))
            time.sleep(0.005)
        loading.result()
        db.flush()
        return {"real probes ÷ the model's": probe_ratio(db.ledger())}


def probe_ratio(steps):
    return 1 + sum(step.extra_probes for step in steps) / max(sum(step.probes for step in steps), 1)


def repeat_until(finished, operation, keys):
    stamps = array("q", [clock()])
    while not finished():
        for _ in range(10):
            operation(next(keys))
            stamps.append(clock())
    return np.array(stamps)


def compact(name, folder, records, beside, memtable_mib, value_bytes=1000):
    """The usual rate is that of the same loop on the same store, just before `compact()`."""
    import lsmkv

    data = Data(records, value_bytes)
    data.build(name, folder)
    with lsmkv.open(folder, memtable_bytes=memtable_mib << 20) as db, ThreadPoolExecutor(1) as pool:

        def put(key):
            db.put(key, data.value(key))

        def get(key):
            assert db.get(key) == data.value(key), f"wrong value for {key}"

        def timed_compact():
            start = clock()
            db.compact()
            return start, clock()

        writing = beside == "writer"
        keys = data.keys(data.new_ids(records) if writing else data.ids)
        operation, remaining = put if writing else get, cycle(keys)
        limit = clock() + min(2 * SECOND, records * 2000)
        before = repeat_until(lambda: clock() > limit, operation, remaining)
        usual = len(before) / (before[-1] - before[0]) * SECOND
        db.flush()
        put(keys[0])  # so that even a single file is merged
        meters.settle()
        size = db.stats()["disk_bytes"]
        merging, limit = pool.submit(timed_compact), clock() + LONGEST_COMPACT
        stamps = repeat_until(lambda: merging.done() or clock() > limit, operation, remaining)
        start, end = merging.result()
        data.check(db, data.sample(1000) + keys[: len(before) + len(stamps) - 2 : 100])
    (overall,) = counts(stamps, start, end, end - start, SECOND)
    worst = counts(stamps, start, end, SECOND // 2, SECOND // 100).min()
    return {
        "GB compacted": size / 1e9,
        "seconds in compact()": (end - start) / SECOND,
        "usual operations per second": usual,
        "during compact(), % of the usual rate": 100 * overall / usual,
        "worst half second, % of the usual rate": 100 * worst / usual,
        "longest operation, ms": np.diff(stamps).max(initial=0) / 1e6,
    }
