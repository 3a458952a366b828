"""compression="zstd": what it stores, and that every way of reading gives the values back."""

import json
import random
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import compaction
import lsmkv
from lsmkv._engine.raw import zstd
from lsmkv._engine.table_build import compressor
from lsmkv._internals import sketches_of
from tests.safety.harness.steps import lazy_thread
from tests.safety.harness.stores import image_of, names_of, people, read_all


def readings(count, prefix=b"reading"):
    """Values that share nothing with `people`."""
    rng, form = (
        random.Random(2),
        b"<SENSOR KIND='THERMOMETER' UNIT='KELVIN' STATE='CALIBRATED'>%d</SENSOR>",
    )
    return {b"%s%05d" % (prefix, n): form % rng.randrange(10**6) for n in range(count)}


def length(pairs):
    return sum(len(key) + len(value) for key, value in pairs.items())


def versions(path):
    return {content[8] for content in image_of(path).values() if any(content)}


def dictionaries(db):
    return {number for table in db._holder.current().stack.tables for number in table.dictionaries}


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
def test_it_is_remembered_and_every_read_gives_the_values_back(path, read_mode):
    content = people(600) | {
        b"": b"",
        b"short": b"x",
        b"long": b"ab" * 200_000,
        b"noise": random.Random(1).randbytes(99),
    }
    lsmkv.open(path, compression="zstd").close()
    with lsmkv.open(path, memtable_bytes=20_000, read_mode=read_mode) as db:
        db.update(content)
        db.flush()
        assert db.stats()["compression"] == "zstd"
        assert db.stats()["live_bytes"] < length(content) / 8
        assert {key: db[key] for key in content} == content
        assert list(db.scan(reverse=True)) == sorted(content.items(), reverse=True)


def test_a_length_is_stored_bytes_so_the_model_and_the_sketches_stay_exact(path):
    with lsmkv.open(
        path, "brb:k=3", memtable_bytes=9000, background=False, compression="zstd"
    ) as db:
        db.update(people(900))
        db.flush()
        steps, sketches = db.ledger(), sketches_of(db)
    run = compaction.simulate(compaction.policy("brb:k=3"), [step.length for step in steps])
    assert [step.merged_bytes for step in steps] == list(run.merge_costs)
    assert sum(steps[-1].sizes) == sum(step.length for step in steps) < length(people(900)) / 2
    for step in steps:
        sample = sketches[step.number][1]
        assert step.length == sum(
            int.from_bytes(sample[at : at + 4], "little") for at in range(8, len(sample), 12)
        )


@pytest.mark.parametrize("background", [True, False])
def test_compact_converts_one_table_either_way(path, background):
    content = people(1500)
    with lsmkv.open(path) as db:
        db.update(content)
    (plain,) = (image_of(path)[name] for name in names_of(image_of(path), "table"))
    assert versions(path) == {1}
    for compression in ("zstd", "none"):
        with (
            lazy_thread(),
            lsmkv.open(
                path, memtable_bytes=99, compression=compression, background=background
            ) as db,
        ):
            assert dict(db.scan()) == content
            db.compact()
            step = db.ledger()[-1]
            assert (step.merged_bytes - step.dropped_bytes,) == step.sizes
            assert (step.sizes[0] < length(content) / 2) == (compression == "zstd")
        assert read_all(path) == content
    assert versions(path) == {1}
    assert plain in image_of(path).values()


def test_converting_takes_bounded_memory(path):
    with lsmkv.open(path, compression="zstd", memtable_bytes=4 << 20) as db:
        db.update((b"%d" % number, bytes([number]) * (1 << 20)) for number in range(100))
        db.flush()
        tracemalloc.start()
        db.compact()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50 << 20 and db[b"99"] == b"c" * (1 << 20)


def test_the_dictionary_follows_the_data(path):
    with lsmkv.open(path, "bigtable:k=9", background=False, compression="zstd") as db:
        ratios = []
        for part in (people(2), people(900), people(900, b"more"), readings(900)):
            db.update(part)
            db.flush()
            ratios.append(db.ledger()[-1].length / length(part))
        assert ratios[0] > 0.7 and max(ratios[1:]) < 0.5
        assert dictionaries(db) - {0} == {1, 2}
    with lsmkv.open(path, background=False) as db:
        db.update(readings(900, b"later"))
        db.flush()
        assert dictionaries(db) - {0} == {1, 2}
        db.delete_range(b"m", b"q")
        db.set_policy("binomial:k=1")
        db[b"last"] = b""
        db.flush()
        assert dictionaries(db) == {2}


def test_it_carries_on_when_no_number_is_left_for_a_dictionary(path):
    with (
        mock.patch.object(compressor.Compressor.__init__, "__defaults__", (range(1, 2),)),
        lsmkv.open(path, compression="zstd") as db,
    ):
        for part in (people(300), readings(300)):
            db.update(part)
            db.flush()
        assert dictionaries(db) - {0} == {1}
    assert read_all(path) == people(300) | readings(300)


def test_snapshots_readers_and_copies_have_the_dictionaries_they_need(path):
    with lsmkv.open(path, compression="zstd") as db, lsmkv.open(path, read_only=True) as reader:
        db.update(people(400))
        db.flush()
        snapshot = db.snapshot()
        reader.refresh()
        db.clear()
        db.update(readings(400))
        db.flush()
        assert dictionaries(db) == dictionaries(reader) == {1}  # with two meanings
        assert dict(snapshot.scan()) == dict(reader.scan()) == people(400)
        reader.refresh()
        db.checkpoint(path.with_name("copy"))
        assert dict(reader.scan()) == read_all(path.with_name("copy")) == readings(400)


def test_flushes_beside_a_compaction_keep_their_own_dictionaries(path):
    with lsmkv.open(path) as db:
        db.update(people(900))
    with (
        lazy_thread(),
        lsmkv.open(path, "bigtable:k=9", memtable_bytes=9000, compression="zstd") as db,
    ):
        background = db._engine._background
        with mock.patch.object(background, "finish_compaction", background._result_of):
            db.compact()
        db.update(readings(200))
        background.wait_for_flushes()
        assert background.load().has_long_merge
    assert read_all(path) == people(900) | readings(200)


@pytest.mark.parametrize("erase", ["clear", "compact"])
def test_erased_values_do_not_come_back_in_a_dictionary(path, erase):
    def records(secret):
        form = b'{"number": %d, "plan": "standard", "subscribed": true, "password": "%s"}'
        return {b"%05d" % n: form % (n, b"open" if n % 9 else secret) for n in range(1500)}

    def is_on_disk():
        return any(b"swordfish" in content for content in image_of(path).values())

    with lsmkv.open(path, compression="zstd", background=False) as db:
        db.update(records(b"swordfish"))
        db.flush()
        (table,) = db._holder.current().stack.tables
        assert any(b"swordfish" in content for content in table.dictionaries.values())
        del table  # on Windows, an open file keeps its name
        db.update(records(b"open"))
        getattr(db, erase)()
        db.update(records(b"open"))
        db.flush()
        assert dictionaries(db) - {0} and not is_on_disk()


@pytest.mark.parametrize("error", [AttributeError, NotImplementedError])
def test_a_build_of_zstandard_without_the_batch_calls(path, monkeypatch, error):
    def without_batch_calls(make):
        class Context:
            def __init__(self, *arguments, **options):
                self.real = make(*arguments, **options)

            def __getattr__(self, name):
                if name.startswith("multi_"):
                    raise error
                return getattr(self.real, name)

        return Context

    library = zstd.library()
    for name in ("ZstdCompressor", "ZstdDecompressor"):
        monkeypatch.setattr(library, name, without_batch_calls(getattr(library, name)))
    with lsmkv.open(path, compression="zstd") as db:
        db.update(people(300))
        db.flush()
        db.compact()
        assert db.stats()["sizes"][0] < length(people(300)) / 2
    assert read_all(path) == people(300)


def test_random_bytes_are_stored_as_they_are(folder):
    rng = random.Random(1)
    content = {b"%d" % number: rng.randbytes(200) for number in range(500)}
    for compression in ("zstd", "none"):
        with lsmkv.open(folder / compression, compression=compression) as db:
            db.update(content)
    assert len({path.read_bytes() for path in folder.glob("*/table-*")}) == 1


def test_threads_read_at_once(path):
    content = people(300) | {
        b"long%d" % n: json.dumps(list(range(n, 9000))).encode() for n in range(20)
    }
    with lsmkv.open(path, compression="zstd") as db, ThreadPoolExecutor(4) as pool:
        db.update(content)
        db.flush()
        assert all(pool.map(lambda _: {key: db[key] for key in content} == content, range(12)))


def test_calls_that_need_no_value_decompress_nothing(path):
    with (
        lsmkv.open(path, compression="zstd") as db,
        mock.patch.object(zstd, "new_decompressor", side_effect=ZeroDivisionError),
    ):
        db.update(people(300))
        db.flush()
        assert (
            b"person00007" in db
            and len(db) == 300
            and list(db) == list(db.scan_keys()) == list(people(300))
        )
        with pytest.raises(ZeroDivisionError):
            db[b"person00007"]


def test_a_missing_package_is_named(path, monkeypatch):
    with lsmkv.open(path, compression="zstd") as db:
        db.update(people(300))
    image = image_of(path)
    monkeypatch.setitem(sys.modules, "zstandard", None)
    new = path.with_name("new")
    for call in (
        lambda: lsmkv.open(path),
        lambda: read_all(path),
        lambda: lsmkv.open(new, compression="zstd"),
    ):
        with pytest.raises(ModuleNotFoundError, match="pip install zstandard"):
            call()
    assert image_of(path) == image and not new.exists()


@pytest.mark.parametrize("compression", ["snappy", True, ""])
def test_an_unknown_compression_is_refused(path, compression):
    with pytest.raises(ValueError, match="compression must be 'zstd', 'none' or None"):
        lsmkv.open(path, compression=compression)
