"""Ways in which programs use a store, other than loading it and then reading it."""

import tracemalloc
from bisect import bisect_left, insort
from contextlib import closing
from functools import partial
from statistics import median
from time import perf_counter as clock

from bench.store import meters
from bench.store.data import Data, in_threads, reopen
from bench.store.stores import open_store, peer_of

VALUE = bytes(range(100))
SHORT_SCAN = 10


def item_key(number, queues=1):
    return b"queue%d/%012d" % (number % queues, number)


def time_items(step, items):
    """A store whose cost grows with each item is stopped early, and the table says so."""
    start = clock()
    deadline = start + 3 + items * 30e-6
    for number in range(items):
        step(number)
        if number % 100 == 0 and clock() > deadline:
            break
    done = number + 1
    figures = {"item, µs": (clock() - start) / done * 1e6}
    return figures if done == items else figures | {"stopped as too slow after, items": done}


def queue(name, folder, records, queues, waiting):
    """Put an item, take the first key of its queue's prefix, and delete that."""
    with closing(open_store(name, folder)) as store:
        put, scan, delete, ahead = store.put, store.scan, store.delete, queues * waiting
        bounds = [(b"queue%d/" % number, b"queue%d0" % number) for number in range(queues)]
        for number in range(ahead):
            put(item_key(number, queues), VALUE)

        def step(number):
            put(item_key(number + ahead, queues), VALUE)
            start, stop = bounds[number % queues]
            ((key, value),) = scan(start, stop, limit=1)
            assert key == item_key(number, queues) and value == VALUE, f"{key} is out of turn"
            delete(key)

        return time_items(step, records)


def pop_first(store):
    ((key, value),) = store.scan(b"", None, limit=1)
    store.delete(key)
    return key, value


def pop_first_of_lmdb(store):
    with store.begin(write=True) as transaction:
        cursor = transaction.cursor()
        cursor.first()
        item = cursor.item()
        cursor.delete()
        return item


def popitem(name, folder, records):
    with closing(open_store(name, folder)) as store:
        for number in range(records):
            store.put(item_key(number), VALUE)
        meters.settle()
        if name.startswith("lsmkv"):
            pop = store.db.popitem
        else:
            pop = partial(pop_first_of_lmdb if peer_of(name) == "lmdb" else pop_first, store)

        def step(number):
            assert pop() == (item_key(number), VALUE), f"item {number} is out of turn"

        return time_items(step, records)


def emptied(name, folder, records):
    """`if db:` after each key was put and deleted. A peer is asked for its first key."""
    with closing(open_store(name, folder)) as store:
        for key in map(item_key, range(records)):
            store.put(key, VALUE)
            store.delete(key)
        meters.settle()

        def test():
            found = store.db if name.startswith("lsmkv") else list(store.scan(b"", None, limit=1))
            assert not found, "a deleted key came back"

        first, *later = (meters.seconds(test) * 1e6 for _ in range(10))
        return {"first truth test, µs": first, "later truth tests, µs": median(later)}


def put_scan(name, folder, records):
    """Put a new key, then scan from a random one, a quarter as often as there are records."""
    data = Data(records, 100)
    data.build(name, folder)
    with closing(reopen(name, folder)) as store:
        put, scan, value = store.put, store.scan, data.value
        new, starts = data.keys(data.new_ids(records // 4)), data.sample(records // 4)
        start = clock()
        for key, first in zip(new, starts, strict=True):
            put(key, value(key))
            list(scan(first, None, limit=SHORT_SCAN))
        elapsed = clock() - start
        model = sorted(data.keys(data.ids) + new)
        for key in data.keys(data.new_ids(200)):
            put(key, value(key))
            insort(model, key)
            at = max(0, bisect_left(model, key) - SHORT_SCAN // 2)
            expected = [(key, value(key)) for key in model[at : at + SHORT_SCAN]]
            assert list(scan(model[at], None, limit=SHORT_SCAN)) == expected, f"wrong near {key}"
    return {"put and scan of 10, µs": elapsed / len(new) * 1e6}


def synced(name, folder, records, threads):
    data = Data(records, 100)
    keys = data.keys(data.ids)
    with closing(open_store(name, folder, True)) as store:
        meters.settle()
        elapsed = meters.seconds(in_threads, threads, partial(data.put_each, store), keys)
    with closing(open_store(name, folder)) as store:
        data.check(store, keys)
    return {"synced put, µs": elapsed / records * 1e6}


def refresh(name, folder, records):
    import lsmkv

    data = Data(records, 100)
    with closing(open_store(name, folder)) as writer:
        data.put_each(writer, data.keys(data.ids))
        meters.settle()
        openings, refreshes = [], []
        for _ in range(5):
            start = clock()
            with lsmkv.open(folder, read_only=True):
                openings.append(clock() - start)
        with lsmkv.open(folder, read_only=True) as reader:
            for key in data.absent(15):
                writer.put(key, data.value(key))
                refreshes.append(meters.seconds(reader.refresh))
                data.check(reader, [key])
        return {
            "keys and values in the log, MB": writer.db.stats()["memtable_bytes"] / 1e6,
            "opening read-only, ms": median(openings) * 1000,
            "refresh() after one put, ms": median(refreshes) * 1000,
            "opening over refresh()": median(openings) / median(refreshes),
        }


def keys(name, folder, kilobytes, records=100):
    """A call that copies a value allocates at least its size. `values()` shows that this works."""
    data = Data(records, kilobytes * 1000)
    stored = data.keys(data.sorted_ids)
    with closing(open_store(name, folder)) as store:
        data.put_each(store, data.keys(data.ids))
    calls = {
        "len(db)": (len, records),
        "keys()": (lambda db: list(db.keys()), stored),
        "if db:": (bool, True),
        "values()": (lambda db: sum(map(len, db.values())), records * data.size),
    }
    figures = {}
    with closing(open_store(name, folder)) as store:
        for label, (call, expected) in calls.items():
            assert call(store.db) == expected, f"wrong answer from {label}"
            figures[f"{label}, ms"] = meters.seconds(call, store.db) * 1000
            tracemalloc.start()
            call(store.db)
            figures[f"{label}, KB allocated at most"] = tracemalloc.get_traced_memory()[1] / 1000
            tracemalloc.stop()
    return figures
