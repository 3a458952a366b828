"""Threads that write with `sync=True` on the simulated disk, whose power fails again and again."""

import random
import shutil
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import lsmkv
from tests.safety.harness.disk import Disk, without_syncs, write_image
from tests.safety.harness.stores import read_all

THREADS = 6


def cut_power_among_writers(folder, seed, rounds=12, disk_class=Disk):
    """Whatever was acknowledged or seen before a cut must be there after it. Returns counts."""
    rng = random.Random(seed)
    disk = disk_class(folder / "disk", {})
    acknowledged = set()
    cuts = []
    counts = Counter()

    def before(operation, name):
        if name.startswith("log") and operation in ("write", "sync"):
            cuts.append((acknowledged | set(db), disk.power_cut(rng)))
        if name.startswith("log") and operation == "sync":
            counts["syncs"] += 1
            time.sleep(0.001)
            return "EIO" if seed % 2 and counts["syncs"] == 5 else None

    def write(thread):
        for number in range(rounds):
            key = b"%d %d" % (thread, number)
            with suppress(lsmkv.StorageError):
                db.modify(key, bytes, key) if number == 7 else db.put(key, key)
                acknowledged.add(key)

    try:
        # Steps run in the caller that fills a memtable or follows a failure, under the write lock.
        with disk.installed(), lsmkv.open(disk.root, sync=True, background=False) as db:
            disk.before = before
            with ThreadPoolExecutor(THREADS) as pool:
                list(pool.map(write, range(THREADS)))
            assert set(db) == acknowledged
        assert len(acknowledged) == THREADS * rounds - seed % 2
        for promised, image in cuts:
            write_image(folder / "image", image)
            with without_syncs():
                assert promised <= set(read_all(folder / "image"))
            shutil.rmtree(folder / "image")
    finally:
        disk.release()
        shutil.rmtree(disk.root)
    return counts + Counter(crashes=len(cuts), writes=len(acknowledged))
