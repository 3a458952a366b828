"""examples/expiring_cache.py, against a dict and a clock that the test moves."""

import random

import pytest

import lsmkv
from examples.expiring_cache import ExpiringCache


class Clock:
    now = 1000.0

    def __call__(self):
        return self.now


def test_an_entry_is_returned_until_it_expires_and_later_writes_cull_it(path):
    rng, clock, expected = random.Random(0), Clock(), {}
    with lsmkv.open(path, memtable_bytes=5000) as db:
        cache = ExpiringCache(db, 1 << 20, clock)
        for turn in range(600):
            key, seconds = b"%d" % rng.randrange(80), rng.randrange(50)
            cache.set(key, b"%d" % turn, seconds)
            expected[key] = (clock.now + seconds, b"%d" % turn)
            clock.now += 0.5
            deadline, value = expected[key := rng.choice(list(expected))]
            assert cache.get(key) == (value if clock.now < deadline else None)
        clock.now += 50
        for _ in range(20):
            cache.set(b"last", b"", 1)
        assert list(db.prefixed(b"entry/")) == [b"last"] and len(db.prefixed(b"due/")) == 1


def test_its_live_data_and_its_tables_stay_bounded(path):
    clock, max_bytes, peak = Clock(), 200_000, 0
    with lsmkv.open(path, max_space=2.0, memtable_bytes=50_000, background=False) as db:
        cache = ExpiringCache(db, max_bytes, clock)
        for number in range(600):
            cache.set(b"%d" % number, bytes(5000), 3600 + number)
            peak = max(peak, sum(file.stat().st_size for file in path.glob("table-*")))
        live = sum(len(key) + len(value) for key, value in db.items() if key != b"size")
        assert 0.9 * max_bytes < live == int(db[b"size"]) <= max_bytes
        assert peak <= 2.05 * max_bytes
        assert cache.get(b"599") and cache.get(b"0") is None
        with pytest.raises(ValueError, match="larger than the whole cache"):
            cache.set(b"huge", bytes(max_bytes), 1)
