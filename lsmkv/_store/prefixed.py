"""Prefixed views: the keys that start with a prefix, as a collection of their own."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from operator import itemgetter, methodcaller
from typing import TYPE_CHECKING, Any

from lsmkv._engine.raw.arguments import BytesLike, as_bytes, checked_key, checked_prefix, several
from lsmkv._engine.write.transaction import TransactionScope
from lsmkv._store.bytes_bases import BatchView, BytesBatch, BytesMapping, BytesReader, BytesSnapshot
from lsmkv._store.codec import Codec
from lsmkv._store.mapping import ConvertedScan, Pairs, Scan, iter_pairs
from lsmkv._store.objects import ObjectBatch, Objects, ObjectSnapshot
from lsmkv._store.received import received_from


def _joined(prefix: bytes, key: BytesLike) -> bytes:
    """The key as it is stored, which must be within the limit."""
    whole = prefix + checked_key(key)
    try:
        return checked_key(whole)
    except ValueError as error:
        raise ValueError(f"{error}; {len(prefix):,} of those bytes are its prefix") from None


def _end_of(prefix: bytes) -> bytes | None:
    """The least key above all that start with `prefix`. Empty or all 0xff, it has none."""
    kept = prefix.rstrip(b"\xff")
    return (int.from_bytes(kept) + 1).to_bytes(len(kept)) if kept else None


class _PrefixedReader(BytesReader):
    def __init__(self, source: BytesReader, prefix: BytesLike) -> None:
        self._source = source
        self._prefix = checked_prefix(prefix)

    if not TYPE_CHECKING:  # a type checker uses the overloads in BytesReader

        def get(self, key: BytesLike, default: Any = None) -> Any:
            """As `Store.get`. The key leaves out the view's prefix."""
            return self._source.get(self._prefix + as_bytes(key, "key"), default)

        def get_many(self, keys: Iterable[BytesLike], default: Any = None) -> Any:
            """As `Store.get_many`. The keys leave out the view's prefix."""
            whole = [self._prefix + as_bytes(key, "key") for key in several(keys)]
            return self._source.get_many(whole, default)

    def scan(
        self,
        start: BytesLike | None = None,
        stop: BytesLike | None = None,
        prefix: BytesLike | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Scan[tuple[bytes, bytes]]:
        """As `Store.scan`. The arguments and the keys leave out the view's prefix."""
        hidden = len(self._prefix)
        scan = self._source.scan(*self._range(start, stop, prefix), reverse, limit)
        return ConvertedScan(lambda pair: (pair[0][hidden:], pair[1]), scan)

    def scan_keys(
        self,
        start: BytesLike | None = None,
        stop: BytesLike | None = None,
        prefix: BytesLike | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Scan[bytes]:
        """As `scan`, but it yields the keys alone and copies no value."""
        scan = self._source.scan_keys(*self._range(start, stop, prefix), reverse, limit)
        return ConvertedScan(itemgetter(slice(len(self._prefix), None)), scan)

    def __contains__(self, key: object) -> bool:
        return self._prefix + as_bytes(key, "key") in self._source

    def _count_keys(self, *, prefix: BytesLike | None = None) -> int:
        return self._source._count_keys(prefix=self._under(prefix, "prefix"))

    def _range(
        self, start: BytesLike | None, stop: BytesLike | None, prefix: BytesLike | None = None
    ) -> tuple[bytes, bytes | None, bytes]:
        """The same three bounds in the source's keys."""
        high = _end_of(self._prefix) if stop is None else self._under(stop, "stop key")
        return self._under(start, "start key"), high, self._under(prefix, "prefix")

    def _under(self, bound: BytesLike | None, what: str) -> bytes:
        return self._prefix if bound is None else self._prefix + as_bytes(bound, what)


class PrefixedSnapshot(_PrefixedReader, BytesSnapshot):
    """A `Snapshot` of the keys that start with a prefix, without it. See `Prefixed.snapshot`."""

    _source: BytesSnapshot

    @received_from("db.prefixed(prefix).snapshot()", BytesSnapshot)
    def __init__(self, snapshot: BytesSnapshot, prefix: BytesLike) -> None:
        super().__init__(snapshot, prefix)

    def prefixed(self, prefix: BytesLike) -> "PrefixedSnapshot":
        """The keys that go on with `prefix`, at the same moment. Closing either closes both."""
        return PrefixedSnapshot(self._source, self._prefix + checked_prefix(prefix))

    def objects(self, codec: Codec | None = None) -> ObjectSnapshot:
        """The object view of the same keys and moment. Closing either closes both."""
        return ObjectSnapshot(self, codec)

    def close(self) -> None:
        """Close the snapshot and its scans."""
        self._source.close()


class PrefixedBatch(BatchView, BytesBatch):
    """A `Batch` that puts a prefix before each key. See `Prefixed.batch` and `Batch.prefixed`."""

    @received_from("db.prefixed(prefix).batch()", BytesBatch)
    def __init__(self, batch: BytesBatch, prefix: BytesLike, commits: bool) -> None:
        super().__init__(batch, commits)
        self._prefix = checked_prefix(prefix)

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """As `Batch.put`, with the prefix before `key`."""
        self._batch.put(_joined(self._prefix, key), value)

    def delete(self, key: BytesLike) -> None:
        """As `Batch.delete`, with the prefix before `key`."""
        self._batch.delete(_joined(self._prefix, key))

    __setitem__ = put
    __delitem__ = delete

    def prefixed(self, prefix: BytesLike) -> "PrefixedBatch":
        """Write into this batch with `prefix` after the view's own."""
        return PrefixedBatch(self._batch, self._prefix + checked_prefix(prefix), False)

    def objects(self, codec: Codec | None = None) -> ObjectBatch:
        """Write into this batch with str keys, and values that `codec` encodes."""
        return ObjectBatch(self, codec, False)


class Prefixed(_PrefixedReader, BytesMapping):
    """The keys of a store that start with a prefix, without it. Get one from `Store.prefixed`."""

    _source: BytesMapping

    @received_from("db.prefixed(prefix)", BytesMapping)
    def __init__(self, store: BytesMapping, prefix: BytesLike) -> None:
        super().__init__(store, prefix)
        self._writer = store._writer

    def __repr__(self) -> str:
        return f"<lsmkv.Prefixed {self._prefix!r} of {self._source!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Prefixed, (self._source, self._prefix)

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """As `Store.put`, with the prefix before `key`. It counts towards the limit for a key."""
        self._source.put(_joined(self._prefix, key), value)

    def delete(self, key: BytesLike) -> None:
        """As `Store.delete`, with the prefix before `key`."""
        self._source.delete(_joined(self._prefix, key))

    def delete_range(self, start: BytesLike | None = None, stop: BytesLike | None = None) -> None:
        """As `Store.delete_range`, and at its cost, within the prefix."""
        low, high, _ = self._range(start, stop)
        self._source.delete_range(low, high)

    def clear(self) -> None:
        """Atomically remove every key that has the prefix, and no other."""
        if self._prefix:
            self.delete_range()
        else:
            self._source.clear()

    def prefixed(self, prefix: BytesLike) -> "Prefixed":
        """As `Store.prefixed`: the view of the keys that go on with `prefix` after this view's."""
        return Prefixed(self._source, self._prefix + checked_prefix(prefix))

    def objects(self, codec: Codec | None = None) -> Objects:
        """As `Store.objects`: this view with str keys, and values that `codec` encodes."""
        return Objects(self, codec)

    def transaction(self) -> AbstractContextManager["Prefixed"]:
        """As `Store.transaction`, within the prefix. `Transaction.prefixed` spans prefixes."""
        scope: TransactionScope = self._source.transaction()
        return scope._through(methodcaller("prefixed", self._prefix))

    def ingest(self, pairs: Pairs[BytesLike, BytesLike]) -> int:
        """As `Store.ingest`. The keys leave out the view's prefix."""
        prefix = self._prefix
        return self._source.ingest(
            (_joined(prefix, key), value) for key, value in iter_pairs(pairs)
        )

    def refresh(self) -> None:
        """Move the read-only store that this is a view of to the present."""
        self._source.refresh()

    def batch(self) -> PrefixedBatch:
        """Start an atomic batch within the prefix. To span prefixes, use `Batch.prefixed`."""
        return PrefixedBatch(self._source.batch(), self._prefix, True)

    def snapshot(self) -> PrefixedSnapshot:
        """Keep this moment readable. To span prefixes, use `Snapshot.prefixed`."""
        return PrefixedSnapshot(self._source.snapshot(), self._prefix)
