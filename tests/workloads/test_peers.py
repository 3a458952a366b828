import random

import pytest

from workloads.peers import PEERS, Settings


def disk_bytes(folder, pattern):
    return sum(path.stat().st_size for path in folder.glob(pattern))


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_agrees_with_a_dict_and_keeps_its_data(name, tmp_path):
    rng, expected = random.Random(0), {}
    store = PEERS[name](str(tmp_path), Settings(write_buffer_bytes=1, readahead=False))
    for _ in range(600):
        key = b"%03d" % rng.randrange(200)
        assert store.get(key) == expected.get(key)
        if rng.random() < 0.2:
            store.delete(key)
            expected.pop(key, None)
        else:
            expected[key] = rng.randbytes(rng.choice([0, 2000]))
            store.put(key, expected[key])
    store.put_many([(b"x", b"1"), (b"y", b"2")])
    store.flush()
    store.close()
    pairs = [*sorted(expected.items()), (b"x", b"1"), (b"y", b"2")]
    assert (tmp_path / store.marker).exists()
    store = PEERS[name](str(tmp_path), Settings(sync=True))
    assert list(store.scan_all()) == pairs
    assert list(store.scan(pairs[5][0], None, limit=7)) == pairs[5:12]
    assert list(store.scan(b"z", None, limit=7)) == []
    store.close()


@pytest.mark.parametrize(("name", "tables"), [("leveldb", "*.ldb"), ("rocksdb", "*.sst")])
@pytest.mark.parametrize("compression", [False, True])
def test_flush_writes_tables_which_are_compressed_on_request(name, tables, compression, tmp_path):
    store = PEERS[name](str(tmp_path), Settings(compression=compression))
    store.put_many((b"%d" % number, bytes(1000)) for number in range(100))
    store.flush()
    low, high = (1000, 20_000) if compression else (100_000, 120_000)
    assert low < disk_bytes(tmp_path, tables) < high
    store.close()


@pytest.mark.parametrize("sync", [False, True])
def test_lmdb_has_a_writable_map_only_if_it_does_not_sync(sync, tmp_path):
    store = PEERS["lmdb"](str(tmp_path), Settings(sync=sync))
    assert store.env.flags()["writemap"] == store.maps_writes == (not sync)
    store.close()
