import itertools
import json
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import lsmkv

# Every key of up to three of these bytes, so each prefix has neighbours on both sides.
KEYS = [bytes(key) for size in range(4) for key in itertools.product(b"\0\1\xfe\xff", repeat=size)]
PREFIXES = [key for key in KEYS if len(key) < 3]


@pytest.fixture
def db(path):
    with lsmkv.open(path) as db:
        yield db


def fill(db):
    pairs = {key: b"=" + key for key in KEYS}
    db.update(pairs)
    return pairs


def within(key, start, stop):
    return key >= (start or b"") and (stop is None or key < stop)


def test_a_view_reads_just_its_keys(db):
    stored = sorted(fill(db).items())
    choose = random.Random(1).choice
    snapshot = db.snapshot()
    for prefix in PREFIXES:
        own = [(key[len(prefix) :], value) for key, value in stored if key.startswith(prefix)]
        for view in (
            db.prefixed(prefix),
            db.prefixed(prefix[:1]).prefixed(prefix[1:]),
            db.prefixed(prefix).snapshot(),
            snapshot.prefixed(prefix[:1]).prefixed(prefix[1:]),
        ):
            assert (list(view.items()), len(view), dict(view)) == (own, len(own), dict(own))
            for _ in range(10):
                start, stop, stem = (choose([None, choose(PREFIXES)]) for _ in range(3))
                reverse, limit = choose([False, True]), choose([None, 0, 2])
                pairs = [
                    p for p in own if within(p[0], start, stop) and p[0].startswith(stem or b"")
                ]
                pairs = sorted(pairs, reverse=reverse)[:limit]
                assert list(view.scan(start, stop, stem, reverse, limit)) == pairs
                assert list(view.scan_keys(start, stop, stem, reverse, limit)) == list(dict(pairs))


@pytest.mark.parametrize("memtable_bytes", [1 << 20, 8], ids=["tombstones", "merge"])
def test_a_view_removes_just_its_keys(path, memtable_bytes):
    ranges = [None, (None, None), (b"\1", None), (None, b"\xff"), (None, b""), (b"\xfe", b"\1")]
    prefixes = [b"", b"\0", b"\xfe", b"\xff", b"\0\xff", b"\xfe\xff", b"\xff\xff"]
    with lsmkv.open(path, memtable_bytes=memtable_bytes, background=False) as db:
        for prefix, bounds in itertools.product(prefixes, ranges):
            with db.batch() as batch:
                for key in KEYS:
                    batch[key] = b""
            view = db.prefixed(prefix)
            view.delete_range(*bounds) if bounds else view.clear()
            own = (key for key in KEYS if key.startswith(prefix))
            gone = {key for key in own if not bounds or within(key[len(prefix) :], *bounds)}
            assert set(db) == set(KEYS) - gone


def test_one_batch_and_one_snapshot_span_collections(db):
    db[b"mail/old"] = b"1"
    with db.snapshot() as before:
        with db.batch() as batch:
            batch.prefixed(b"us").prefixed(b"er/").objects(json)["1"] = {"mail": "new"}
            batch.objects().prefixed("é/")["n"] = 1
            batch.prefixed(b"mail/")[b"new"] = b"1"
            del batch.prefixed(b"mail/")[b"old"]
            assert db == {b"mail/old": b"1"}
        assert db == {b"user/1": b'{"mail": "new"}', b"mail/new": b"1", "é/n".encode(): b"\1"}
        assert before.prefixed(b"mail/") == {b"old": b"1"}
        assert before.objects(json).prefixed("mail/") == {"old": 1}
        assert before.prefixed(b"mail/").objects(json) == {"old": 1}
        assert not before.prefixed(b"user/")


def test_a_view_of_a_batch_cannot_commit_it_early(db):
    with pytest.raises(ZeroDivisionError), db.batch() as batch:
        part, objects = batch.prefixed(b"a"), batch.objects()
        for view in (part, objects, part.prefixed(b"b"), part.objects(), objects.prefixed("c")):
            with pytest.raises(TypeError, match="commits with that batch"), view:
                pass
        part[b"k"] = b"v"
        raise ZeroDivisionError
    assert not db
    with pytest.raises(lsmkv.ClosedError):
        part[b"k"] = b"v"


def test_a_view_has_batches_and_snapshots_of_its_own(db):
    db.update({b"t": b"other", b"u/gone": b"1"})
    users = db.objects(json).prefixed("u/")
    with users.snapshot() as before, users.batch() as batch:
        batch["a"] = 2
        batch.prefixed("b/")["c"] = 3
        del batch["gone"]
        assert before == users == {"gone": 1}
        unfinished = before.scan_keys()
    assert db == {b"t": b"other", b"u/a": b"2", b"u/b/c": b"3"}
    assert list(users.scan_keys("a", "c", reverse=True)) == ["b/c", "a"]
    closed = db.prefixed(b"u/").scan()
    closed.close()
    for call in (unfinished.__next__, closed.__next__, before.__len__):
        with pytest.raises(lsmkv.ClosedError):
            call()
    users.clear()
    assert db == {b"t": b"other"}


def test_threads_lose_no_increment_across_views(db):
    def increment(old):
        time.sleep(0)  # invites another thread in
        return b"%d" % (int(old) + 1)

    ways = [(db, b"abc"), (db.prefixed(b"a"), b"bc"), (db.prefixed(b"abc"), b"")] * 50
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda way: way[0].modify(way[1], increment, b"0"), ways))
    assert db == {b"abc": b"150"}
    assert db.prefixed(b"a").modify(b"bc", lambda _: None) is None
    assert not db


def test_the_key_limit_counts_the_prefix(db):
    view = db.prefixed(bytes(65535))
    view[b"a"] = b"fits"
    for call in (view.delete, lambda key: view.put(key, b""), view.batch().delete):
        with pytest.raises(ValueError, match=r"65,537 bytes.*64 KiB; 65,535 .* prefix"):
            call(b"ab")
    with pytest.raises(ValueError, match=r"prefix of 65,537 bytes"):
        view.prefixed(b"ab")
    assert (view.get(b"ab"), b"ab" in view, list(view.scan(b"ab"))) == (None, False, [])
    assert view == {b"a": b"fits"}


def test_errors_speak_of_what_the_caller_gave(db, path):
    prefix = bytearray(b"p")
    view = db.prefixed(prefix)
    prefix[0] = 0
    view[b"a"] = b"1"
    for call in (view.__getitem__, view.__delitem__, view.pop):
        with pytest.raises(KeyError, match=r"^b'k'$"):
            call(b"k")
    for call in (db.prefixed, view.get, view.delete, view.scan, view.__contains__):
        with pytest.raises(TypeError, match=r"db\.objects\(\)"):
            call("k")
    with pytest.raises(TypeError, match="must be a str"):
        db.objects().prefixed(b"p")
    with lsmkv.open(path, read_only=True) as reader:
        assert reader == {b"pa": b"1"}
        view = reader.prefixed(b"p")
        for call in (view.clear, view.batch, view.popitem, lambda: view.modify(b"a", bytes)):
            with pytest.raises(lsmkv.ReadOnlyError):
                call()
    for call in (view.__len__, view.snapshot, lambda: reader.prefixed(b"p")):
        with pytest.raises(lsmkv.ClosedError):
            call()
