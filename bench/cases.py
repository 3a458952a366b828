"""The cases of the side-by-side benchmark, for one store, in this process. Prints JSON.

python -m bench.cases STORE RECORDS VALUE_BYTES GROUP
"""

import json
import sys
import tempfile
from array import array
from collections import deque
from itertools import islice
from time import perf_counter_ns as clock

import numpy as np

import workloads
from bench import meters
from bench.stores import LmdbLongRead, open_store

SCAN_LENGTH = 50
BATCH = 1000
SYNCED_PUTS = 2000
CHUNK = 20_000  # memory is sampled this often


class Data:
    """Seeded 23-byte keys. A key's value is a slice of random bytes, made anew for each put."""

    def __init__(self, records, value_bytes):
        self.rng = np.random.default_rng(1)
        self.size = value_bytes
        self.blob = self.rng.bytes(256 + value_bytes)
        # Even numbers are stored, so that each odd one is a miss inside the range of the files.
        self.ids = self.rng.integers(10**18 // 2, 4 * 10**18, records) * 2
        self.sorted_ids = np.sort(self.ids)

    def keys(self, ids):
        """New objects each time, so that no hash is cached in them."""
        parts = np.array_split(ids, len(ids) // CHUNK + 1)
        return [b"user%d" % number for part in parts for number in part.tolist()]

    def sample(self, count):
        return self.rng.choice(self.ids, count)

    def value(self, key):
        return self.blob[key[-2] : key[-2] + self.size]

    def pairs_from(self, key):
        at = self.sorted_ids.searchsorted(int(key[4:]))
        return [(key, self.value(key)) for key in self.keys(self.sorted_ids[at : at + SCAN_LENGTH])]


def write(name, folder, data, keys, batched=False, sync=False):
    """Time puts, and the close after them. A batched put's latency is that of its whole batch."""
    stamps = array("q", [0])
    meters.settle()
    memory = peak = meters.anonymous_bytes()
    store = open_store(name, folder, sync)
    put, stamp, blob, size = store.put, stamps.append, data.blob, data.size
    written = meters.bytes_written()
    stamps[0] = clock()
    remaining = iter(keys)
    for _ in range(0, len(keys), CHUNK):
        if batched:
            for _ in range(CHUNK // BATCH):
                store.put_many([(k, blob[k[-2] : k[-2] + size]) for k in islice(remaining, BATCH)])
                stamp(clock())
        else:
            for key in islice(remaining, CHUNK):
                at = key[-2]
                put(key, blob[at : at + size])
                stamp(clock())
        peak = max(peak, meters.anonymous_bytes() - stamps.itemsize * len(stamps))
    store.close()
    elapsed = clock() - stamps[0]
    result = {
        "us": elapsed / len(keys) / 1000,
        "written_per_byte": (meters.bytes_written() - written) / len(keys) / (23 + size),
        "disk_mib": meters.disk_bytes(folder) / 2**20,
        "anonymous_mib": (peak - memory) / 2**20,
        **meters.latencies(np.diff(stamps)),
    }
    store = open_store(name, folder)
    for key in keys[:: len(keys) // 1000 + 1]:
        assert store.get(key) == data.value(key), f"{name} lost {key}"
    store.close()
    return result


def checked_latencies(operation, keys, expected):
    times = []
    for key in keys:
        start = clock()
        answer = operation(key)
        times.append(clock() - start)
        assert answer == expected(key), f"wrong answer for {key}"
    return meters.latencies(times)


def gets(store, data, ids, expected):
    """One pass with no clock or check in the loop, and another on other keys with both."""
    keys, get = data.keys(ids[len(ids) // 5 :]), store.get
    start = clock()
    for key in keys:
        get(key)
    mean = (clock() - start) / len(keys) / 1000
    return {"us": mean, **checked_latencies(get, data.keys(ids[: len(ids) // 5]), expected)}


def scans(store, data, ids):
    keys, scan = data.keys(ids[len(ids) // 5 :]), store.scan
    start = clock()
    for key in keys:
        list(scan(key, None, limit=SCAN_LENGTH))
    mean = (clock() - start) / len(keys) / 1000

    def once(key):
        return list(scan(key, None, limit=SCAN_LENGTH))

    return {"us": mean, **checked_latencies(once, data.keys(ids[: len(ids) // 5]), data.pairs_from)}


def warm_reads(store, data, count):
    return {
        "hit": gets(store, data, data.sample(count), data.value),
        "miss": gets(store, data, data.sample(count) + 1, lambda _: None),
        "scan of 50": scans(store, data, data.sample(count // 10)),
    }


def main_cases(name, folder, data):
    records = len(data.ids)
    count = min(records // 2, 500_000)
    results = {"random load": write(name, folder, data, data.keys(data.ids))}

    meters.settle()
    memory = meters.anonymous_bytes()
    start = clock()
    store = open_store(name, folder)
    opening = clock() - start
    results["hit after reopening"] = gets(store, data, data.sample(count // 10), data.value)
    results["hit after reopening"]["open_ms"] = opening / 1e6

    meters.settle()
    for number, (key, value) in zip(data.sorted_ids, store.scan_all(), strict=True):
        assert int(key[4:]) == number and value == data.value(key), f"{name} scanned {key}"
    start = clock()
    deque(store.scan_all(), maxlen=0)
    results["full scan"] = {"us": (clock() - start) / records / 1000}
    gets(store, data, data.sample(count), data.value)  # warms whatever a scan does not
    results |= warm_reads(store, data, count)
    results["hit"]["anonymous_mib"] = (meters.anonymous_bytes() - memory) / 2**20
    if name == "lmdb":
        long_read = warm_reads(LmdbLongRead(store), data, count)
        results |= {f"{case}, one transaction": row for case, row in long_read.items()}
    if name.startswith("lsmkv"):
        results["hit"]["depth"] = store.db.stats()["depth"]
    store.close()

    data.blob = data.rng.bytes(len(data.blob))
    results["overwrite"] = write(name, folder, data, data.keys(data.sample(records // 2)))
    return results


def other_writes(name, _, data):
    cases = {
        "sequential load": (data.sorted_ids, {}),
        "batched load": (data.ids, {"batched": True}),
        "synced put": (data.ids[:SYNCED_PUTS], {"sync": True}),
    }
    results = {}
    for case, (ids, options) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            results[case] = write(name, folder, data, data.keys(ids), **options)
    return results


def ycsb(name, folder, data):
    """In YCSB's own order, each run starting with an empty memtable and ending with a close."""
    records = len(data.ids)
    shape = {"recordcount": records, "fieldlength": min(data.size, 100)}
    shape["fieldcount"] = data.size // shape["fieldlength"]
    store = open_store(name, folder)
    workloads.load(store, workloads.workload("a", **shape))
    store.close()
    results = {}
    for letter in "abcfde":
        count = records // 20 if letter == "e" else records // 2
        store = open_store(name, folder)
        meters.settle()
        workloads.run(store, workloads.workload("c", operationcount=count // 2, **shape), seed=9)
        start = clock()
        run = workloads.run(
            store, workloads.workload(letter, operationcount=count, **shape), seed=1
        )
        store.close()
        elapsed = clock() - start
        assert run.failures == 0, f"{name} failed in workload {letter}"
        kinds = run.summary()["by_operation"].values()
        worst = {key: max(kind[key] for kind in kinds) for key in ("p50_us", "p99_us", "max_us")}
        worst["p999_us"] = max(kind["p99.9_us"] for kind in kinds)
        results[f"YCSB {letter.upper()}"] = {"us": elapsed / count / 1000, **worst}
    return results


GROUPS = {"main": main_cases, "writes": other_writes, "ycsb": ycsb}

if __name__ == "__main__":
    store_name, record_count, value_size, group = sys.argv[1:]
    with tempfile.TemporaryDirectory() as path:
        print(json.dumps(GROUPS[group](store_name, path, Data(int(record_count), int(value_size)))))
