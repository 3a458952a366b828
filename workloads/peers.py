"""Other stores behind one interface, each set up as well as we know how.

All keep a log or its equivalent, and none syncs unless `sync` is set. Where a binding's own method
fits, it is used as it is, so that no store pays for a wrapper that another is spared.

PEERS: each class by its name: "leveldb", "rocksdb", "lmdb" and "sqlite".

>>> from workloads.peers import PEERS, Settings
>>> peer = PEERS["sqlite"](".", Settings())
>>> peer.put(b"key", b"value")
>>> peer.get(b"key")
b'value'
>>> peer.close()
"""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar

Pairs = Iterable[tuple[bytes, bytes]]

_CACHE_BYTES = 256 << 20


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to set a peer up. Each store takes the settings that it has a use for.

    sync: make each write survive a power loss.
    write_buffer_bytes: the size of LevelDB's or RocksDB's memtable.
    bloom_bits: their Bloom filter bits per key, or 0 for no filter.
    compression: True for the engine's usual codec, or a codec's name.
    readahead: LMDB's readahead. It advises False for random reads of a store that is larger than
        memory.
    """

    sync: bool = False
    write_buffer_bytes: int = 16 << 20
    bloom_bits: int = 10
    compression: bool | str = False
    readahead: bool = True


class Peer:
    """Another store as a `workloads.Store`, made from the path of a folder and `Settings`.

    Making one raises ImportError if its package is missing. Other errors are the binding's own.

    get, put, delete, scan: as in `workloads.Store`.
    scan_all: returns an iterable of every (key, value) pair, in key order.
    put_many: writes an iterable of pairs as one batch.
    close: closes the store.
    package: what to import, and to install.
    marker: a file that each such store has.
    usual_buffer_bytes: the write buffer that its users would give it, if it has one.
    maps_writes: whether it writes through a memory map, and not by write calls.
    thread_safe: whether several threads may use it at once.
    """

    package: ClassVar[str]
    marker: ClassVar[str]
    usual_buffer_bytes: ClassVar[int | None] = None
    maps_writes: bool = False
    thread_safe: ClassVar[bool] = True

    def flush(self) -> None:
        """Write out what is buffered, and wait for the compactions that this makes due."""
        raise NotImplementedError


class LevelDb(Peer):
    """LevelDB, through plyvel. Its usual codec is Snappy.

    db: the `plyvel.DB`.
    """

    package, marker = "plyvel", "CURRENT"
    usual_buffer_bytes = 16 << 20  # its manual advises more than the default of 4 MiB

    def __init__(self, path: str, settings: Settings) -> None:
        import plyvel

        self.db = db = plyvel.DB(
            path,
            create_if_missing=True,
            compression="snappy" if settings.compression is True else settings.compression or None,
            write_buffer_size=settings.write_buffer_bytes,
            bloom_filter_bits=settings.bloom_bits,
            lru_cache_size=_CACHE_BYTES,
        )
        self.get, self.delete, self.close, self.scan_all = db.get, db.delete, db.close, db.iterator
        self.put, self._sync = db.put, settings.sync
        if settings.sync:
            self.put = lambda key, value: db.put(key, value, sync=True)
            self.delete = lambda key: db.delete(key, sync=True)

    def scan(self, start: bytes, stop: None, limit: int) -> Pairs:
        """Return the first `limit` pairs from the key `start` on. `stop` is not used."""
        return islice(self.db.iterator(start=start), limit)

    def put_many(self, pairs: Pairs) -> None:
        """Write (key, value) pairs as one write batch."""
        with self.db.write_batch(sync=self._sync) as batch:
            for key, value in pairs:
                batch.put(key, value)

    def flush(self) -> None:
        # LevelDB has no flush, but it writes its memtable before it compacts even an empty range.
        self.db.compact_range(start=b"\0", stop=b"\0")
        _wait_while(self._is_compaction_due)

    def _is_compaction_due(self) -> bool:
        """By LevelDB's fixed rule: 4 files in level 0, or 10 ** n MiB in level n."""
        self.db.write_batch().write()  # raises if a compaction has failed
        levels = re.split(rb"(?m)^--- level \d+ ---$", self.db.get_property(b"leveldb.sstables"))
        first, *rest = [re.findall(rb"(?m)^ \d+:(\d+)", level) for level in levels[1:-1]]
        full = (sum(map(int, sizes)) >= 10**n << 20 for n, sizes in enumerate(rest, 1))
        return len(first) >= 4 or any(full)


class RocksDb(Peer):
    """RocksDB with leveled compaction, through rocksdict. Its usual codec is LZ4.

    db: the `rocksdict.Rdict`.
    """

    package, marker = "rocksdict", "IDENTITY"
    usual_buffer_bytes = 64 << 20

    def __init__(self, path: str, settings: Settings) -> None:
        import rocksdict

        tables = rocksdict.BlockBasedOptions()
        if settings.bloom_bits:
            tables.set_bloom_filter(settings.bloom_bits, False)
        # Its mapped reads stay off: they bypass this cache, and nearly double a cached scan's time.
        tables.set_block_cache(rocksdict.Cache(_CACHE_BYTES))
        options = rocksdict.Options(raw_mode=True)
        codec = "lz4" if settings.compression is True else settings.compression or "none"
        options.set_compression_type(getattr(rocksdict.DBCompressionType, codec)())
        buffer = max(settings.write_buffer_bytes, 64 << 10)  # RocksDB's least
        options.set_write_buffer_size(buffer)
        # RocksDB's own sizes from a buffer of 16 MiB on. Left at those, a small buffer would be
        # merged into one huge level over and over.
        options.set_target_file_size_base(min(4 * buffer, 64 << 20))
        options.set_max_bytes_for_level_base(min(16 * buffer, 256 << 20))
        options.set_block_based_table_factory(tables)
        # Without the column family, a reopened store forgets its filter and its cache.
        self.db: Any = rocksdict.Rdict(path, options, column_families={"default": options})
        writes = rocksdict.WriteOptions()
        writes.sync = settings.sync
        db = self.db
        db.set_write_options(writes)
        self._new_batch: Callable[[], Any] = lambda: rocksdict.WriteBatch(raw_mode=True)
        self.get, self.put, self.delete = db.get, db.put, db.delete
        self.close, self.scan_all = db.close, db.items

    def scan(self, start: bytes, stop: None, limit: int) -> Pairs:
        """Return the first `limit` pairs from the key `start` on. `stop` is not used."""
        return islice(self.db.items(from_key=start), limit)

    def put_many(self, pairs: Pairs) -> None:
        """Write (key, value) pairs as one write batch."""
        batch = self._new_batch()
        for key, value in pairs:
            batch.put(key, value)
        self.db.write(batch)

    def flush(self) -> None:
        self.db.flush()
        _wait_while(self._is_compaction_due)

    def _is_compaction_due(self) -> bool:
        count = self.db.property_int_value
        if count("rocksdb.background-errors"):
            raise OSError("a compaction failed; RocksDB's LOG has the cause")
        return bool(count("rocksdb.compaction-pending") or count("rocksdb.num-running-compactions"))


class Lmdb(Peer):
    """LMDB, with a transaction for each operation.

    env, begin: the `lmdb.Environment`, and its method that begins a transaction.
    """

    package, marker = "lmdb", "data.mdb"

    def __init__(self, path: str, settings: Settings) -> None:
        import lmdb

        # A writable map is faster, but a sync of it writes over ten times the bytes.
        self.maps_writes = not settings.sync
        self.env = lmdb.open(
            path,
            map_size=1 << 36,
            writemap=self.maps_writes,
            sync=settings.sync,
            metasync=settings.sync,
            readahead=settings.readahead,
            max_readers=2048,
            max_spare_txns=1,
        )
        self.begin, self.close = self.env.begin, self.env.close

    def get(self, key: bytes) -> Any:
        """Return the value of `key`, or None."""
        with self.begin() as transaction:
            return transaction.get(key)

    def put(self, key: bytes, value: bytes) -> None:
        """Store `value` under `key`, in a transaction of its own."""
        with self.begin(write=True) as transaction:
            transaction.put(key, value)

    def delete(self, key: bytes) -> None:
        """Remove `key`, whether or not it is there, in a transaction of its own."""
        with self.begin(write=True) as transaction:
            transaction.delete(key)

    def scan(self, start: bytes, stop: None, limit: int) -> Pairs:
        """Return the first `limit` pairs from the key `start` on. `stop` is not used."""
        with self.begin() as transaction:
            cursor = transaction.cursor()
            return list(islice(cursor, limit)) if cursor.set_range(start) else []

    def scan_all(self) -> Any:
        """Return a cursor over every (key, value) pair, in key order."""
        return self.begin().cursor()

    def put_many(self, pairs: Pairs) -> None:
        """Write (key, value) pairs in one transaction."""
        with self.begin(write=True) as transaction:
            transaction.cursor().putmulti(pairs)

    def flush(self) -> None:
        self.env.sync(True)


class Sqlite(Peer):
    """SQLite in WAL mode, with one table of keys and values. The folder must exist.

    db, execute: the `sqlite3.Connection`, and its method that runs a statement.
    """

    package, marker = "sqlite3", "db.sqlite"
    thread_safe = False

    # This updates the row in place. REPLACE would delete it, and change the index twice.
    _PUT = "INSERT INTO pairs VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"

    def __init__(self, path: str, settings: Settings) -> None:
        import sqlite3

        file = f"{path}/{self.marker}"
        self.db = sqlite3.connect(file, isolation_level=None, check_same_thread=False)
        self.execute, self.close = self.db.execute, self.db.close
        self.execute("PRAGMA locking_mode = EXCLUSIVE")
        self.execute("PRAGMA journal_mode = WAL")
        self.execute(f"PRAGMA synchronous = {'FULL' if settings.sync else 'OFF'}")
        self.execute(f"PRAGMA cache_size = {-_CACHE_BYTES // 1024}")
        self.execute(f"PRAGMA mmap_size = {1 << 36}")  # for reads; SQLite lowers it to its limit
        # WITHOUT ROWID suits only rows of up to 200 bytes, and triples the file with YCSB's.
        self.execute("CREATE TABLE IF NOT EXISTS pairs (key BLOB PRIMARY KEY, value BLOB)")

    def get(self, key: bytes) -> Any:
        """Return the value of `key`, or None."""
        row = self.execute("SELECT value FROM pairs WHERE key = ?", (key,)).fetchone()
        return row and row[0]

    def put(self, key: bytes, value: bytes) -> None:
        """Store `value` under `key`, in a transaction of its own."""
        self.execute(self._PUT, (key, value))

    def delete(self, key: bytes) -> None:
        """Remove `key`, whether or not it is there, in a transaction of its own."""
        self.execute("DELETE FROM pairs WHERE key = ?", (key,))

    def scan(self, start: bytes, stop: None, limit: int) -> Pairs:
        """Return the first `limit` pairs from the key `start` on. `stop` is not used."""
        return self.execute(
            "SELECT * FROM pairs WHERE key >= ? ORDER BY key LIMIT ?", (start, limit)
        )

    def scan_all(self) -> Pairs:
        """Return a cursor over every (key, value) pair, in key order."""
        return self.execute("SELECT * FROM pairs ORDER BY key")

    def put_many(self, pairs: Pairs) -> None:
        """Write (key, value) pairs in one transaction."""
        self.execute("BEGIN")
        self.db.executemany(self._PUT, pairs)
        self.execute("COMMIT")

    def flush(self) -> None:
        (usual,) = self.execute("PRAGMA synchronous").fetchone()
        self.execute("PRAGMA synchronous = FULL")  # the others sync what they flush
        self.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        self.execute(f"PRAGMA synchronous = {usual}")


PEERS: dict[str, type[Peer]] = {
    "leveldb": LevelDb,
    "rocksdb": RocksDb,
    "lmdb": Lmdb,
    "sqlite": Sqlite,
}


def _wait_while(is_busy: Callable[[], bool]) -> None:
    while is_busy():
        time.sleep(0.005)
