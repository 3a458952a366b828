"""Writers, readers, scans, snapshots, checkpoints and close, racing with merges."""

import itertools
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import lsmkv
from tests.safety.harness.stores import read_all

WRITERS = (b"a", b"b")
SLOTS = [b"%d" % slot for slot in range(6)]


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


class Race:
    """Each batch sets all of its writer's keys to the next count, so a torn or stale read shows."""

    def __init__(self, db, folder):
        self.db = db
        self.folder = folder
        self.acknowledged = dict.fromkeys(WRITERS, 0)
        self.copies = itertools.count()
        for writer in WRITERS:
            self.write(writer)

    def write(self, writer):
        with self.db.batch() as batch:
            for slot in SLOTS:
                batch.put(writer + slot, b"%50d" % (self.acknowledged[writer] + 1))
        self.acknowledged[writer] += 1

    def check(self, read):
        least = dict(self.acknowledged)
        state = read()
        for writer in WRITERS:
            (value,) = {state[writer + slot] for slot in SLOTS}
            assert least[writer] <= int(value) <= self.acknowledged[writer] + 1

    def get(self):
        least = self.acknowledged[b"a"]
        assert int(self.db[b"a3"]) >= least

    def scan(self):
        self.check(lambda: dict(self.db.scan(reverse=random.random() < 0.5)))

    def snapshot(self):
        def read():
            with self.db.snapshot() as snapshot:
                state = {key: snapshot[key] for key in snapshot}
                assert dict(snapshot.scan()) == state
                return state

        self.check(read)

    def copy(self):
        def read():
            target = self.folder / f"copy-{next(self.copies)}"
            self.db.checkpoint(target)
            return read_all(target)

        self.check(read)
        self.check(lambda: read_all(self.db.path))

    def maintain(self):
        self.db.compact()
        self.db.set_policy(random.choice(["brb:k=2", "doubling", "read-balanced"]))
        self.db.flush()
        self.db.stats()
        self.db.ledger()


def until_closed(action, *arguments):
    count = 0
    with suppress(lsmkv.ClosedError):
        while True:
            action(*arguments)
            count += 1
    return count


@pytest.mark.parametrize("background", [True, False])
@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_everything_at_once_and_then_close(path, read_mode, background):
    db = lsmkv.open(path, memtable_bytes=1000, read_mode=read_mode, background=background)
    race = Race(db, path.parent)
    with ThreadPoolExecutor(9) as pool:
        actions = (race.get, race.scan, race.snapshot, race.copy, race.maintain)
        threads = [pool.submit(until_closed, race.write, writer) for writer in WRITERS]
        threads += [pool.submit(until_closed, action) for action in actions]
        try:
            while db.stats()["steps"] < 40 and not any(thread.done() for thread in threads):
                time.sleep(0.01)
        finally:
            closers = [pool.submit(db.close) for _ in range(2)]
    assert sum(thread.result() for thread in threads) > 0
    assert [closer.result() for closer in closers] == [None, None]
    with lsmkv.open(path) as db:
        assert {writer: int(db[writer + b"0"]) for writer in WRITERS} == race.acknowledged
