from concurrent.futures import ThreadPoolExecutor

import pytest

import lsmkv
from tests.safety.harness.disk import Disk
from tests.safety.harness.group_commit import cut_power_among_writers


@pytest.mark.parametrize("seed", [0, 1], ids=["sound", "one fsync fails"])
def test_threads_share_fsyncs_and_see_only_what_is_durable(folder, seed):
    counts = cut_power_among_writers(folder, seed)
    assert counts["syncs"] < 0.7 * counts["writes"]


def test_a_skipped_fsync_is_noticed(folder):
    class Forgetful(Disk):
        def skips_sync(self, name):
            return name.startswith("log")

    with pytest.raises(AssertionError):
        cut_power_among_writers(folder, 0, disk_class=Forgetful)


def test_modify_stays_atomic_among_synced_puts(path):
    def work(thread):
        for number in range(100):
            db.modify(b"count", lambda old: b"%d" % (int(old) + 1), b"0")
            db[b"%d" % thread] = b"%d" % number

    with lsmkv.open(path, sync=True, memtable_bytes=2000) as db, ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
        assert dict(db) == {b"count": b"400"} | {b"%d" % thread: b"99" for thread in range(4)}
