"""The object view: the same store, with str keys and values that a codec encodes."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from importlib import import_module
from operator import methodcaller
from types import ModuleType
from typing import Any, TypeVar, overload

from lsmkv._engine.raw.arguments import several
from lsmkv._engine.write.transaction import TransactionScope
from lsmkv._store.bytes_bases import BatchView, BytesBatch, BytesMapping, BytesReader, BytesSnapshot
from lsmkv._store.codec import (
    Codec,
    checked_codec,
    decode_key,
    decode_value,
    encode_bound,
    encode_key,
    encode_value,
)
from lsmkv._store.mapping import (
    Closing,
    ConvertedScan,
    LockedMapping,
    Pairs,
    Scan,
    ScannedMapping,
    iter_pairs,
)
from lsmkv._store.received import received_from

Changed = TypeVar("Changed")


class _ObjectReader(ScannedMapping[str, Any]):
    """The reads of an object view. What needs only keys decodes no value."""

    def __init__(self, source: BytesReader, codec: Codec | None) -> None:
        self._source = source
        self._codec = checked_codec(codec)

    @overload
    def get(self, key: str, default: None = None) -> Any | None: ...
    @overload
    def get(self, key: str, default: Any) -> Any: ...
    def get(self, key: str, default: Any = None) -> Any:
        """Return the decoded value of `key`, or `default` if there is none.

        Raises TypeError for a key that is not a str, ValueError for a value that cannot be decoded,
        and otherwise what `Store.get` raises.
        """
        data = self._source.get(encode_key(key))
        return default if data is None else decode_value(self._codec, key, data)

    def get_many(self, keys: Iterable[str], default: Any = None) -> list[Any]:
        """As `Store.get_many`. Raises ValueError for a value that cannot be decoded."""
        wanted = list(several(keys))
        found = self._source.get_many([encode_key(key) for key in wanted])
        return [
            default if data is None else decode_value(self._codec, key, data)
            for key, data in zip(wanted, found, strict=True)
        ]

    def scan(
        self,
        start: str | None = None,
        stop: str | None = None,
        prefix: str | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Scan[tuple[str, Any]]:
        """As `Store.scan`, with str bounds and decoded values, in Python's order of strings.

        The iterator raises ValueError for a record that cannot be decoded, and can go on past it.
        """
        low, high, stem = encode_bound(start), encode_bound(stop), encode_bound(prefix)
        return ConvertedScan(self._decode, self._source.scan(low, high, stem, reverse, limit))

    def scan_keys(
        self,
        start: str | None = None,
        stop: str | None = None,
        prefix: str | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Scan[str]:
        """As `scan`, but it yields the keys alone and copies no value."""
        low, high, stem = encode_bound(start), encode_bound(stop), encode_bound(prefix)
        return ConvertedScan(decode_key, self._source.scan_keys(low, high, stem, reverse, limit))

    def __contains__(self, key: object) -> bool:
        return encode_key(key) in self._source

    def __bool__(self) -> bool:
        return bool(self._source)

    def _count_keys(self) -> int:
        return len(self._source)

    def _decode(self, pair: tuple[bytes, bytes]) -> tuple[str, Any]:
        key = decode_key(pair[0])
        return key, decode_value(self._codec, key, pair[1])


class ObjectSnapshot(_ObjectReader, Closing):
    """A `Snapshot` with str keys and decoded values. Get one from `Objects.snapshot`."""

    _source: BytesSnapshot

    @received_from("db.objects().snapshot()", BytesSnapshot)
    def __init__(self, snapshot: BytesSnapshot, codec: Codec | None) -> None:
        super().__init__(snapshot, codec)

    def prefixed(self, prefix: str) -> "ObjectSnapshot":
        """The keys that start with `prefix`, at the same moment. Closing either closes both."""
        return ObjectSnapshot(self._source.prefixed(encode_key(prefix)), self._codec)

    def close(self) -> None:
        """Close the snapshot and its scans."""
        self._source.close()


class ObjectBatch(BatchView):
    """A `Batch` with str keys, which encodes each value at its put. See `Objects.batch`."""

    @received_from("db.objects().batch()", BytesBatch)
    def __init__(self, batch: BytesBatch, codec: Codec | None, commits: bool) -> None:
        super().__init__(batch, commits)
        self._codec = checked_codec(codec)

    def put(self, key: str, value: Any) -> None:
        """Store `value` under `key` when the batch commits.

        Raises TypeError for a key that is not a str, and what the codec or `Batch.put` raises.
        """
        self._batch.put(encode_key(key), encode_value(self._codec, value))

    def delete(self, key: str) -> None:
        """Remove `key`, whether or not it is there, when the batch commits. It raises as `put`."""
        self._batch.delete(encode_key(key))

    __setitem__ = put
    __delitem__ = delete

    def prefixed(self, prefix: str) -> "ObjectBatch":
        """Write into this batch with `prefix` before each key."""
        return ObjectBatch(self._batch.prefixed(encode_key(prefix)), self._codec, False)


class Objects(_ObjectReader, LockedMapping[str, Any]):
    """An ordered mapping from str to values. Get one from `Store.objects`.

    A value that is read is a copy: to change what is stored, put it back, or use `modify`.
    """

    _source: BytesMapping

    @received_from("db.objects()", BytesMapping)
    def __init__(self, source: BytesMapping, codec: Codec | None) -> None:
        super().__init__(source, codec)
        self._writer = source._writer

    def __repr__(self) -> str:
        return f"<lsmkv.Objects of {self._source!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._codec, ModuleType):  # such as json; pickle refuses a module
            return _with_module, (self._source, self._codec.__name__)
        return Objects, (self._source, self._codec)

    def put(self, key: str, value: Any) -> None:
        """Encode `value`, which may be None, and store it under `key`.

        Raises TypeError for a key that is not a str, and what the codec or `Store.put` raises.
        msgpack raises TypeError for a type that it cannot hold, and ValueError for a whole number
        past 64 bits.
        """
        self._source.put(encode_key(key), encode_value(self._codec, value))

    def delete(self, key: str) -> None:
        """Remove `key`, whether or not it is there. It raises as `put`."""
        self._source.delete(encode_key(key))

    @overload
    def modify(self, key: str, change: Callable[[Any | None], Changed]) -> Changed: ...
    @overload
    def modify(self, key: str, change: Callable[[Any], Changed], default: Any) -> Changed: ...
    def modify(self, key: str, change: Callable[[Any], Any], default: Any = None) -> Any:
        """As `Store.modify`, except that None is a value like any other, and is stored."""
        with self._writer.lock:
            self._writer.check_writable()
            changed = change(self.get(key, default))
            self.put(key, changed)
            return changed

    def prefixed(self, prefix: str) -> "Objects":
        """As `Store.prefixed`, with a str prefix. It returns an object view with the same codec."""
        return Objects(self._source.prefixed(encode_key(prefix)), self._codec)

    def transaction(self) -> AbstractContextManager["Objects"]:
        """As `Store.transaction`: `with objects.transaction() as t:` gives an object view."""
        scope: TransactionScope = self._source.transaction()
        return scope._through(methodcaller("objects", self._codec))

    def ingest(self, pairs: Pairs[str, Any]) -> int:
        """As `Store.ingest`. The keys come in the order in which Python sorts strings."""
        return self._source.ingest(
            (encode_key(key), encode_value(self._codec, value)) for key, value in iter_pairs(pairs)
        )

    def refresh(self) -> None:
        """Move the read-only store that this is a view of to the present."""
        self._source.refresh()

    def batch(self) -> ObjectBatch:
        """As `Store.batch`: `with objects.batch() as b:` gives an `ObjectBatch`."""
        return ObjectBatch(self._source.batch(), self._codec, True)

    def snapshot(self) -> ObjectSnapshot:
        """As `Store.snapshot`: `with objects.snapshot() as s:` gives an `ObjectSnapshot`."""
        return ObjectSnapshot(self._source.snapshot(), self._codec)

    def delete_range(self, start: str | None = None, stop: str | None = None) -> None:
        """As `Store.delete_range`, with str bounds: remove every key with `start <= key < stop`."""
        self._source.delete_range(encode_bound(start), encode_bound(stop))

    def clear(self) -> None:
        """Atomically remove every key of the store, or of the prefix that this is a view of."""
        self._source.clear()


def _with_module(source: BytesMapping, name: str) -> Objects:
    return Objects(source, import_module(name))
