"""Every case: where its code is, which stores it runs on, and its sizes in each form.

A case is a function `(store name, empty folder, size, ...)` that returns figures by label.
A label that ends in ", µs" is the time per operation, and the report compares stores by it.
"""

from typing import NamedTuple

from bench.store.stores import LONG_READS, PLAIN

OURS = ("lsmkv",)
# Each peer in the settings that can matter to a case.
LEVELDB = ("plyvel:16", "plyvel:64")
ROCKSDB = ("rocksdict:16", "rocksdict:64")
WRITERS = (*OURS, *LEVELDB, *ROCKSDB, "lmdb")
ALL = (*WRITERS, LONG_READS)


class Case(NamedTuple):
    module: str
    title: str
    stores: tuple[str, ...]
    variant: str  # a format for the arguments of one run
    quick: list[dict]
    full: list[dict] | None = None  # None: as in the quick form
    repeats: int = 1  # in the full form
    ours_only: bool = False  # it uses calls that the peers lack
    on_page: bool = True  # whether docs/performance.md has its figures


def runs(*sizes, **arguments):
    return [{"size": size, **arguments} for size in sizes]


def both_values(size):
    return runs(size, value_bytes=100) + runs(size, value_bytes=1000)


def queues(one, eight):
    return runs(*one, queues=1, waiting=0) + runs(*eight, queues=8, waiting=100)


RECORDS = "{size:,} records"
VALUES = "{size:,} values of {value_bytes:,} bytes"
LOADS = VALUES + ", a memtable of {memtable_kib:,} KiB"
PROBED_LOADS = (
    runs(1_000_000, value_bytes=1000, memtable_kib=16384)
    + runs(300_000, value_bytes=1000, memtable_kib=1024)
    + runs(2_000_000, value_bytes=100, memtable_kib=4096)
    + runs(200_000, value_bytes=100, memtable_kib=64)
)

# A run takes them in this order, so those that the page needs most come first.
CASES = {
    "headline": Case(
        "speed",
        "Puts, gets and scans of 100-byte values",
        ALL,
        RECORDS,
        runs(300_000, 800_000),
        runs(300_000, 800_000, 2_000_000),
    ),
    "ycsb": Case(
        "speed",
        "YCSB's workloads on its own 1 KB records, with the final flush",
        ALL,
        RECORDS,
        runs(30_000, 100_000),
        runs(30_000, 100_000, 250_000),
    ),
    "operations": Case(
        "speed",
        "Each operation, with its slowest calls",
        ALL,
        VALUES,
        runs(200_000, value_bytes=100),
        runs(1_000_000, value_bytes=1000),
    ),
    "rates": Case(
        "rates",
        "The highest sustained rate of YCSB's workload A, within a p99 of 1 ms",
        ALL,
        RECORDS,
        runs(10_000),
        runs(50_000),
    ),
    "depth": Case(
        "stalls",
        "A load at full speed, with one miss per 100 puts",
        OURS,
        LOADS,
        runs(500_000, value_bytes=1000, memtable_kib=4096),
        PROBED_LOADS,
        ours_only=True,
    ),
    "timed_misses": Case(
        "stalls",
        "A load at full speed, with a miss on another thread every 5 ms",
        OURS,
        LOADS,
        runs(500_000, value_bytes=1000, memtable_kib=4096),
        PROBED_LOADS,
        ours_only=True,
    ),
    "small_memtable": Case(
        "speed",
        "Puts with a 64 KiB memtable",
        (*OURS, "plyvel", "rocksdict"),
        VALUES,
        runs(20_000, value_bytes=1000),
    ),
    "space": Case(
        "speed",
        "Disk space per live byte, while twice as many records are overwritten at random",
        WRITERS,
        VALUES,
        runs(50_000, value_bytes=1000),
        runs(150_000, value_bytes=1000),
    ),
    "cold": Case(
        "cold",
        "A store of 1 KB values, evicted from the page cache",
        (*OURS, *ROCKSDB, "lmdb"),
        RECORDS,
        runs(500_000),
    ),
    "queue": Case(
        "patterns",
        "Queues: put an item, take the first key of its prefix, and delete that",
        (*OURS, "lmdb"),
        "{size:,} items through {queues} of them, with {waiting} waiting in each",
        queues(one=(8000, 300_000), eight=(100_000,)),
    ),
    "popitem": Case(
        "patterns",
        "popitem() until the store is empty",
        (*OURS, "lmdb"),
        "{size:,} items",
        runs(100_000),
    ),
    "emptied": Case(
        "patterns",
        "`if db:` on a store whose keys were all deleted",
        (*OURS, "lmdb", LONG_READS),
        "{size:,} puts and deletes",
        runs(300_000),
    ),
    "put_scan": Case(
        "patterns", "A put and a short scan, in turn", (*OURS, *LEVELDB), RECORDS, runs(200_000)
    ),
    "synced": Case(
        "patterns",
        "Threads that put with sync=True",
        (*OURS, "plyvel"),  # it writes too little to fill any buffer
        "{size:,} puts, threads: {threads}",
        runs(3000, threads=1) + runs(12_000, threads=12),
    ),
    "refresh": Case(
        "patterns", "A reader that follows a writer", OURS, RECORDS, runs(100_000), ours_only=True
    ),
    "load": Case(
        "stalls",
        "A long load of 1 KB values",
        (*OURS, *ROCKSDB),
        RECORDS,
        runs(1_000_000),
        runs(2_500_000),
    ),
    "bulk": Case(
        "speed",
        "Loading in key order, and in batches of 1,000",
        WRITERS,
        VALUES,
        runs(200_000, value_bytes=100),
        both_values(200_000),
    ),
    "compact": Case(
        "stalls",
        "Another thread during compact(), with 1 KB values",
        OURS,
        "a {beside}, {size:,} records, a memtable of {memtable_mib} MiB",
        runs(700_000, beside="writer", memtable_mib=1),
        runs(700_000, beside="writer", memtable_mib=16)
        + runs(700_000, beside="writer", memtable_mib=1)
        + runs(700_000, beside="reader", memtable_mib=1),
        ours_only=True,
    ),
    "gil": Case(
        "gil",
        "The longest that another thread waits for the GIL during each call",
        OURS,
        VALUES,
        runs(2_000_000, value_bytes=8),
        ours_only=True,
    ),
    "memory": Case(
        "memory",
        "Memory while loading",
        OURS,
        "{size:,} records of {key_bytes} + {value_bytes:,} bytes",
        runs(4_000_000, key_bytes=8, value_bytes=0)
        + runs(2_000_000, key_bytes=23, value_bytes=100)
        + runs(500_000, key_bytes=23, value_bytes=1000),
    ),
    "large_value": Case(
        "memory", "Memory after one large value", OURS, "{size:,} KB", runs(200_000)
    ),
    "plain": Case(
        "speed",
        "The compiled store beside the same source as plain Python, with 100-byte values",
        (*OURS, PLAIN),
        RECORDS,
        runs(200_000),
        ours_only=True,
    ),
    "keys": Case(
        "patterns",
        "Calls that need no values",
        OURS,
        "100 values of {size:,} KB",
        runs(1000),
        ours_only=True,
        on_page=False,
    ),
    "compression": Case(
        "compression",
        "With compression on, on records from Debian's package index",
        (*OURS, *LEVELDB, *ROCKSDB),
        "{values}, up to {size:,} records",
        runs(100_000, values="text") + runs(100_000, values="JSON objects"),
        [
            run
            for kind in ("text", "JSON objects", "JSON objects by hash", "random bytes")
            for run in runs(100_000, values=kind)
        ],
        repeats=3,
        on_page=False,
    ),
}
