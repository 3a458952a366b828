"""One visit to a store that `make windows` moves between Linux and Windows.

`python -m tests.moving_store FOLDER N` checks what visits 0 to N-1 wrote, adds a table and a log,
and exits without closing.
"""

import os
import sys

import lsmkv
from lsmkv._maintenance.check import check_store
from lsmkv._store.opening import open_folder


def written_by(visit):
    tabled = {b"%d/%04d" % (visit, n): bytes(range(256))[n % 256 :] + b"\r\n" for n in range(2000)}
    return tabled, {b"%d/logged" % visit: b"\n\x1a\r\n", b"last": b"%d" % visit}


def visit_store(path, visit):
    expected = {}
    for earlier in range(visit):
        for pairs in written_by(earlier):
            expected |= pairs
    db = lsmkv.open(path, "bigtable:k=3", compression="zstd", background=False)
    assert db == expected
    tabled, logged = written_by(visit)
    db.update(tabled)
    db.flush()
    db.update(logged)
    db.sync()
    with open_folder(path) as directory:
        assert not check_store(directory).damage
    print(f"{sys.platform} found {len(expected)} records, and added its own", flush=True)
    os._exit(0)


if __name__ == "__main__":
    visit_store(sys.argv[1], int(sys.argv[2]))
