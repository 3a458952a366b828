"""The stores of `lsmkv ycsb --store` under their packages' names, and lsmkv in the same shape."""

from itertools import islice

from workloads import peers

PEERS = {peer.package: peer for peer in peers.PEERS.values()}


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

    def scan(self, start, stop, limit):
        return islice(self.cursor, limit) if self.cursor.set_range(start) else []


def open_store(name, path, sync=False, **options):
    """`name` is a peer, "lsmkv", or "lsmkv/SPEC" for another policy than the default.

    `options` are the fields of `Settings`, such as compression, readahead and write_buffer_bytes.
    """
    settings = peers.Settings(sync=sync, **options)
    if name in PEERS:
        return PEERS[name](str(path), settings)
    return Lsmkv(path, settings, name.partition("/")[2] or None)
