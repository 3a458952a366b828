"""A store that is not in the page cache."""

import os
import shutil
import threading
import time
from contextlib import closing
from functools import partial
from tempfile import TemporaryDirectory

from bench.store import meters
from bench.store.data import Data, in_threads
from bench.store.stores import open_store

FIRST_GETS = 200


def open_for_gets(name, folder):
    """LMDB is told not to read ahead, as its manual advises. The others choose for themselves."""
    return closing(open_store(name, folder, readahead=False))


def open_cold(name, folder):
    meters.evict(folder)
    return open_for_gets(name, folder)


def gets(name, folder, data):
    def cost(label, count, start, read):
        return {
            f"{label}, µs": (time.perf_counter() - start) / count * 1e6,
            f"{label}, KiB read per get": (meters.bytes_read() - read) / count / 1024,
        }

    first, later = data.sample(FIRST_GETS), data.sample(len(data.ids) // 500 + 1)
    size, before = meters.disk_bytes(folder), meters.bytes_read()
    meters.evict(folder)
    began = time.perf_counter()
    with open_for_gets(name, folder) as store:
        figures = {"opening, KiB read": (meters.bytes_read() - before) / 1024}
        start = time.perf_counter(), meters.bytes_read()
        data.check(store, first)
        figures |= cost("first 200 gets", len(first), *start)
        figures |= cost("first 200 gets with the opening", len(first), began, before)
        assert meters.bytes_read() > before, "nothing came from a device: set TMPDIR to a disk"
        data.check(store, data.sample(len(data.ids) // 100))
        share = (meters.bytes_read() - before) / size
        figures["read after gets of 1% of the keys, % of the store"] = 100 * share
        if share > 0.5:  # most further gets would not be cold, and would flatter it
            return figures
        start = time.perf_counter(), meters.bytes_read()
        data.check(store, later)
        return figures | cost("gets after those", len(later), *start)


def share_of_another_thread(work):
    """The CPU time that a thread of pure Python gets during `work`, over the time that passes."""
    done = False

    def spin():
        while not done:
            pass

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        cpu = time.pthread_getcpuclockid(thread.ident)
        start, used = time.perf_counter(), time.clock_gettime(cpu)
        work()
        return (time.clock_gettime(cpu) - used) / (time.perf_counter() - start)
    finally:
        done = True
        thread.join()


def threads(name, folder, data):
    with open_cold(name, folder) as store:
        share = share_of_another_thread(partial(data.check, store, data.sample(FIRST_GETS)))
    figures = {"another thread runs during the first gets, % of the time": 100 * share}
    keys = data.sample(len(data.ids) // 200 + 8)
    for label, count in {"gets on 1 thread, µs": 1, "gets on 8 threads, µs": 8}.items():
        with open_cold(name, folder) as store:
            taken = meters.seconds(in_threads, count, partial(data.check, store), keys)
        figures[label] = taken / len(keys) * 1e6
    return figures


def read_files(folder):
    buffer = bytearray(1 << 20)
    for path in meters.files(folder):
        with path.open("rb", buffering=0) as file:
            left = path.stat().st_blocks * 512  # the rest of LMDB's file is a hole
            while left > 0 and file.readinto(buffer):
                left -= len(buffer)


def copy_files(folder, target):
    shutil.copytree(folder, target, dirs_exist_ok=True)
    os.sync()


def streams(name, folder, data):
    meters.evict(folder)
    reading = meters.seconds(read_files, folder)
    meters.evict(folder)
    start = time.perf_counter()  # before the opening, which may read ahead
    with closing(open_store(name, folder)) as store:
        assert sum(1 for _ in store.scan_all()) == len(data.ids), "a full scan lost records"
        scanning = time.perf_counter() - start
    figures = {
        "reading the files, MB/s": meters.disk_bytes(folder) / reading / 1e6,
        "full scan, µs": scanning / len(data.ids) * 1e6,
        "full scan, % of the speed of reading the files": 100 * reading / scanning,
    }
    if name.startswith("lsmkv"):
        meters.evict(folder)
        with TemporaryDirectory() as target:
            copying = meters.seconds(copy_files, folder, target)
        meters.evict(folder)
        key, start = data.sample(1), time.perf_counter()
        with closing(open_store(name, folder)) as store:
            data.put_each(store, key)  # so that even a single file is merged
            store.db.compact()
            merging = time.perf_counter() - start
            data.check(store, data.sample(FIRST_GETS))
        figures["merge, % of the speed of reading the files"] = 100 * reading / merging
        figures["merge, % of the speed of copying and syncing them"] = 100 * copying / merging
    return figures


def cold(name, folder, records, value_bytes=1000):
    data = Data(records, value_bytes)
    data.build(name, folder)
    return gets(name, folder, data) | threads(name, folder, data) | streams(name, folder, data)
