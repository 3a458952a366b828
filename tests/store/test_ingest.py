"""`ingest` writes sorted pairs straight to one table, as one step of the policy."""

import itertools
import json
import random
import struct

import pytest
import xxhash
import zstandard

import compaction
import lsmkv
from lsmkv._internals import open_folder, sketches_of
from lsmkv._maintenance.check import check_store
from tests.safety.harness.steps import MergesBeneath, lazy_thread
from tests.safety.harness.stores import image_of, lay_out, people, read_all


def pairs_of(numbers, size=94):
    return {b"%06d" % number: bytes(size) for number in sorted(numbers)}


@pytest.mark.parametrize("cleared", [False, True])
def test_into_an_empty_store_it_writes_the_data_once(path, cleared):
    pairs = pairs_of(range(12_000 if lsmkv.compiled else 600), 994)  # several batches, if compiled
    with lsmkv.open(path, "brb:k=1") as db:
        if cleared:
            db.clear()
        assert db.ingest(iter(pairs.items())) == len(db) == len(pairs)
        assert sum(db.stats()["written_bytes"].values()) < 1.1 * 1000 * len(pairs)
        step = db.ledger()[-1]
        assert step.length == step.merged_bytes == 1000 * len(pairs) and step.kind == "flush"
        threshold, sample = sketches_of(db)[step.number]
        assert len(sample) / 12 == pytest.approx(len(pairs) * threshold / 2**64, rel=0.1)
    assert read_all(path) == pairs
    assert check_store(open_folder(path)).damage == []


@pytest.mark.parametrize("background", [True, False])
@pytest.mark.parametrize("spec", ["auto:k=3", "brb:k=1", "beneath"])
def test_among_flushes_the_ledger_equals_the_model(path, spec, background):
    def policy():
        return MergesBeneath() if spec == "beneath" else compaction.policy(spec)

    rng = random.Random(0)
    numbers = iter(rng.sample(range(10_000), 10_000))
    state, lengths = {}, []
    with lazy_thread(), lsmkv.open(path, policy(), memtable_bytes=999, background=background) as db:
        for turn in range(24):
            pairs = pairs_of(itertools.islice(numbers, rng.randint(1, 30) if turn % 2 else 10))
            db.ingest(pairs) if turn % 2 else db.update(pairs)
            state |= pairs
            lengths.append(100 * len(pairs))
        db.flush()
        steps, written = db.ledger(), db.stats()["written_bytes"]["table"]
    run = compaction.simulate(policy(), lengths)
    assert [step.depth for step in steps] == run.depths
    assert [step.merged_bytes for step in steps] == run.merge_costs
    assert sum(step.file_bytes + step.staged_bytes for step in steps) == written
    assert read_all(path) == state


def test_its_pairs_replace_earlier_writes_and_appear_at_once(path):
    with lsmkv.open(path) as db, lsmkv.open(path, read_only=True) as reader:
        db.update(pairs_of(range(100)))
        db.flush()
        db.delete_range(b"0", b"1")
        db[b"000001"] = db[b"kept"] = b"old"
        assert list(db) == [b"000001", b"kept"]  # so that scans know of a run of tombstones
        reader.refresh()
        assert len(reader) == 2
        before = db.snapshot()

        def pairs():
            yield from pairs_of(range(50), 0).items()
            assert len(db) == 2

        db.ingest(pairs())
        reader.refresh()
        assert dict(db.scan()) == dict(reader.scan()) == pairs_of(range(50), 0) | {b"kept": b"old"}
        assert len(before) == 2


@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        ((b"000001", b""), ValueError, "pair 4 has b'000001' after b'000002'"),
        ((b"000002", b""), ValueError, "increasing order, each once"),
        ((b"z", None), TypeError, "a value must be bytes-like"),
        ((bytes(70_000), b""), ValueError, "over the limit"),
    ],
)
def test_a_bad_pair_changes_nothing(path, last, error, message):
    with lsmkv.open(path) as db:
        db[b"key"] = b"value"
        before = image_of(path)
        with pytest.raises(error, match=message):
            db.ingest([*pairs_of(range(3)).items(), last])
        assert db.ingest([]) == 0
        assert (image_of(path), dict(db)) == (before, {b"key": b"value"})


@pytest.mark.parametrize("compression", ["none", "zstd"])
def test_an_error_of_its_iterable_comes_out_as_it_is(path, compression):
    def pairs():
        yield from pairs_of(range(300), 5000).items()  # more than one batch
        raise zstandard.ZstdError("the caller's own file is cut short")

    with lsmkv.open(path, compression=compression) as db:
        with pytest.raises(zstandard.ZstdError, match="caller's own file"):
            db.ingest(pairs())
        assert not db and "table-new.lsmkv" not in image_of(path)


def test_it_ends_soon_after_the_store_is_closed(path):
    def endless_pairs():
        db.close()
        for number in itertools.count():
            assert number < 1000
            yield b"%06d" % number, bytes(5000)

    with lsmkv.open(path) as db, pytest.raises(lsmkv.ClosedError):
        db.ingest(endless_pairs())
    assert read_all(path) == {}


def test_its_sketch_has_just_the_keys_whose_hash_is_within_the_threshold(path):
    pairs = pairs_of(range(9000), 4)  # too many to keep, so the threshold falls on the way
    with lsmkv.open(path) as db:
        db.ingest(pairs)
        threshold, sample = sketches_of(db)[1]
    hashes = [hashed for hashed in map(xxhash.xxh64_intdigest, pairs) if hashed <= threshold]
    assert list(struct.iter_unpack("<QI", sample)) == [(hashed, 10) for hashed in hashes]
    assert 2000 < len(hashes) <= 4096


def test_its_iterable_may_read_the_store_but_not_write_to_it(path):
    with lsmkv.open(path) as db:
        db.update({b"a": b"1", b"b": b"2"})
        db.ingest((b"copy " + key, value) for key, value in db.scan())
        with pytest.raises(lsmkv.Error, match="ingest under way"):
            db.ingest((key, db.pop(key)) for key in db)
        assert list(db) == [b"a", b"b", b"copy a", b"copy b"]


def test_the_file_of_an_ingest_that_was_killed_is_removed(path):
    images = []

    def pairs():
        yield b"key", b""
        images.append(image_of(path))

    with lsmkv.open(path) as db:
        db.ingest(pairs())
    assert "table-new.lsmkv" in images[0]
    with lsmkv.open(lay_out(path, images[0])) as db:
        assert not db and "table-new.lsmkv" not in image_of(path)


def test_it_compresses_beside_flushes_that_have_other_dictionaries(path):
    first, second = people(400, b"a"), {b"b%03d" % n: b"<row n='%d'/>" % n * 9 for n in range(400)}
    with lsmkv.open(path, "tiering:t=9", compression="zstd") as db:
        db.update(first)
        db.ingest(second)
        assert db.stats()["sizes"][1] < sum(map(len, second.values())) / 2
        assert dict(db.scan()) == first | second
        db.compact()
    assert read_all(path) == first | second


def test_views_ingest_their_own_keys(path):
    with lsmkv.open(path) as db:
        assert db.prefixed(b"p/").objects(json).ingest({"a": 1, "é": [2]}) == 2
        assert dict(db) == {b"p/a": b"1", "p/é".encode(): b"[2]"}
