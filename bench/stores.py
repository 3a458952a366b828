"""lsmkv and its peers behind one interface, each set up as well as we know how.

All keep a log or its equivalent, and none syncs unless `sync` is set. Where a binding's own method
fits, it is used as it is, so that no store pays for a wrapper that another is spared.
"""

import sqlite3
from itertools import islice

WRITE_BUFFER = 16 << 20
CACHE = 256 << 20
BLOOM_BITS = 10


class Lsmkv:
    def __init__(self, path, sync, policy=None):
        import lsmkv

        self.db = db = lsmkv.open(path, policy, sync=sync)
        self.get, self.put, self.delete, self.close = db.get, db.put, db.delete, db.close
        self.scan = self.scan_all = db.scan

    def put_many(self, pairs):
        with self.db.batch() as batch:
            for key, value in pairs:
                batch.put(key, value)


class Plyvel:
    def __init__(self, path, sync):
        import plyvel

        self.db = db = plyvel.DB(
            path,
            create_if_missing=True,
            compression=None,
            write_buffer_size=WRITE_BUFFER,
            bloom_filter_bits=BLOOM_BITS,
            lru_cache_size=CACHE,
        )
        self.get, self.delete, self.close, self.scan_all = db.get, db.delete, db.close, db.iterator
        self.put = (lambda key, value: db.put(key, value, sync=True)) if sync else db.put

    def scan(self, start, stop, limit):
        return islice(self.db.iterator(start=start), limit)

    def put_many(self, pairs):
        with self.db.write_batch() as batch:
            for key, value in pairs:
                batch.put(key, value)


class Rocksdict:
    def __init__(self, path, sync):
        import rocksdict

        tables = rocksdict.BlockBasedOptions()
        tables.set_bloom_filter(BLOOM_BITS, False)
        tables.set_block_cache(rocksdict.Cache(CACHE))
        options = rocksdict.Options(raw_mode=True)
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_write_buffer_size(WRITE_BUFFER)
        options.set_block_based_table_factory(tables)
        # Without the column family, a reopened store forgets its filter and its cache.
        self.db = db = rocksdict.Rdict(path, options, column_families={"default": options})
        writes = rocksdict.WriteOptions()
        writes.sync = sync
        db.set_write_options(writes)
        self.new_batch = lambda: rocksdict.WriteBatch(raw_mode=True)
        self.get, self.put, self.delete = db.get, db.put, db.delete
        self.close, self.scan_all = db.close, db.items

    def scan(self, start, stop, limit):
        return islice(self.db.items(from_key=start), limit)

    def put_many(self, pairs):
        batch = self.new_batch()
        for key, value in pairs:
            batch.put(key, value)
        self.db.write(batch)


class Lmdb:
    """A transaction for each operation."""

    def __init__(self, path, sync):
        import lmdb

        self.env = lmdb.open(path, map_size=1 << 36, writemap=True, sync=sync, metasync=sync)
        self.begin, self.close = self.env.begin, self.env.close

    def get(self, key):
        with self.begin() as transaction:
            return transaction.get(key)

    def put(self, key, value):
        with self.begin(write=True) as transaction:
            transaction.put(key, value)

    def delete(self, key):
        with self.begin(write=True) as transaction:
            transaction.delete(key)

    def scan(self, start, stop, limit):
        with self.begin() as transaction:
            cursor = transaction.cursor()
            return list(islice(cursor, limit)) if cursor.set_range(start) else []

    def scan_all(self):
        return self.begin().cursor()

    def put_many(self, pairs):
        with self.begin(write=True) as transaction:
            transaction.cursor().putmulti(pairs)


class LmdbLongRead:
    """Reads from an open Lmdb in one long transaction."""

    def __init__(self, store):
        transaction = store.begin()
        self.get, self.cursor = transaction.get, transaction.cursor()

    def scan(self, start, stop, limit):
        return islice(self.cursor, limit) if self.cursor.set_range(start) else []


class Sqlite:
    PUT = "INSERT OR REPLACE INTO pairs VALUES (?, ?)"

    def __init__(self, path, sync):
        self.db = sqlite3.connect(f"{path}/db.sqlite", isolation_level=None)
        self.execute, self.close = self.db.execute, self.db.close
        self.execute("PRAGMA locking_mode = EXCLUSIVE")
        self.execute("PRAGMA journal_mode = WAL")
        self.execute(f"PRAGMA synchronous = {'FULL' if sync else 'OFF'}")
        self.execute(f"PRAGMA cache_size = {-CACHE // 1024}")
        self.execute("CREATE TABLE IF NOT EXISTS pairs (key BLOB PRIMARY KEY, value BLOB)")

    def get(self, key):
        row = self.execute("SELECT value FROM pairs WHERE key = ?", (key,)).fetchone()
        return row and row[0]

    def put(self, key, value):
        self.execute(self.PUT, (key, value))

    def delete(self, key):
        self.execute("DELETE FROM pairs WHERE key = ?", (key,))

    def scan(self, start, stop, limit):
        return self.execute(
            "SELECT * FROM pairs WHERE key >= ? ORDER BY key LIMIT ?", (start, limit)
        )

    def scan_all(self):
        return self.execute("SELECT * FROM pairs ORDER BY key")

    def put_many(self, pairs):
        self.execute("BEGIN")
        self.db.executemany(self.PUT, pairs)
        self.execute("COMMIT")


PEERS = {"plyvel": Plyvel, "rocksdict": Rocksdict, "lmdb": Lmdb, "sqlite3": Sqlite}


def open_store(name, path, sync=False):
    """`name` is a peer, "lsmkv", or "lsmkv/SPEC" for another policy than the default."""
    if name in PEERS:
        return PEERS[name](path, sync)
    return Lsmkv(path, sync, name.partition("/")[2] or None)
