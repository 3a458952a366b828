"""Real stores with a seeded history of overwrites, deletes and reads."""

import random

import lsmkv
from lsmkv._internals import sketches_of
from lsmkv.lab.advice import forecast as forecasts
from lsmkv.lab.advice.history import History


def churn(store, writes=1500, keys=400, reads=0, seed=0):
    rng = random.Random(seed)
    for _ in range(writes):
        key = b"key%d" % (keys * rng.random() ** 2)
        if rng.random() < 0.2:
            store.delete(key)
        else:
            store.put(key, bytes(rng.randrange(200)))
        for _ in range(reads):
            store.get(b"key%d" % rng.randrange(keys))
    store.flush()


def open_store(folder, policy="auto:k=4", memtable_bytes=4096, **options):
    return lsmkv.open(folder, policy, memtable_bytes=memtable_bytes, background=False, **options)


def history_of(store, **options):
    return History(store.ledger(), sketches_of(store), **options)


def forecast(span, policy, price):
    return forecasts.forecast(span, policy, [price] * len(span.lengths))


def merged_bytes(steps):
    return sum(step.merged_bytes for step in steps)
