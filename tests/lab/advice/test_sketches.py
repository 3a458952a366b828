import random
import struct

import pytest

from lsmkv.lab.advice.sketches import EVERY_KEY, NO_SKETCH, merged_sizes
from tests.lab.stores import open_store

TOMBSTONE = 1 << 31


def random_flushes(count, keys, writes):
    """Each maps a key's hash to its length, plus TOMBSTONE for a delete."""
    rng = random.Random(1)
    hashes = [rng.getrandbits(64) for _ in range(keys)]
    return [
        {
            rng.choice(hashes): 10 + (TOMBSTONE if rng.random() < 0.25 else rng.randrange(90))
            for _ in range(writes)
        }
        for _ in range(count)
    ]


def sketch(flush, threshold):
    sample = [struct.pack("<QI", *record) for record in flush.items() if record[0] <= threshold]
    return threshold, b"".join(sample)


def size(flushes, tombstones=True):
    merged = {key: length for flush in flushes for key, length in flush.items()}
    return sum(n % TOMBSTONE for n in merged.values() if tombstones or n < TOMBSTONE)


@pytest.mark.parametrize(
    ("keys", "writes", "one_in", "tolerance"),
    [(50, 20, [1], 1e-9), (30_000, 10_000, [10], 0.05), (30_000, 10_000, [2, 12, 1, 6], 0.05)],
    ids=["every key", "one threshold", "many thresholds"],
)
def test_every_run_has_the_size_of_a_merged_dict(keys, writes, one_in, tolerance):
    flushes = random_flushes(8, keys, writes)
    sketches = [sketch(f, EVERY_KEY // one_in[i % len(one_in)]) for i, f in enumerate(flushes)]
    sizes, live = merged_sizes([size([flush]) for flush in flushes], sketches)
    for stop in range(1, 9):
        assert live[stop] == pytest.approx(size(flushes[:stop], tombstones=False), rel=tolerance)
        for first in range(stop):
            assert sizes[first, stop] == pytest.approx(size(flushes[first:stop]), rel=tolerance)


def test_a_flush_with_no_sketch_counts_in_full_and_hides_no_later_overwrite():
    twice = sketch({7: 10}, EVERY_KEY)
    sizes, live = merged_sizes([10, 500, 10], [twice, NO_SKETCH, twice])
    assert sizes[0].tolist() == live.tolist() == [0, 10, 510, 510]


def test_at_the_default_memtable_size_sketches_are_small_and_hold_no_data(tmp_path):
    with open_store(tmp_path, memtable_bytes=16 << 20) as store:
        for number in range(16_500):
            store.put(b"private-key-%d" % number, b"private-value" * 78)
        written = store.stats()["written_bytes"]
    assert 0 < written["sketches"] < 0.01 * written["table"]
    assert b"private" not in (tmp_path / "sketches.lsmkv").read_bytes()
