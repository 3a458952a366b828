"""Kinds of fault that other stores' users have met, and misuse that must do no harm."""

import itertools

import pytest

import compaction
import lsmkv
from tests.safety.harness.stores import image_of, names_of, read_all


@pytest.mark.parametrize("policy", compaction.policy_names())
def test_a_key_in_the_oldest_file_stays_deleted(path, policy):
    with lsmkv.open(path, policy, background=False) as db:
        db.update({b"doomed": b"value", b"ballast": bytes(100_000)})
        db.flush()
        del db[b"doomed"]
    for number in range(16):
        with lsmkv.open(path, background=False) as db:
            assert b"doomed" not in db
            assert list(db.scan(prefix=b"d")) == []
            db[b"%d" % number] = b"newer"
    with lsmkv.open(path) as db:
        assert any(0 < step.start < step.stop - 1 for step in db.ledger()), "no such merge was made"


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_a_scan_and_a_snapshot_outlast_overwrites_and_merges(path, read_mode):
    first = {b"%03d" % number: b"first" * 30 for number in range(210)}
    with lsmkv.open(path, memtable_bytes=4000, read_mode=read_mode) as db:
        db.update(first)
        scan, snapshot = db.scan(), db.snapshot()
        seen = [next(scan)]
        db.update(dict.fromkeys(first, b"second" * 30))
        db.compact()
        db.clear()
        assert [*seen, *scan] == list(snapshot.scan()) == list(first.items())


def test_scans_both_ways_with_awkward_bounds(path):
    keys = [b"", b"\0", b"a", b"a\xff", b"a\xff\xff", b"b", b"\xff", b"\xff\xff"]
    bounds = [None, b"", b"a", b"aa", b"a\xff", b"\xff", b"\xff\xff\xff"]
    with lsmkv.open(path) as db:
        db.update(dict.fromkeys(keys[::2], b""))
        db.flush()
        db.update(dict.fromkeys(keys[1::2], b""))
        for start, stop, prefix in itertools.product(bounds, repeat=3):
            pairs = [
                (key, b"")
                for key in keys
                if key >= (start or b"") and (stop is None or key < stop)
                if key.startswith(prefix or b"")
            ]
            assert list(db.scan(start, stop, prefix)) == pairs
            assert list(db.scan(start, stop, prefix, reverse=True)) == pairs[::-1]


def test_a_queue_is_quick_and_small_again_after_a_compaction(path):
    count = 60_000 if lsmkv.compiled else 3000
    with lsmkv.open(path, memtable_bytes=count * 4) as db:
        for number in range(count):
            db[b"%08d" % number] = b"job" * 10
        for number in range(count - 1):
            db.delete(b"%08d" % number)
        db.compact()
        assert next(iter(db)) == b"%08d" % (count - 1)
        assert db.ledger()[-1].block_reads == 1
        image = image_of(path)
        assert sum(len(image[name]) for name in names_of(image, ("table", "log"))) < 1000


class Raises(compaction.Policy):
    def choose(self, sizes, read_weight):
        raise ZeroDivisionError


class Impossible(compaction.Policy):
    def choose(self, sizes, read_weight):
        return 0, len(sizes) + 1


class Unsaveable(compaction.Policy):
    def choose(self, sizes, read_weight):
        return 0, len(sizes)

    def get_state(self):
        return object()


@pytest.mark.parametrize("background", [True, False])
@pytest.mark.parametrize("policy", [Raises, Impossible, Unsaveable])
def test_a_broken_policy_is_named_and_loses_nothing(path, policy, background):
    state = {}
    with lsmkv.open(path, policy(), memtable_bytes=100, background=background) as db:
        with pytest.raises(lsmkv.PolicyError, match=policy.__name__):
            for key in (b"%d" % number for number in range(100)):
                db[key] = bytes(60)
                state[key] = bytes(60)
        with pytest.raises(lsmkv.PolicyError, match=policy.__name__):
            db.flush()
        assert dict(db.scan()) == state
    with lsmkv.open(path, "brb") as db:
        db[b"later"] = state[b"later"] = b"write"
    assert read_all(path) == state


def test_use_after_close(path):
    with lsmkv.open(path) as db:
        db.update({b"a": b"1", b"b": b"2"})
        db.flush()
        scan, snapshot, batch = db.scan(), db.snapshot(), db.batch()
        next(scan)
        batch.put(b"c", b"3")
    for call in [
        lambda: next(scan),
        lambda: snapshot.get(b"a"),
        lambda: batch.__exit__(None),
        lambda: db.get(b"a"),
        lambda: db.put(b"c", b"3"),
        lambda: db.set_policy("brb"),
        lambda: db.checkpoint(path.with_name("copy")),
        *(db.scan, db.snapshot, db.batch, db.flush, db.compact, db.clear, db.stats, db.ledger),
    ]:
        with pytest.raises(lsmkv.ClosedError):
            call()
    assert read_all(path) == {b"a": b"1", b"b": b"2"}


def test_what_is_over_a_limit_writes_nothing(path):
    largest = bytes(256 << 20)  # never touched, so it takes no memory
    with lsmkv.open(path) as db:
        before = image_of(path)
        with pytest.raises(ValueError, match="64 KiB"):
            db.put(bytes((64 << 10) + 1), b"")
        with pytest.raises(ValueError, match="256 MiB"):
            db.put(b"key", bytes(len(largest) + 1))
        with pytest.raises(ValueError, match="1 GiB"), db.batch() as batch:
            for key in (b"a", b"b", b"c", b"d"):
                batch.put(key, largest)
        assert image_of(path) == before
        assert not db
