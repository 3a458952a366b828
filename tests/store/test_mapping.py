import array
import copy
import ctypes
import mmap
import pickle
import re
import shelve
import sys
import threading
import time
import tracemalloc
from collections.abc import Mapping, MutableMapping
from concurrent.futures import ThreadPoolExecutor

import numpy
import pytest

import compaction
import lsmkv
from lsmkv._engine.read.reader import Reader
from lsmkv._engine.write.batch import Changes
from lsmkv._engine.write.writer import ReaderWriter


@pytest.fixture
def db(tmp_path):
    with lsmkv.open(tmp_path / "db", memtable_bytes=4000) as db:
        yield db


@pytest.fixture
def in_threads():
    """Calls a function in four threads that take very short turns, and returns their results."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        yield lambda work: list(pool.map(work, range(4)))
    sys.setswitchinterval(interval)


def numbered(count):
    return {b"%05d" % number: b"value %d" % number for number in range(count)}


def outcome(call, mapping):
    try:
        return call(mapping)
    except KeyError:
        return KeyError


@pytest.mark.parametrize("flushed", [False, True])
@pytest.mark.parametrize("prefix", [None, b"", b"p\xff"])
def test_it_answers_as_a_dict_does(db, prefix, flushed):
    view = db if prefix is None else db.prefixed(prefix)
    assert isinstance(view, MutableMapping)
    model = {}
    for call in [
        lambda m: (bool(m), len(m), bool(m.keys()), list(m.items())),
        lambda m: m.popitem(),
        lambda m: m.update({b"": b"", b"a": b"1"}),
        lambda m: m.update([(b"b", b"2"), (b"c", b"")]),
        lambda m: (m[b""], m.get(b"c", 7), m.get(b"z", 7), m.get(b"z"), b"c" in m, b"z" in m),
        lambda m: m[b"z"],
        lambda m: (m.setdefault(b"c", b"new"), m.setdefault(b"d", b"4")),
        lambda m: (list(m), list(m.values()), list(reversed(m)), list(reversed(m.keys()))),
        lambda m: (list(reversed(m.items())), list(reversed(m.values()))),
        lambda m: ((b"a", b"1") in m.items(), b"2" in m.values(), m.keys() & {b"a", b"z"}),
        lambda m: (m.pop(b"c"), m.pop(b"c", None), m.pop(b"c", 7)),
        lambda m: m.pop(b"c"),
        lambda m: m.__delitem__(b"a"),
        lambda m: m.__delitem__(b"a"),
        lambda m: (bool(m), len(m), dict(m)),
        lambda m: m.clear(),
    ]:
        assert outcome(call, view) == outcome(call, model)
        assert view == model
        if flushed:
            db.flush()


def test_keys_may_change_while_they_are_iterated(db):
    db.update(numbered(500))
    for key in db:
        db[b"new " + key] = db.pop(key)
    assert db == {b"new " + key: value for key, value in numbered(500).items()}


def test_truth_tests_read_one_block(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db.update(numbered(5000))
        db.flush()
        for test in (db, db.keys(), db.items(), db.values(), db.objects()):
            before = db.ledger()[-1].block_reads
            assert test
            assert db.ledger()[-1].block_reads == before + 1


def test_shelve_works_on_it(tmp_path):
    with shelve.Shelf(lsmkv.open(tmp_path), writeback=True) as shelf:
        shelf["é"] = {"set": {1}}
        shelf["é"]["set"].add(2)
        shelf["gone"] = None
        del shelf["gone"]
    with shelve.Shelf(lsmkv.open(tmp_path, read_only=True)) as shelf:
        assert (dict(shelf), len(shelf), "gone" in shelf) == ({"é": {"set": {1, 2}}}, 1, False)
    with shelve.Shelf(lsmkv.open(tmp_path)) as shelf:  # so the first shelf released the lock
        shelf.clear()
        assert not shelf


def mapped(data):
    mapping = mmap.mmap(-1, len(data))
    mapping[:] = data
    return mapping


@pytest.mark.parametrize(
    "wrap",
    [
        bytearray,
        mapped,
        lambda data: memoryview(bytearray(data[::-1]))[::-1],
        lambda data: array.array("H", data),
        lambda data: numpy.frombuffer(bytearray(data), numpy.uint8).reshape(2, 2),
        lambda data: ctypes.create_string_buffer(data, len(data)),
    ],
)
def test_a_bytes_like_object_works_everywhere_and_is_copied(db, wrap):
    given = [wrap(data) for data in (b"key1", b"val1", b"key2", b"val2", b"key3", b"val3")]
    db[given[0]] = given[1]
    changed = db.modify(given[2], lambda _: given[3])
    with db.batch() as batch:
        batch[given[4]] = given[5]
        scan = db.scan(given[0], given[4])
        for buffer in given:
            view = memoryview(buffer)
            (view.cast("B") if view.contiguous else view)[0] = 0
    assert type(changed) is bytes
    assert list(scan) == [(b"key1", b"val1"), (b"key2", b"val2")]
    assert db.setdefault(wrap(b"key3"), wrap(b"none")) == db[wrap(b"key3")] == b"val3"
    assert [key for key, _ in db.scan(prefix=wrap(b"key2"))] == [b"key2"]
    db.delete_range(wrap(b"key2"), wrap(b"key3"))
    del db[wrap(b"key3")]
    assert (wrap(b"key1") in db, db.pop(wrap(b"key1")), len(db)) == (True, b"val1", 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda db: db["k"],
        lambda db: "k" in db,
        lambda db: db.update(k=b"v"),
        lambda db: db.put(b"k", "v"),
        lambda db: db.pop("k", None),
        lambda db: db.modify(b"k", lambda _: "v"),
        lambda db: db.scan(prefix="k"),
        lambda db: db.delete_range("a"),
        lambda db: db.batch().put("k", b"v"),
        lambda db: db.snapshot().get("k"),
    ],
)
def test_a_str_is_pointed_to_the_object_view(db, call):
    with pytest.raises(TypeError, match=r"db\.objects\(\)"):
        call(db)
    assert not db


def test_text_and_references_are_refused_though_they_have_a_buffer(db):
    class Text(numpy.str_):
        pass

    text = [numpy.str_("k"), numpy.str_(""), Text("k"), numpy.array("k"), numpy.array(["k", "ey"])]
    text.append(memoryview(text[-1]))
    if hasattr(numpy, "strings"):
        text.append(numpy.array(["k"], "T"))
    references = [numpy.array([b"k"], object), numpy.zeros(1, [("n", "i4"), ("name", object)])]
    references += [ctypes.c_char_p(b"k"), ctypes.c_wchar_p("k"), ctypes.pointer(ctypes.c_int())]
    for words, refused in (("which takes str", text), ("only references", references)):
        for given in refused:
            for call in (db.get, db.delete, db.scan, db.prefixed, lambda v: db.put(b"k", v)):
                with pytest.raises(TypeError, match=words):
                    call(given)
    assert not db
    db.objects()[numpy.str_("k")] = numpy.str_("é")
    assert db == {b"k": b"\xa2\xc3\xa9"}


def test_a_buffer_that_holds_its_data_is_stored_as_it_is(db):
    for given, stored in [
        (numpy.bytes_(b"ab"), b"ab"),
        (numpy.array([b"ab", b"c"]), b"abc\0"),
        (numpy.array([258], ">u2"), b"\1\2"),
        (numpy.uint8(7), b"\7"),
        (numpy.zeros(1, complex), bytes(16)),
        (numpy.array([(1, "a")], [("Oz&Z", "u1"), ("tag", "<U1")]), b"\1a\0\0\0"),
    ]:
        db[b"k"] = given
        assert db[b"k"] == stored


def test_the_quick_methods_have_no_wrapper():
    for name in ("get", "put", "delete", "scan", "scan_keys", "__getitem__", "__contains__"):
        assert getattr(lsmkv.Store, name) is getattr(ReaderWriter, name)
        if hasattr(Reader, name):
            assert getattr(lsmkv.Snapshot, name) is getattr(Reader, name)
    assert lsmkv.Batch.put is Changes.put


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        (lsmkv.Store, "lsmkv.open(path)"),
        (lsmkv.Batch, "db.batch()"),
        (lsmkv.Snapshot, "db.snapshot()"),
        (lsmkv.Objects, "db.objects()"),
        (lsmkv.ObjectBatch, "db.objects().batch()"),
        (lsmkv.ObjectSnapshot, "db.objects().snapshot()"),
        (lsmkv.Prefixed, "db.prefixed(prefix)"),
        (lsmkv.PrefixedBatch, "db.prefixed(prefix).batch()"),
        (lsmkv.PrefixedSnapshot, "db.prefixed(prefix).snapshot()"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_class_that_is_only_received_says_where_from(db, kind, call):
    for arguments in ([], ["x"], [db], ["x", "y"], ["x", "y", "z"]):
        for keywords in ({}, {"sync": True}):
            with pytest.raises(TypeError, match=re.escape(call) + "$"):
                kind(*arguments, **keywords)


@pytest.mark.skipif(not lsmkv.compiled, reason="plain Python copies each block to verify it")
@pytest.mark.parametrize("place", ["memtable", "mmap", "pread"])
def test_what_needs_only_keys_copies_no_value(path, place):
    size = 1 << 20
    with lsmkv.open(path, read_mode="pread" if place == "pread" else "mmap") as db:
        db.prefixed(b"p").objects().update(a=bytes(size), b=bytes(size))
        if place != "memtable":
            db.flush()
        views = [db, db.prefixed(b"p"), db.objects(), db.prefixed(b"p").objects()]
        for view in views + [view.snapshot() for view in views]:
            for use in (len, bool, list, set, lambda v: [*reversed(v), *v.keys(), *v.scan_keys()]):
                assert peak_bytes(use, view) < size / 10
            assert peak_bytes(lambda v: next(iter(v.values())), view) > size


def peak_bytes(use, view):
    tracemalloc.start()
    try:
        assert use(view)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_snapshot_is_a_mapping_that_stays(db):
    db.update(numbered(300))
    with db.snapshot() as snapshot:
        db.clear()
        assert isinstance(snapshot, Mapping) and not isinstance(snapshot, MutableMapping)
        assert (snapshot, len(snapshot), len(db)) == (numbered(300), 300, 0)
    with pytest.raises(lsmkv.ClosedError):
        len(snapshot)


def test_a_batch_outside_a_with_block_warns(db):
    with pytest.warns(RuntimeWarning, match="`with` block"):
        db.batch().put(b"k", b"v")
    assert not db


@pytest.mark.parametrize("duplicate", [copy.copy, pickle.dumps])
def test_a_store_cannot_be_copied_or_pickled(db, duplicate):
    with pytest.raises(TypeError, match=r"lsmkv\.open"):
        duplicate(db)


@pytest.mark.parametrize("count", [20, 1500], ids=["tombstones", "merge"])
@pytest.mark.parametrize(
    ("start", "stop"),
    [(None, None), (b"00003", None), (b"00003", b"01400"), (b"1", b"0"), (None, b"")],
)
def test_delete_range_removes_just_its_keys(tmp_path, count, start, stop):
    kept = {
        key: value
        for key, value in numbered(count).items()
        if key < (start or b"") or (stop is not None and key >= stop)
    }
    with lsmkv.open(tmp_path, memtable_bytes=6000) as db:
        db.update(numbered(count))
        db.delete_range(start, stop)
        with lsmkv.open(tmp_path, read_only=True) as recovered:
            assert db == recovered == kept


@pytest.mark.parametrize("count", [100, 1000])
@pytest.mark.parametrize("remove", [lsmkv.Store.clear, lsmkv.Store.delete_range])
def test_other_threads_see_all_of_a_removal_or_none(db, in_threads, remove, count):
    done = threading.Event()

    def work(thread):
        seen = set()
        while thread and not done.is_set():
            seen.add(len(db))
        try:
            for _ in range(0 if thread else 3):
                with db.batch() as batch:
                    for key, value in numbered(count).items():
                        batch[key] = value
                remove(db)
        finally:
            done.set()
        return seen

    assert set().union(*in_threads(work)) <= {0, count}


def test_modify_creates_changes_and_removes(db):
    assert db.modify(b"k", lambda old: repr(old).encode()) == db[b"k"] == b"None"
    assert db.modify(b"k", lambda old: old + b"!", default=b"unused") == b"None!"
    with pytest.raises(ZeroDivisionError):
        db.modify(b"k", lambda _: 1 / 0)
    assert db[b"k"] == b"None!"
    assert db.modify(b"k", lambda _: None) is None
    assert b"k" not in db


def test_threads_lose_no_increment(db, in_threads):
    def increment(old):
        time.sleep(0)  # invites another thread in
        return b"%d" % (int(old) + 1)

    counts = in_threads(lambda _: [int(db.modify(b"n", increment, b"0")) for _ in range(200)])
    assert sorted(count for part in counts for count in part) == list(range(1, 801))


def test_threads_agree_on_a_default_and_pop_each_pair_once(db, in_threads):
    keys = list(numbered(200))
    answers = in_threads(lambda thread: [db.setdefault(key, b"%d" % thread) for key in keys])
    assert answers == [answers[0]] * 4
    popped = in_threads(lambda _: [db.popitem() for _ in range(50)])
    assert sorted(pair for part in popped for pair in part) == [*zip(keys, answers[0], strict=True)]


@pytest.mark.parametrize("remove", [lsmkv.Store.clear, lsmkv.Store.delete_range])
def test_modify_does_not_bring_back_what_a_removal_under_way_takes(tmp_path, remove):
    release = threading.Event()

    class Stalled(compaction.Policy):
        def choose(self, sizes, read_weight):
            release.wait(10)
            return 0, len(sizes)

    with lsmkv.open(tmp_path, Stalled(), memtable_bytes=10) as db, ThreadPoolExecutor() as pool:
        db[b"a long enough key"] = b"old"
        removal = pool.submit(remove, db)
        while db.stats()["sealed_memtables"] < 2:
            time.sleep(0.001)
        threading.Timer(0.05, release.set).start()
        db.modify(b"a long enough key", lambda old: old + b"new", default=b"")
        removal.result()
        assert db == {b"a long enough key": b"new"}
