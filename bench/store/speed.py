"""One thread, on a store that fits in the page cache."""

import os
from collections import deque
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from time import perf_counter_ns as clock

import numpy as np

import workloads
from bench.store import meters
from bench.store.data import KEY_BYTES, Data, reopen
from bench.store.stores import LONG_READS, for_reads, open_store

SCAN_LENGTH = 50
ROUNDS = 5
GETS_PER_ROUND = 40_000


def tail(label, nanoseconds):
    p99, p999, longest = np.percentile(nanoseconds, [99, 99.9, 100]) / 1000
    return {
        f"{label}, p99 in µs": p99,
        f"{label}, p99.9 in µs": p999,
        f"{label}, longest in µs": longest,
    }


def write(label, name, folder, data, ids, batched=False):
    """The time runs until `close` returns, and the bytes until the reopened store is idle."""
    keys = data.keys(ids)
    meters.settle()
    store = open_store(name, folder)
    written, start = meters.bytes_written(), clock()
    stamps = data.put_batches(store, keys) if batched else data.put_each(store, keys)
    store.close()
    elapsed = clock() - start
    store = reopen(name, folder)
    written = meters.bytes_written() - written
    data.check(store, keys[:: len(keys) // 1000 + 1])
    store.close()
    return {
        f"{label}, µs": elapsed / len(keys) / 1000,
        **({} if batched else tail(label, np.diff(stamps))),
        f"{label}, bytes written per byte stored": written / len(keys) / (KEY_BYTES + data.size),
        f"{label}, MiB on disk afterwards": meters.disk_bytes(folder) / 2**20,
    }


def load(name, folder, data):
    """LMDB writes in the same way whether its reads are short or long, so that is timed once."""
    if name != LONG_READS:
        return write("put", name, folder, data, data.ids)
    data.build(name, folder)
    return {}


def read(label, operation, draw, count, expected):
    """The median of rounds with no clock or check in the loop, then one round with both."""
    rounds = []
    for _ in range(ROUNDS):
        keys = draw(count)
        rounds.append(meters.seconds(deque, map(operation, keys), 0) / count * 1e6)
    times = []
    for key in draw(count // 2):
        start = clock()
        answer = operation(key)
        times.append(clock() - start)
        assert answer == expected(key), f"wrong answer for {key}"
    return {f"{label}, µs": median(rounds), **tail(label, times)}


def reads(store, data):
    store = for_reads(store)
    count, scan = min(len(data.ids), GETS_PER_ROUND), store.scan
    return {
        **read("hit", store.get, data.sample, count, data.value),
        **read("miss", store.get, data.absent, count, lambda _: None),
        **read(
            "scan of 50",
            lambda key: list(scan(key, None, limit=SCAN_LENGTH)),
            data.sample,
            count // 20,
            partial(data.pairs_from, count=SCAN_LENGTH),
        ),
    }


def warm(store, data):
    """Touch every record, and let the merges end that LevelDB starts because of reads."""
    assert sum(1 for _ in store.scan_all()) == len(data.ids), "a full scan lost records"
    data.check(store, data.sample(min(len(data.ids), 100_000)))
    meters.settle()


def depth(name, store):
    return {"sorted runs": store.db.stats()["depth"]} if name.startswith("lsmkv") else {}


def headline(name, folder, records, value_bytes=100):
    data = Data(records, value_bytes)
    figures = load(name, folder, data)
    store = open_store(name, folder)
    warm(store, data)
    figures |= reads(store, data) | depth(name, store)
    store.close()
    return figures


def plain(name, folder, records):
    return headline(name, folder, records)


def operations(name, folder, records, value_bytes):
    data = Data(records, value_bytes)
    figures = load(name, folder, data)
    keys, start = data.sample(records // 20), clock()
    store = open_store(name, folder)
    figures["opening, ms"] = (clock() - start) / 1e6
    first_hits = meters.seconds(data.check, for_reads(store), keys)
    figures["hit after reopening, µs"] = first_hits / len(keys) * 1e6
    warm(store, data)
    figures["full scan, µs"] = meters.seconds(deque, store.scan_all(), 0) / records * 1e6
    first = data.pairs_from(b"user0", 10_000)
    assert list(islice(store.scan_all(), len(first))) == first, "wrong records in a full scan"
    figures |= reads(store, data) | depth(name, store)
    store.close()
    if name == LONG_READS:
        return figures
    data.blob = data.rng.bytes(len(data.blob))
    return figures | write("overwrite", name, folder, data, data.rng.choice(data.ids, records // 2))


def bulk(name, folder, records, value_bytes):
    data = Data(records, value_bytes)
    figures = {}
    for label, ids in {"put in key order": data.sorted_ids, "put in batches": data.ids}.items():
        path = Path(folder, label)
        path.mkdir()
        figures |= write(label, name, str(path), data, ids, batched=ids is data.ids)
    return {label: figure for label, figure in figures.items() if label.endswith(", µs")}


def small_memtable(name, folder, records, value_bytes):
    """The time per put runs until `flush` returns, so it has all the merges."""
    data = Data(records, value_bytes)
    keys = data.keys(data.ids)
    meters.settle()
    with closing(open_store(name, folder, write_buffer_bytes=64 << 10)) as store:
        stamps = data.put_each(store, keys)
        store.flush()
        elapsed = clock() - stamps[0]
        data.check(store, keys[:: records // 1000 + 1])
    return {
        "put, µs": elapsed / records / 1000,
        "median put, µs": np.median(np.diff(stamps)) / 1000,
        "puts per second": records / elapsed * 1e9,
    }


def space(name, folder, records, value_bytes):
    """Space rises and falls with the merges, so it is taken after each of several rounds."""
    data, sizes = Data(records, value_bytes), []
    overwrites = (data.rng.choice(data.ids, records // 4) for _ in range(8))
    with closing(open_store(name, folder)) as store:
        for ids in data.ids, *overwrites:
            data.put_batches(store, data.keys(ids))
            store.flush()
            sizes.append(meters.disk_bytes(folder) / data.stored_bytes)
        data.check(store, data.sample(1000))
    return {
        "after the load": sizes[0],
        "during overwrites, on average": np.mean(sizes[1:]),
        "during overwrites, at most": max(sizes[1:]),
    }


def ycsb(name, folder, records):
    """One store is loaded and then takes each workload. A phase's time has its final flush."""
    with closing(open_store(name, folder)) as store:

        def timed(perform, letter, count, seed=0):
            workload = workloads.workload(letter, recordcount=records, operationcount=count)
            os.sync()
            result = perform(for_reads(store) if letter == "c" else store, workload, seed=seed)
            seconds = result.seconds + meters.seconds(store.flush)
            assert not result.failures, f"workload {letter} missed records"
            return seconds / result.operations * 1e6, result.summary()["by_operation"]

        loading, _ = timed(workloads.load, "a", records)
        figures = {} if name == LONG_READS else {"YCSB load, µs": loading}
        count = records
        for seed, letter in enumerate("abcfde"):  # those that insert come last
            figures[f"YCSB {letter.upper()}, µs"], performed = timed(
                workloads.run, letter, count // 10 if letter == "e" else count, seed
            )
            records += performed.get("INSERT", {}).get("operations", 0)
    check_values(name, Path(folder, "checked"))
    return figures


def check_values(name, folder):
    """Checking YCSB's values is slow, so it has a small run of its own."""
    folder.mkdir()
    workload = workloads.workload("f", dataintegrity=True)
    with closing(open_store(name, folder)) as store:
        workloads.load(store, workload)
        assert not workloads.run(store, workload).failures, "workload f read wrong values"
