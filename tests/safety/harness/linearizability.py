"""Threads make every public call at once, and some order of the calls must explain their results.

In that order each call takes effect at one moment between its start and its return, on a dict.
The seed decides each thread's calls, and the lines of the store at which it dawdles.
"""

import itertools
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import lsmkv
from tests.safety.harness.steps import short_merges_are_long
from tests.safety.harness.stores import read_all

PUBLIC_CLASSES = str(Path(lsmkv.__file__).with_name("_store"))

# Two of these keys are more than a memtable holds, so a range of two is noted in the manifest.
KEYS = [letter * 60 for letter in (b"a", b"b", b"c", b"d", b"e")]
MEMTABLE_BYTES = 100


def batch(db, key, value):
    with db.batch() as writes:
        writes.put(key, value)
        writes.delete(KEYS[KEYS.index(key) - 1])


def batch_on_dict(state, key, value):
    state[key] = value
    state.pop(KEYS[KEYS.index(key) - 1], None)


def delete_on_dict(state, keys):
    for key in keys:
        state.pop(key, None)


def modify_on_dict(state, key, value):
    state[key] = state.get(key, b"")[-4:] + value
    return state[key]


def move(state, key, value):
    """Reads and writes that must be one step: a value moves on, and another takes its place."""
    old = state.pop(KEYS[KEYS.index(key) - 1], None)
    state[key] = (old or b"")[-4:] + value
    return old, len(state)


def transaction(db, key, value):
    with db.transaction() as t:
        return move(t, key, value)


def popitem(db, *_):
    with suppress(KeyError):
        return db.popitem()


def snapshot(db, *_):
    with db.snapshot() as moment:
        return dict(moment.scan())


def checkpoint(db, _, value):
    copy = Path(db.path).with_name(f"copy-{value.decode()}")
    db.checkpoint(copy)
    return read_all(copy)


def both(call):
    return call, call


def changes_nothing(call):
    return lambda db, *_: call(db) and None, lambda *_: None


# Each call on the store and on a dict, given a key and a value that no other call has.
WRITES = {
    "put": both(lambda db, key, value: db.__setitem__(key, value)),
    "pop": both(lambda db, key, _: db.pop(key, None)),
    "setdefault": both(lambda db, key, value: db.setdefault(key, value)),
    "clear": both(lambda db, *_: db.clear()),
    "delete": (lambda db, key, _: db.delete(key), lambda d, key, _: delete_on_dict(d, [key])),
    "batch": (batch, batch_on_dict),
    "modify": (lambda db, k, v: db.modify(k, lambda old: old[-4:] + v, b""), modify_on_dict),
    "transaction": (transaction, move),
    "ingest": (
        lambda db, key, value: db.ingest(dict.fromkeys(KEYS[KEYS.index(key) :: 2], value)) and None,
        lambda d, key, value: d.update(dict.fromkeys(KEYS[KEYS.index(key) :: 2], value)),
    ),
    "popitem": (popitem, lambda d, *_: (min(d), d.pop(min(d))) if d else None),
    "delete_range": (
        lambda db, key, _: db.delete_range(key),
        lambda d, key, _: delete_on_dict(d, KEYS[KEYS.index(key) :]),
    ),
}
READS = {
    "get": both(lambda db, key, _: db.get(key)),
    "get_many": (lambda db, *_: db.get_many(KEYS), lambda d, *_: list(map(d.get, KEYS))),
    "len": both(lambda db, *_: len(db)),
    "scan": (lambda db, *_: dict(db.scan()), lambda d, *_: d),
    "reversed": (lambda db, *_: list(reversed(db)), lambda d, *_: sorted(d, reverse=True)),
    "snapshot": (snapshot, lambda d, *_: d),
    "checkpoint": (checkpoint, lambda d, *_: d),
}
UPKEEP = {
    "flush": changes_nothing(lambda db: db.flush()),
    "compact": changes_nothing(lambda db: db.compact()),
    "sync": changes_nothing(lambda db: db.sync()),
    "set_policy": changes_nothing(lambda db: db.set_policy("brb:k=2")),
    "stats": changes_nothing(lambda db: (db.stats(), db.ledger(), db.refresh())),
}
CALLS = WRITES | READS | UPKEEP

# What each thread draws its calls from.
ROLES = [
    [*WRITES, *["put", "put", "clear"] * 3],
    [*WRITES, *UPKEEP],
    [*READS],
    *[["snapshot"]] * 3,
]


class Call:
    def __init__(self, name, key, value):
        self.name, self.arguments = name, (key, value)
        self.result = None

    def on(self, state):
        """The state after it, or None if it could not have had its result in `state`."""
        content = dict(state)
        matches = CALLS[self.name][1](content, *self.arguments) == self.result
        return frozenset(content.items()) if matches else None


def record_history(db, seed, writes):
    """Each call appears twice, when it starts and when it returns."""
    history = []
    values = itertools.count()
    finished = []

    def work(thread):
        rng, delays = random.Random(f"{seed} {thread}"), random.Random(f"{thread} {seed}")

        def dawdle(frame, event, _):
            if not frame.f_code.co_filename.startswith(PUBLIC_CLASSES):
                return None
            if event == "line" and delays.random() < 0.3:
                time.sleep(delays.random() / 200)
            return dawdle

        sys.settrace(dawdle if thread >= 2 else None)
        try:
            for count in itertools.count():
                if finished or (thread == 0 and count == writes):
                    return
                call = Call(rng.choice(ROLES[thread]), rng.choice(KEYS), b"%d" % next(values))
                history.append(call)
                call.result = CALLS[call.name][0](db, *call.arguments)
                history.append(call)
        finally:
            finished.append(thread)
            sys.settrace(None)

    with ThreadPoolExecutor(len(ROLES)) as pool:
        list(pool.map(work, range(len(ROLES))))
    return history


def check_history(history):
    """Follow every possible order at once, each as a state and the open calls that are in it."""
    possible = {(frozenset(), frozenset())}
    begun = set()
    for call in history:
        if call not in begun:
            begun.add(call)
            continue
        reached, unexplored = set(), list(possible)
        while unexplored:
            state, placed = unexplored.pop()
            # A call that changes nothing loses nothing by taking effect as early as it can.
            placed |= {
                c for c in begun - placed if c.name not in WRITES and c.on(state) is not None
            }
            if (state, placed) not in reached:
                reached.add((state, placed))
                afters = [(other.on(state), placed | {other}) for other in begun - placed]
                unexplored += [after for after in afters if after[0] is not None]
        possible = {(state, placed - {call}) for state, placed in reached if call in placed}
        assert possible, f"no moment of the store explains {call.name}: {call.result}"
        begun.remove(call)


def race(folder, seed, writes=150):
    """Returns how often each call was made. Eight seeds in a row cover every mix of options."""
    options = {"background": not seed & 1, "sync": bool(seed & 2)}
    options["read_mode"] = "pread" if seed & 4 else "mmap"
    with (
        short_merges_are_long(),
        lsmkv.open(folder / "db", memtable_bytes=MEMTABLE_BYTES, **options) as db,
    ):
        history = record_history(db, seed, writes)
    check_history(history)
    return Counter(call.name for call in set(history))
