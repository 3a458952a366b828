"""The records that the cases write, the same for every store, and the ways to write them."""

import gc
from array import array
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter_ns as clock

import numpy as np

from bench.store import meters
from bench.store.stores import open_store

KEY_BYTES = 23
BATCH = 1000


class Data:
    """Seeded random keys. A key's value is a slice of random bytes, made anew for each put."""

    def __init__(self, records, value_bytes):
        self.rng = np.random.default_rng(1)
        self.size = value_bytes
        self.blob = self.rng.bytes(256 + value_bytes)
        self.ids = self.new_ids(records)
        self.sorted_ids = np.sort(self.ids)
        self.stored_bytes = records * (KEY_BYTES + value_bytes)

    def new_ids(self, count):
        """Even numbers, so that each odd one is a miss inside the range of the files."""
        return self.rng.integers(10**18 // 2, 4 * 10**18, count) * 2

    def keys(self, ids):
        """New objects each time, so that no hash is cached in them."""
        parts = np.array_split(ids, len(ids) // 20_000 + 1)
        keys = [b"user%d" % number for part in parts for number in part.tolist()]
        gc.freeze()  # or the collector would walk this list in the middle of a timed put
        return keys

    def sample(self, count):
        return self.keys(self.rng.choice(self.ids, count))

    def absent(self, count):
        return self.keys(self.rng.choice(self.ids, count) + 1)

    def value(self, key):
        return self.blob[key[-2] : key[-2] + self.size]

    def pairs_from(self, key, count):
        at = self.sorted_ids.searchsorted(int(key[4:]))
        return [(key, self.value(key)) for key in self.keys(self.sorted_ids[at : at + count])]

    def check(self, store, keys):
        for key in keys:
            assert store.get(key) == self.value(key), f"wrong value for {key}"

    def put_each(self, store, keys):
        """The clock's nanoseconds at the start and after each put."""
        put, blob, size = store.put, self.blob, self.size
        stamps = array("q", [clock()]) * (len(keys) + 1)
        stamps[0] = clock()
        for place, key in enumerate(keys, 1):
            at = key[-2]
            put(key, blob[at : at + size])
            stamps[place] = clock()
        return np.frombuffer(stamps, np.int64)

    def put_batches(self, store, keys):
        blob, size = self.blob, self.size
        for at in range(0, len(keys), BATCH):
            store.put_many([(key, blob[key[-2] : key[-2] + size]) for key in keys[at : at + BATCH]])

    def build(self, name, folder):
        """Leave a closed store with every record, and with no background work left to do."""
        store = open_store(name, folder)
        self.put_batches(store, self.keys(self.ids))
        store.flush()
        store.close()


def reopen(name, folder):
    """The LSM peers put work off when they close. It is done before anything more is timed."""
    store = open_store(name, folder)
    store.flush()
    meters.settle()
    return store


def in_threads(count, function, keys):
    """Call `function` on a share of the keys in each thread."""
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(function, [keys[first::count] for first in range(count)]))
