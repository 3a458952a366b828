import time
from concurrent.futures import ThreadPoolExecutor

import lsmkv
from tests.safety.harness.disk import Disk


def test_threads_that_write_together_share_fsyncs(folder):
    """The simulator checks that each of those writes is durable when it returns."""
    disk, syncs = Disk(folder / "disk", {}), []
    keys = [b"%d" % number for number in range(72)]

    def slow_syncs(operation, name):
        if operation == "sync" and name.startswith("log"):
            syncs.append(name)
            time.sleep(0.001)

    disk.before = slow_syncs
    with disk.installed(), lsmkv.open(disk.root, sync=True) as db, ThreadPoolExecutor(6) as pool:
        list(pool.map(db.put, keys, keys))
        assert set(db) == set(keys)
    disk.release()
    assert 0 < len(syncs) < 0.7 * len(keys)


def test_modify_stays_atomic_among_synced_puts(path):
    def work(thread):
        for number in range(100):
            db.modify(b"count", lambda old: b"%d" % (int(old) + 1), b"0")
            db[b"%d" % thread] = b"%d" % number

    with lsmkv.open(path, sync=True, memtable_bytes=2000) as db, ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
        assert dict(db) == {b"count": b"400"} | {b"%d" % thread: b"99" for thread in range(4)}
