"""Tables large or odd enough to cross every boundary of the format."""

import bisect
import random

import pytest
from xxhash import xxh64_intdigest

import lsmkv

SHAPES = {
    "several segments of blocks": lambda rng: {
        b"user%d" % rng.getrandbits(60): rng.randbytes(rng.randrange(9000)) for _ in range(4500)
    },
    "keys that tie in their heads": lambda rng: {
        bytes([rng.randrange(2)]) + bytes(20) + rng.randbytes(3): bytes(900) for _ in range(500)
    },
    "keys that are prefixes of each other": lambda _: {bytes(n): bytes(2000) for n in range(60)},
    "the longest keys, and values past a segment": lambda rng: {
        bytes(65535) + bytes([n]): rng.randbytes(9 << 20 if n == 2 else n) for n in range(5)
    },
}
if lsmkv.compiled:
    SHAPES["more records than a segment takes"] = lambda _: {
        n.to_bytes(3): b"" for n in range(0, 280_000, 2)
    }


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("read_mode", "bloom_bits"), [("mmap", 10), ("mmap", 0), ("pread", 10)])
def test_a_merged_table_answers_as_a_sorted_list(tmp_path, shape, read_mode, bloom_bits):
    rng = random.Random(4)
    model = SHAPES[shape](rng)
    pairs = sorted(model.items())
    keys = [key for key, _ in pairs]
    with lsmkv.open(tmp_path, "brb:k=1", read_mode=read_mode, bloom_bits=bloom_bits) as db:
        for part in (pairs[::2], pairs[1::2]):
            with db.batch() as batch:
                for key, value in part:
                    batch.put(key, value)
            db.flush()
        assert list(db.scan()) == pairs
        assert list(db.scan(reverse=True)) == pairs[::-1]
        for key in keys[:: len(keys) // 5000 + 1]:
            assert db.get(key) == model[key]
        for key in [keys[0], keys[-1], *rng.choices(keys, k=100)]:
            for probe in (key, key + b"\0", key[:-1]):
                at = bisect.bisect_left(keys, probe)
                assert db.get(probe) == model.get(probe)
                assert list(db.scan(probe, limit=2)) == pairs[at : at + 2]
                before = pairs[max(at - 2, 0) : at][::-1]
                assert list(db.scan(stop=probe, reverse=True, limit=2)) == before


def test_keys_are_hashed_as_the_xxhash_package_does(tmp_path):
    keys = [random.Random(size).randbytes(size) for size in range(200)]
    with lsmkv.open(tmp_path) as db:
        db.update(dict.fromkeys(keys, b"abc"))
        db.flush()
        _, sample = db._engine.ledger.sketches()[1]
    expected = [
        xxh64_intdigest(k).to_bytes(8, "little") + bytes([len(k) + 3, 0, 0, 0]) for k in keys
    ]
    assert sample == b"".join(expected)


def test_a_sketch_is_every_key_under_its_threshold(tmp_path):
    keys = [b"%d" % number for number in range(5000)]
    with lsmkv.open(tmp_path) as db:
        db.update(dict.fromkeys(keys, b""))
        db.flush()
        threshold, sample = db._engine.ledger.sketches()[1]
    hashes = {int.from_bytes(sample[at : at + 8], "little") for at in range(0, len(sample), 12)}
    assert hashes == {hashed for hashed in map(xxh64_intdigest, keys) if hashed <= threshold}
    assert 1900 < len(hashes) < 2200
