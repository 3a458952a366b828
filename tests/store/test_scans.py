import itertools
import random

import pytest

import lsmkv
from tests.store.test_state_machine import scan_of

EDGES = [None, b"", b"\x00", b"a", b"a\x00", b"a\xff", b"ab", b"b", b"\xff", b"\xff\xff", b"zz"]


@pytest.fixture(params=["mmap", "pread"])
def db(request, tmp_path):
    with lsmkv.open(tmp_path, "bigtable:k=9", read_mode=request.param) as store:
        yield store


def test_every_edge_bound_and_prefix_both_ways(db):
    model = {}
    keys = [b"", b"\x00", b"a", b"a\xff", b"a\xff\xff", b"b", b"\xff", b"\xff\x00", b"\xff\xff"]
    for turn, key in enumerate(keys):  # spread over tables and the memtable
        db[key] = model[key] = key * 3000
        if turn in (2, 5, 6):
            db.flush()
    for start, stop, prefix, reverse in itertools.product(EDGES, EDGES, EDGES, [False, True]):
        found = list(db.scan(start, stop, prefix=prefix, reverse=reverse))
        assert found == scan_of(model, start, stop, prefix, reverse), (start, stop, prefix)
        assert list(db.scan_keys(start, stop, prefix, reverse)) == [key for key, _ in found]
        assert db._count_keys(start, stop, prefix) == len(found)


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_keeps_its_moment_while_the_memtable_and_other_scans_move(db, reverse):
    rng = random.Random(1)
    model = {b"%05d" % number: b"old" for number in range(0, 3000, 3)}
    db.update(model)
    scan = db.scan(reverse=reverse)
    found = []
    for turn, pair in enumerate(scan):
        found.append(pair)
        db.put(b"%05d" % rng.randrange(3000), b"new")
        db.delete(b"%05d" % rng.randrange(3000))
        next(db.scan(), None)  # brings the sorted keys up to date under the first scan
        if turn == 700:
            db.compact()
    assert found == scan_of(model, reverse=reverse)


def test_a_short_scan_reads_few_blocks(db):
    db.update({b"%06d" % number: bytes(500) for number in range(2000)})
    db.flush()
    assert len(list(db.scan(b"001000", limit=4))) == 4
    assert len(list(db.scan(stop=b"001000", reverse=True, limit=4))) == 4
    assert db.ledger()[-1].block_reads <= 4


def test_a_closed_scan_raises_and_a_finished_one_stays_finished(db):
    db.update({b"a": b"1", b"b": b"2"})
    finished, closed = db.scan(), db.scan()
    assert len(list(finished)) == 2
    assert list(finished) == []
    closed.close()
    with pytest.raises(lsmkv.ClosedError):
        next(closed)
