"""Every case: where its code is, which stores it runs on, and its sizes in each form.

A case is a function `(store name, empty folder, size, ...)` that returns figures by label.
A label that ends in ", µs" is the time per operation, and the report compares stores by it.
"""

from typing import NamedTuple

ALL = ("lsmkv", "plyvel", "rocksdict", "lmdb")
OURS = ("lsmkv",)


class Case(NamedTuple):
    module: str
    title: str
    stores: tuple[str, ...]
    variant: str  # a format for the arguments of one run
    quick: list[dict]
    full: list[dict] | None = None  # None: as in the quick form
    repeats: int = 1  # in the full form
    ours_only: bool = False  # it uses calls that the peers lack


def runs(*sizes, **arguments):
    return [{"size": size, **arguments} for size in sizes]


def both_values(size):
    return runs(size, value_bytes=100) + runs(size, value_bytes=1000)


def queues(*sizes):
    return runs(*sizes, queues=1, waiting=0) + runs(*sizes, queues=8, waiting=100)


RECORDS = "{size:,} records"
VALUES = "{size:,} values of {value_bytes:,} bytes"

CASES = {
    "headline": Case(
        "speed",
        "Puts, gets and scans of 100-byte values",
        ALL,
        RECORDS,
        runs(300_000, 500_000, 800_000, 1_500_000, 3_000_000),
        repeats=3,
    ),
    "operations": Case(
        "speed",
        "Each operation, with its slowest calls",
        ALL,
        VALUES,
        runs(200_000, value_bytes=100),
        both_values(1_000_000),
    ),
    "bulk": Case(
        "speed",
        "Loading in key order, and in batches of 1,000",
        ALL,
        VALUES,
        runs(200_000, value_bytes=100),
        both_values(300_000),
    ),
    "ycsb": Case(
        "speed",
        "`lsmkv ycsb` on its own 1 KB records, with 16 MiB memtables and the final flush",
        ALL,
        RECORDS,
        runs(30_000, 100_000, 200_000, letters="abef"),
        runs(30_000, 100_000, 200_000, 500_000, letters="abcdef"),
    ),
    "small_memtable": Case(
        "speed",
        "Puts with a 64 KiB memtable",
        ("lsmkv", "plyvel", "rocksdict"),
        VALUES,
        runs(100_000, value_bytes=100) + runs(5000, 20_000, value_bytes=1000),
        repeats=3,
    ),
    "space": Case(
        "speed",
        "Disk space per live byte, while twice as many records are overwritten at random",
        ALL,
        VALUES,
        runs(500_000, value_bytes=100) + runs(50_000, 150_000, value_bytes=1000),
    ),
    "compression": Case(
        "compression",
        "With compression on, on records from Debian's package index",
        ("lsmkv", "plyvel", "rocksdict"),
        "{values}, up to {size:,} records",
        runs(100_000, values="text") + runs(100_000, values="JSON objects"),
        [
            run
            for kind in ("text", "JSON objects", "JSON objects by hash", "random bytes")
            for run in runs(100_000, values=kind)
        ],
        repeats=3,
    ),
    "cold": Case(
        "cold",
        "A store of 1 KB values, evicted from the page cache",
        ("lsmkv", "rocksdict", "lmdb"),
        RECORDS,
        runs(500_000),
        runs(1_000_000),
    ),
    "compact": Case(
        "stalls",
        "Another thread during compact(), with 1 KB values",
        OURS,
        "a {beside}, {size:,} records, a memtable of {memtable_mib} MiB",
        runs(1_000_000, beside="writer", memtable_mib=1),
        runs(2_000_000, beside="writer", memtable_mib=16)
        + runs(2_000_000, beside="writer", memtable_mib=1)
        + runs(1_000_000, beside="reader", memtable_mib=1),
        repeats=3,
        ours_only=True,
    ),
    "depth": Case(
        "stalls",
        "A load at full speed, with one miss per 100 puts",
        OURS,
        VALUES + ", a memtable of {memtable_kib:,} KiB",
        runs(500_000, value_bytes=1000, memtable_kib=4096),
        runs(1_000_000, value_bytes=1000, memtable_kib=16384, quarter=True)
        + runs(2_000_000, value_bytes=1000, memtable_kib=16384)
        + runs(500_000, value_bytes=1000, memtable_kib=1024, quarter=True)
        + runs(3_000_000, value_bytes=100, memtable_kib=4096, quarter=True)
        + runs(500_000, value_bytes=100, memtable_kib=64, quarter=True),
        repeats=3,
        ours_only=True,
    ),
    "timed_misses": Case(
        "stalls",
        "A load at full speed, with a miss on another thread every 5 ms",
        OURS,
        VALUES + ", a memtable of {memtable_kib:,} KiB",
        runs(500_000, value_bytes=1000, memtable_kib=4096),
        runs(1_000_000, 2_000_000, value_bytes=1000, memtable_kib=16384)
        + runs(500_000, value_bytes=1000, memtable_kib=1024)
        + runs(3_000_000, value_bytes=100, memtable_kib=4096)
        + runs(500_000, value_bytes=100, memtable_kib=64),
        repeats=3,
        ours_only=True,
    ),
    "load": Case(
        "stalls",
        "A long load of 1 KB values",
        ("lsmkv", "rocksdict"),
        RECORDS,
        runs(1_500_000),
        runs(8_000_000),
    ),
    "gil": Case(
        "gil",
        "The longest that another thread waits for the GIL during each call",
        OURS,
        VALUES,
        runs(2_000_000, value_bytes=8),
        runs(2_000_000, 8_000_000, value_bytes=8) + runs(1_000_000, value_bytes=1000),
        ours_only=True,
    ),
    "queue": Case(
        "patterns",
        "Queues: put an item, take the first key of its prefix, and delete that",
        ("lsmkv", "lmdb"),
        "{size:,} items through {queues}, with {waiting} waiting in each",
        queues(2000, 8000, 200_000),
        queues(2000, 8000, 100_000, 1_000_000),
    ),
    "popitem": Case(
        "patterns",
        "popitem() until the store is empty",
        ("lsmkv", "lmdb"),
        "{size:,} items",
        runs(2000, 8000, 200_000),
        runs(2000, 8000, 100_000, 1_000_000),
    ),
    "emptied": Case(
        "patterns",
        "`if db:` on a store whose keys were all deleted",
        ("lsmkv", "lmdb"),
        "{size:,} puts and deletes",
        runs(300_000),
    ),
    "put_scan": Case(
        "patterns",
        "A put and a short scan, in turn",
        ("lsmkv", "plyvel"),
        RECORDS,
        runs(200_000),
        repeats=3,
    ),
    "synced": Case(
        "patterns",
        "Threads that put with sync=True",
        ("lsmkv", "plyvel"),
        "{size:,} puts, threads: {threads}",
        runs(3000, threads=1) + runs(12_000, threads=12),
        repeats=3,
    ),
    "refresh": Case(
        "patterns", "A reader that follows a writer", OURS, RECORDS, runs(100_000), ours_only=True
    ),
    "keys": Case(
        "patterns",
        "Calls that need no values",
        OURS,
        "100 values of {size:,} KB",
        runs(1000),
        ours_only=True,
    ),
    "memory": Case(
        "memory",
        "Memory while loading",
        OURS,
        "{size:,} records of {key_bytes} + {value_bytes:,} bytes",
        runs(7_000_000, key_bytes=8, value_bytes=0)
        + runs(2_000_000, key_bytes=23, value_bytes=100)
        + runs(500_000, key_bytes=23, value_bytes=1000),
    ),
    "large_value": Case(
        "memory", "Memory after one large value", OURS, "{size:,} KB", runs(200_000)
    ),
}
