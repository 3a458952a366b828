"""What an application does beyond puts and gets, beside the peers in one run. It prints Markdown.

python -m bench.store.application [CASE...] [--scale N]

Stores go in the temporary folder, which TMPDIR sets. It must be on a disk, not in memory.
"""

import argparse
import os
import random
import statistics
import time
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory

import lmdb
import rocksdict

import lsmkv
from bench.store import meters
from bench.store.stores import open_store, versions

ROUNDS = 9
BATCH_KEYS = 256


@contextmanager
def fresh(name):
    """An empty store of the benchmark's, in its usual setting, and its folder."""
    with TemporaryDirectory() as folder, closing(open_store(name, folder)) as store:
        yield store, folder


def sorted_pairs(count, value_bytes):
    blob = random.Random(0).randbytes(256 + value_bytes)
    return [(b"user%019d" % n, blob[n % 256 : n % 256 + value_bytes]) for n in range(count)]


def table(title, columns, rows):
    print(f"\n| {title} | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for label, *figures in rows:
        cells = [f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}" for figure in figures]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def medians(*measures):
    """Each function's median over several rounds.

    The order differs between rounds, as what ran just before can double the cost of fresh memory.
    """
    figures, rng = {measure: [] for measure in measures}, random.Random(0)
    for _ in range(ROUNDS):
        for measure in rng.sample(measures, len(measures)):
            figures[measure].append(measure())
    return list(map(statistics.median, figures.values()))


def transfers(begin, moves):
    """Microseconds for a transaction of two gets and two puts."""
    start = time.perf_counter()
    for payer, payee in moves:
        with begin() as t:
            paid, received = t.get(payer), t.get(payee)
            t.put(payer, received)
            t.put(payee, paid)
    return (time.perf_counter() - start) / len(moves) * 1e6


def transactions(scale):
    def row(accounts):
        pairs, rng = sorted_pairs(accounts, 100), random.Random(0)
        moves = [(rng.choice(pairs)[0], rng.choice(pairs)[0]) for _ in range(int(50_000 * scale))]
        with fresh("lsmkv") as (ours, _), fresh("lmdb") as (theirs, _):
            for store in (ours, theirs):
                store.put_many(pairs)
            ours.flush()
            return f"{accounts:,} accounts", *medians(
                lambda: transfers(ours.db.transaction, moves),
                lambda: transfers(lambda: theirs.begin(write=True), moves),
            )

    sizes = [1000, int(500_000 * scale)]
    table("Two gets and two puts in a transaction, µs", ["lsmkv", "LMDB"], map(row, sizes))


def queues(scale):
    def pop_from_each(count):
        with fresh("lsmkv") as (store, _):
            views = [store.db.prefixed(b"queue %06d/" % number) for number in range(count)]
            start = time.perf_counter()
            for turn in range(48):
                for view in views:
                    view.put(b"%08d" % turn, bytes(20))
                    view.popitem()
            return f"{count:,} queues", (time.perf_counter() - start) / 48 / count * 1e6

    def pop_in_transactions(count):
        with fresh("lsmkv") as (store, _):
            store.db.prefixed(b"queue/").ingest(sorted_pairs(count, 20))
            start = time.perf_counter()
            for _ in range(count):
                with store.db.transaction() as t:
                    t[b"last"] = b""
                    t.prefixed(b"queue/").popitem()
            taken = (time.perf_counter() - start) / count * 1e6
            return f"One queue of {count:,} items, in transactions", taken

    rows = [pop_from_each(count) for count in (100, 1000, int(20_000 * scale))]
    rows += [pop_in_transactions(int(count * scale)) for count in (10_000, 200_000)]
    table("Taking an item from a queue, µs", ["lsmkv"], rows)


def load_lsmkv(folder, pairs):
    with lsmkv.open(folder) as db:
        db.ingest(pairs)


def load_lmdb(folder, pairs, writemap):
    environment = lmdb.open(folder, map_size=1 << 36, writemap=writemap)
    with closing(environment), environment.begin(write=True) as transaction:
        transaction.cursor().putmulti(pairs, append=True)


def load_rocksdb(folder, pairs):
    options = rocksdict.Options(raw_mode=True)
    options.set_compression_type(rocksdict.DBCompressionType.none())
    writer, file = rocksdict.SstFileWriter(options), os.path.join(folder, "new.sst")
    writer.open(file)
    for key, value in pairs:
        writer[key] = value
    writer.finish()
    moved = rocksdict.IngestExternalFileOptions()
    moved.set_move_files(True)
    with closing(rocksdict.Rdict(os.path.join(folder, "db"), options)) as db:
        db.ingest_external_file([file], moved)


def ingest(scale):
    def row(count, value_bytes):
        pairs, written = sorted_pairs(count, value_bytes), {}

        def timed(load, *settings):
            with TemporaryDirectory() as folder:
                os.sync()
                before = meters.bytes_written()
                taken = meters.seconds(load, folder, pairs, *settings)
                written[load] = meters.bytes_written() - before
            return taken / count * 1e6

        ours, *lmdbs, rocksdb = medians(
            lambda: timed(load_lsmkv),
            lambda: timed(load_lmdb, False),
            lambda: timed(load_lmdb, True),
            lambda: timed(load_rocksdb),
        )
        amplification = written[load_lsmkv] / (count * (23 + value_bytes))
        return (
            f"{count:,} values of {value_bytes:,} bytes",
            ours,
            min(lmdbs),
            rocksdb,
            amplification,
        )

    sizes = [(100_000, 100), (1_500_000, 100), (200_000, 1000)]
    table(
        "A durable load in key order, µs per pair",
        ["lsmkv", "LMDB's append", "RocksDB's SST writer", "lsmkv's write amplification"],
        (row(int(count * scale), value_bytes) for count, value_bytes in sizes),
    )


def get_many(scale):
    def rows(count, value_bytes):
        pairs, rng = sorted_pairs(count, value_bytes), random.Random(0)

        def timed(read, batches):
            wanted = [rng.sample(pairs, BATCH_KEYS) for _ in range(batches)]
            keys = [[key for key, _ in batch] for batch in wanted]
            start = time.perf_counter()
            found = list(map(read, keys))
            taken = time.perf_counter() - start
            assert found == [[value for _, value in batch] for batch in wanted], "a wrong value"
            return taken / batches / BATCH_KEYS * 1e6

        def measure(name, folder, reader, cached):
            if not cached:
                meters.evict(folder)
            with closing(open_store(name, folder)) as store:
                if cached:
                    assert sum(1 for _ in store.scan_all()) == count
                    timed(reader(store), 20)
                return timed(reader(store), 40 if cached else 2)

        with TemporaryDirectory() as ours, TemporaryDirectory() as theirs:
            load_lsmkv(ours, pairs)
            with closing(open_store("rocksdict", theirs)) as store:
                for at in range(0, count, 10_000):
                    store.put_many(pairs[at : at + 10_000])
                store.flush()
            readers = [
                ("lsmkv", ours, lambda store: store.db.get_many),
                ("lsmkv", ours, lambda store: lambda keys: list(map(store.get, keys))),
                ("rocksdict", theirs, lambda store: store.db.get),
            ]
            for cached in (False, True):
                label = f"{count:,} values of {value_bytes:,} bytes, {'not ' * (not cached)}cached"
                measures = [lambda r=reader, c=cached: measure(*r, c) for reader in readers]
                yield label, *medians(*measures)

    sizes = [(int(400_000 * scale), 1000), (int(1_000_000 * scale), 100)]
    columns = ["`get_many`", "A loop of gets", "RocksDB's multi-get"]
    table("256 keys at a time, µs per key", columns, (r for size in sizes for r in rows(*size)))


def delete_range(scale):
    def row(count, deleted):
        pairs = sorted_pairs(count, 100)
        figures = []
        for call in (lambda db: db.delete_range(None, pairs[deleted][0]), lsmkv.Store.flush):
            with fresh("lsmkv") as (store, _):
                store.db.ingest(pairs)
                store.put_many(pairs[-20_000:])
                figures.append(meters.seconds(call, store.db) * 1000)
        return f"{deleted:,} of {count:,} keys", *figures

    count = int(1_500_000 * scale)
    rows = (row(count, int(count * share)) for share in (0.006, 0.16, 0.9))
    table("With 20,000 writes in the memtable, ms", ["`delete_range`", "`flush`"], rows)


def space(scale):
    def table_bytes(db):
        return sum(db.stats()["file_bytes"])

    def after_deletes():
        pairs = sorted_pairs(int(100_000 * scale), 1000)
        with TemporaryDirectory() as folder, lsmkv.open(folder, max_space=2.0) as db:
            db.update(pairs)
            db.flush()
            for key, _ in random.Random(0).sample(pairs, len(pairs) * 99 // 100):
                db.delete(key)
            time.sleep(1)
            return "A second after deleting 99% of the keys", table_bytes(db) / len(db) / 1023

    def time_series():
        points, window, ratios, drops = int(15_000 * scale), 20, [], []
        with TemporaryDirectory() as folder, lsmkv.open(folder, max_space=2.0) as db:
            for minute in range(5 * window):
                for point in range(points):
                    db.put(b"%08d %08d" % (minute, point), bytes(83))
                if minute >= window:
                    oldest_kept = b"%08d" % (minute + 1 - window)
                    drops.append(meters.seconds(db.delete_range, None, oldest_kept) * 1000)
                    db.flush()  # stands for the rest of the minute
                    ratios.append(table_bytes(db) / (window * points * 100))
        return [
            ("A time series that keeps its last 20 minutes, at most", max(ratios)),
            ("The median drop of its oldest minute, ms", statistics.median(drops)),
            ("The slowest drop, ms", max(drops)),
        ]

    table(
        "Tables over live data, with `max_space=2.0`", ["lsmkv"], [after_deletes(), *time_series()]
    )


CASES = {
    case.__name__: case for case in (transactions, queues, ingest, get_many, delete_range, space)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--scale", type=float, default=1, help="multiply each size by this")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)!r}; choose from {', '.join(CASES)}")
    print(f"{meters.machine()}\n\n{versions()}")
    for name in options.cases or CASES:
        CASES[name](options.scale)


if __name__ == "__main__":
    main()
