import mmap

import pytest

import compaction
import lsmkv


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"policy": "brbb"}, ValueError, "bigtable"),
        ({"policy": "brb:k=0"}, ValueError, "k"),
        ({"policy": "brb:depth=3"}, ValueError, "depth"),
        ({"policy": 5}, TypeError, "policy"),
        ({"policy": compaction.Policy}, TypeError, "object"),
        ({"read_mode": "direct"}, ValueError, "'mmap' or 'pread'"),
        ({"memtable_bytes": 0}, ValueError, "memtable_bytes"),
        ({"memtable_bytes": "16M"}, TypeError, "memtable_bytes"),
        ({"bloom_bits": -1}, ValueError, "bloom_bits"),
        ({"read_cost": float("nan")}, ValueError, "read_cost"),
        ({"sync": "false"}, TypeError, "sync"),
        ({"create": False}, FileNotFoundError, "No lsmkv store"),
        ({"read_only": True}, lsmkv.Error, "No lsmkv store"),
    ],
)
def test_a_bad_option_is_named_and_creates_nothing(tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        lsmkv.open(tmp_path / "db", **options)
    assert not list(tmp_path.iterdir())


def test_a_path_that_is_a_file_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(lsmkv.StorageError, match="Not a directory"):
        lsmkv.open(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda db: db.put(1, b"v"), TypeError),
        (lambda db: db.put(b"k", None), TypeError),
        (lambda db: db.put(b"k", 3), TypeError),
        (lambda db: db.get(None), TypeError),
        (lambda db: db.delete("k"), TypeError),
        (lambda db: db.scan("a"), TypeError),
        (lambda db: db.scan(limit=1.5), TypeError),
        (lambda db: db.scan(limit=-1), ValueError),
        (lambda db: db.put(bytes(65537), b"v"), ValueError),
        (lambda db: db.delete(bytes(65537)), ValueError),
        (lambda db: db.put(b"k", mmap.mmap(-1, (256 << 20) + 1)), ValueError),
    ],
)
def test_a_bad_argument_writes_nothing(tmp_path, call, error):
    with lsmkv.open(tmp_path) as db:
        with pytest.raises(error):
            call(db)
        assert db.stats()["disk_bytes"] == 0


def test_a_batch_over_1_gib_is_refused_whole(tmp_path):
    value = bytes(256 << 20)  # untouched pages, so it takes no memory
    with lsmkv.open(tmp_path) as db:
        with pytest.raises(ValueError, match="1 GiB"), db.batch() as batch:
            for number in range(4):
                batch.put(b"%d" % number, value)
        assert db.stats()["disk_bytes"] == 0


def test_a_batch_ends_with_its_block(tmp_path):
    with lsmkv.open(tmp_path) as db:
        with db.batch() as batch:
            batch.put(b"k", b"v")
            assert db.get(b"k") is None
        with pytest.raises(lsmkv.ClosedError):
            batch.put(b"late", b"v")
        assert dict(db.items()) == {b"k": b"v"}
