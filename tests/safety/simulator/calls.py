"""The calls that a simulated program makes. Each tells the history what it means to do."""

from contextlib import contextmanager, suppress

import lsmkv
from tests.safety.simulator.history import require
from tests.safety.simulator.settings import draw_policy

KEYS = [b"key%02d" % number for number in range(24)]

# Each call, and the weights that a run may give it. With zeros, runs differ in what they leave out.
WEIGHTS = {
    "put": [30],
    "delete": [0, 6],
    "batch": [0, 10],
    "modify": [0, 4],
    "transaction": [0, 5],
    "ingest": [0, 0, 3],
    "read": [0, 4],
    "get_many": [0, 3],
    "follow": [0, 0, 2],
    "sync": [0, 1, 4],
    "flush": [0, 1, 3],
    "compact": [0, 1, 4],
    "delete_range": [0, 2, 5],
    "clear": [0, 0, 1],
    "set_policy": [0, 1],
    "checkpoint": [0, 0.5],
    "close": [0, 0.5],
    "abandon": [0, 0, 0.2],
}


class Abort(Exception):
    """Raised in a transaction, to roll it back."""


class Program:
    """One process's use of an open store, from any number of threads."""

    def __init__(self, run, db, synced):
        self.db = db
        self.closing = False
        self._follower = None
        self._modifying = {}  # each thread's key, while it is in `modify`
        self._run = run
        self._rng = run.rng
        self._synced = synced
        self._weights = [run.rng.choice(choices) for choices in WEIGHTS.values()]

    def any_call(self):
        return getattr(self, self._rng.choices(list(WEIGHTS), self._weights)[0])

    def put(self):
        key, value = self._rng.choice(KEYS), self._value()
        if not self._interrupts_modify_of(key):
            with self._writing({key: value}):
                self.db.put(key, value)

    def delete(self):
        key = self._rng.choice(KEYS)
        if not self._interrupts_modify_of(key):
            with self._writing({key: None}):
                self.db.delete(key)

    def batch(self):
        changes = self._changes()
        with self._writing(changes), self.db.batch() as batch:
            for key, value in changes.items():
                batch.delete(key) if value is None else batch.put(key, value)

    def modify(self):
        key, more = self._rng.choice(KEYS), self._rng.randbytes(4)

        def extended(old):
            return old[-20:] + more

        self._modifying[thread := self._run.scheduler.thread_id()] = key
        try:
            with self._changing(lambda old: old | {key: extended(old.get(key, b""))}, self._synced):
                self.db.modify(key, extended, b"")
        finally:
            del self._modifying[thread]

    def transaction(self):
        """Move the value of the least key, which a scan has to find among the writes so far."""
        changes, target, aborts = self._changes(), self._rng.choice(KEYS), self._rng.random() < 0.2

        def moved(old):
            new = {key: value for key, value in (old | changes).items() if value is not None}
            if new:
                new[target] = new.pop(min(new))
            return new

        ending = suppress(Abort) if aborts else self._changing(moved, self._synced)
        with ending, self.db.transaction() as t:
            for key, value in changes.items():
                t.delete(key) if value is None else t.put(key, value)
            if t:
                t[target] = t.popitem()[1]
            if aborts:
                raise Abort

    def ingest(self):
        pairs = {
            key: self._value() for key in sorted(self._rng.sample(KEYS, self._rng.randint(1, 9)))
        }
        with self._changing(lambda old: old | pairs, durable=True):
            self.db.ingest(pairs)

    def get_many(self):
        allowed = self._run.history.visible()
        values = self.db.get_many(KEYS)
        found = {key: value for key, value in zip(KEYS, values, strict=True) if value is not None}
        require(found, allowed, "in get_many")

    def read(self):
        allowed = self._run.history.visible()
        require(dict(self.db.scan()), allowed, "in a scan")

    def follow(self):
        """Read beside the writer, as another process would. One thread has the reader at a time."""
        follower, self._follower = self._follower, None
        with self._run.history.watching() as allowed:
            if follower is None:
                follower = lsmkv.open(self.db.path, read_only=True)
            else:
                follower.refresh()
        self._follower = follower
        require(dict(follower.scan()), allowed, "in a read-only store")

    def delete_range(self):
        start, stop = sorted(self._rng.sample(KEYS, 2))

        def without_range(old):
            return {key: value for key, value in old.items() if not start <= key < stop}

        with self._changing(without_range, self._synced):
            self.db.delete_range(start, stop)

    def clear(self):
        with self._changing(lambda old: {}, durable=True):
            self.db.clear()

    def sync(self):
        if not self.closing:  # a closed store has nothing to sync, and says nothing
            with self._syncing(unless=lambda: self.closing):
                self.db.sync()

    def flush(self):
        with self._changing(lambda old: old, durable=True):
            self.db.flush()

    def compact(self):
        self.db.compact()

    def set_policy(self):
        self.db.set_policy(draw_policy(self._rng, self._run.faults))

    def checkpoint(self):
        copy = self._run.expect_copy()
        self.db.checkpoint(self._run.disk.root / copy.name)
        copy.returned = True

    def close(self):
        was_closed = self.db._engine._state.phase.name == "CLOSED"  # then it does nothing
        self.closing = True
        with self._syncing(unless=lambda: was_closed):
            self.db.close()

    def abandon(self):
        """Leave a `with` block by Ctrl-C, which promises nothing."""
        self.closing = True
        self.db.__exit__(KeyboardInterrupt)

    def _interrupts_modify_of(self, key):
        """`modify` is atomic only against other threads, so a finalizer must keep off its key."""
        return self._modifying.get(self._run.scheduler.thread_id()) == key

    def _value(self):
        """It repeats itself, so that it can be compressed."""
        return self._rng.randbytes(self._rng.choice([0, 5, 10, 15])) * 6

    def _changes(self):
        keys = self._rng.sample(KEYS, self._rng.randint(2, 5))
        return {key: None if self._rng.random() < 0.2 else self._value() for key in keys}

    def _writing(self, changes):
        self._run.trace("    of", *[key.decode() for key in changes])

        def written(old):
            return {key: value for key, value in (old | changes).items() if value is not None}

        return self._changing(written, self._synced)

    def _changing(self, change, durable):
        self._run.history.begin(change)
        return self._ending(change, durable, lambda: False)

    def _syncing(self, unless):
        def unchanged(old):
            return old

        self._run.history.begin_sync(unchanged)
        return self._ending(unchanged, True, unless)

    @contextmanager
    def _ending(self, change, durable, unless):
        history = self._run.history
        try:
            yield
        except BaseException:
            history.end(change, returned=False, durable=durable)
            raise
        history.end(change, returned=not unless(), durable=durable)
