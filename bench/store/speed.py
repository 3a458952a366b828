"""One thread, on a store that fits in the page cache."""

from collections import deque
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from time import perf_counter_ns as clock

import numpy as np

import workloads
from bench.store import meters
from bench.store.data import KEY_BYTES, Data, reopen
from bench.store.stores import LmdbLongRead, open_store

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
    figures = write("put", name, folder, data, data.ids)
    store = open_store(name, folder)
    warm(store, data)
    figures |= reads(store, data) | depth(name, store)
    store.close()
    return figures


def operations(name, folder, records, value_bytes):
    data = Data(records, value_bytes)
    figures = write("put", name, folder, data, data.ids)
    keys, start = data.sample(records // 20), clock()
    store = open_store(name, folder)
    figures["opening, ms"] = (clock() - start) / 1e6
    figures["hit after reopening, µs"] = meters.seconds(data.check, store, keys) / len(keys) * 1e6
    warm(store, data)
    figures["full scan, µs"] = meters.seconds(deque, store.scan_all(), 0) / records * 1e6
    first = data.pairs_from(b"user0", 10_000)
    assert list(islice(store.scan_all(), len(first))) == first, "wrong records in a full scan"
    figures |= reads(store, data) | depth(name, store)
    if name == "lmdb":
        for label, figure in reads(LmdbLongRead(store), data).items():
            if label.endswith(", µs"):
                figures[label.replace(",", " in one transaction,")] = figure
    store.close()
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


def ycsb(name, folder, records, value_bytes):
    """In YCSB's own order, each run starting with an empty memtable and ending with a close."""
    shape = {"recordcount": records, "fieldlength": 100, "fieldcount": value_bytes // 100}
    store = open_store(name, folder)
    workloads.load(store, workloads.workload("a", **shape))
    store.close()
    figures = {}
    for letter in "abcfde":
        count = records // 20 if letter == "e" else records // 2
        store = reopen(name, folder)
        workloads.run(store, workloads.workload("c", operationcount=count // 2, **shape), seed=9)
        workload = workloads.workload(letter, operationcount=count, **shape)
        start = clock()
        run = workloads.run(store, workload, seed=1)
        store.close()
        figures[f"YCSB {letter.upper()}, µs"] = (clock() - start) / count / 1000
        assert run.failures == 0, f"failures in workload {letter}"
    # Those runs notice a missing record. Checking values is slow, so it has a run of its own.
    shape |= {"recordcount": 1000, "operationcount": 2000, "dataintegrity": True}
    store, checked = open_store(name, folder), workloads.workload("f", **shape)
    workloads.load(store, checked)
    assert workloads.run(store, checked).failures == 0, "wrong values"
    store.close()
    return dict(sorted(figures.items()))
