"""The stores of `lsmkv ycsb --store` under their packages' names, and lsmkv in the same shape."""

import re
from itertools import islice
from pathlib import Path

from workloads import peers

PEERS = {peer.package: peer for peer in peers.PEERS.values()}
LONG_READS = "lmdb:long"
PLAIN = "lsmkv:plain"
# The settings that the benchmark tries, and what its tables call them.
SETTINGS = {
    "plyvel:16": "plyvel, 16 MiB",
    "plyvel:64": "plyvel, 64 MiB",
    "rocksdict:16": "rocksdict, 16 MiB",
    "rocksdict:64": "rocksdict, 64 MiB",
    "lmdb": "LMDB, short reads",
    LONG_READS: "LMDB, long reads",
}


def peer_of(store):
    """The peer that `store` is, or is a setting of. For lsmkv it is None."""
    peer = store.partition(":")[0]
    return peer if peer in PEERS else None


def shown(store):
    name, at, checkout = store.partition("@")
    return SETTINGS.get(name, name) + at + Path(checkout).name


def buffer_bytes(store):
    """The write buffer that its name gives in MiB, or else its usual one."""
    if not (peer := peer_of(store)) or not (usual := PEERS[peer].usual_buffer_bytes):
        return peers.Settings.write_buffer_bytes
    return int(store.partition(":")[2] or 0) << 20 or usual


def versions():
    """Of each binding, and of the engine inside it."""
    # Imported here, or they would count in the cases that measure memory.
    from importlib.metadata import version
    from tempfile import TemporaryDirectory

    import lmdb
    import plyvel

    with TemporaryDirectory() as folder:
        open_store("rocksdict", folder).close()
        rocksdb = re.search(r"RocksDB version: (\S+)", Path(folder, "LOG").read_text())[1]
    engines = {
        "plyvel": f"LevelDB {plyvel.__leveldb_version__}",
        "rocksdict": f"RocksDB {rocksdb}",
        "lmdb": f"LMDB {'.'.join(map(str, lmdb.version()))}",
    }
    return ", ".join(f"{name} {version(name)} ({engine})" for name, engine in engines.items())


class Lsmkv:
    def __init__(self, path, settings, policy=None):
        import lsmkv

        self.db = db = lsmkv.open(
            path,
            policy,
            sync=settings.sync,
            memtable_bytes=settings.write_buffer_bytes,
            bloom_bits=settings.bloom_bits,
            **({"compression": "zstd"} if settings.compression else {}),
        )
        self.get, self.put, self.delete, self.close = db.get, db.put, db.delete, db.close
        self.scan = self.scan_all = db.scan
        self.flush = db.flush

    def put_many(self, pairs):
        with self.db.batch() as batch:
            for key, value in pairs:
                batch.put(key, value)


class LmdbLongRead:
    """Reads from an open LMDB in one long transaction."""

    def __init__(self, store):
        transaction = store.begin()
        self.get, self.cursor = transaction.get, transaction.cursor()
        self.put = None  # a workload looks for it, even if it only reads

    def scan(self, start, stop, limit):
        return islice(self.cursor, limit) if self.cursor.set_range(start) else []


class LmdbSharedReads(peers.Lmdb):
    """LMDB whose reads share one transaction until the next write, which they must then see."""

    thread_safe = False
    _reading = None

    def _begin_reading(self):
        self._reading = self.begin()
        return self._reading

    def get(self, key):
        return (self._reading or self._begin_reading()).get(key)

    def scan(self, start, stop, limit):
        cursor = (self._reading or self._begin_reading()).cursor()
        return list(islice(cursor, limit)) if cursor.set_range(start) else []

    def put(self, key, value):
        self._reading = None
        with self.begin(write=True) as transaction:
            transaction.put(key, value)

    def delete(self, key):
        self._reading = None
        super().delete(key)

    def put_many(self, pairs):
        self._reading = None
        super().put_many(pairs)


def for_reads(store):
    """The quickest way to read `store` for as long as nothing is written."""
    return LmdbLongRead(store) if isinstance(store, LmdbSharedReads) else store


def open_store(name, path, sync=False, **options):
    """`name` is a peer, one of SETTINGS, "lsmkv", or "lsmkv/SPEC" for another policy.

    `options` are the fields of `Settings`, such as compression, readahead and write_buffer_bytes.
    """
    settings = peers.Settings(sync=sync, **{"write_buffer_bytes": buffer_bytes(name)} | options)
    if peer := peer_of(name):
        return (LmdbSharedReads if name == LONG_READS else PEERS[peer])(str(path), settings)
    return Lsmkv(path, settings, name.partition("/")[2] or None)
