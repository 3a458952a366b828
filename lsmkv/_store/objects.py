"""The object view: the same store, with str keys and values that a codec encodes."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from lsmkv._engine.read.reader import Scan
from lsmkv._store.batch import Batch
from lsmkv._store.codec import (
    Codec,
    decode_key,
    decode_value,
    encode_bound,
    encode_key,
    encode_value,
)
from lsmkv._store.mapping import ABSENT, LockedMapping, ScannedMapping


class _ObjectScan:
    """Unlike a generator, it can go on after a record that it could not decode."""

    def __init__(self, scan: Scan, codec: Codec) -> None:
        self._scan = scan
        self._codec = codec

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[str, Any]:
        stored_key, data = next(self._scan)
        key = decode_key(stored_key)
        return key, decode_value(self._codec, key, data)

    def close(self) -> None:
        self._scan.close()


class _ObjectReader(ScannedMapping[str, Any]):
    """What needs only keys decodes no value."""

    def __init__(self, source: Any, codec: Codec) -> None:
        self._source = source
        self._codec = codec

    def get(self, key: str, default: Any = None) -> Any:
        """Return the value of `key`, or `default` if there is none."""
        data = self._source.get(encode_key(key))
        return default if data is None else decode_value(self._codec, key, data)

    def scan(
        self,
        start: str | None = None,
        stop: str | None = None,
        prefix: str | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> _ObjectScan:
        """As `Store.scan`. Keys come in the order in which Python sorts strings."""
        low, high, stem = encode_bound(start), encode_bound(stop), encode_bound(prefix)
        return _ObjectScan(self._source.scan(low, high, stem, reverse, limit), self._codec)

    def __getitem__(self, key: str) -> Any:
        value = self.get(key, ABSENT)
        if value is ABSENT:
            raise KeyError(key)
        return value

    def __contains__(self, key: object) -> bool:
        return encode_key(key) in self._source

    def __len__(self) -> int:
        return len(self._source)

    def __bool__(self) -> bool:
        return bool(self._source)

    def _scan_keys(self, reverse: bool) -> Iterator[str]:
        return map(decode_key, self._source._scan_keys(reverse))


class ObjectSnapshot(_ObjectReader):
    """A `Snapshot` of the object view."""

    def close(self) -> None:
        """Close the snapshot and its scans."""
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ObjectBatch:
    """A `Batch` of the object view. It encodes each value as it is put."""

    def __init__(self, batch: Batch, codec: Codec) -> None:
        self._batch = batch
        self._codec = codec

    def put(self, key: str, value: Any) -> None:
        """Store `value` under `key` when the batch commits."""
        self._batch.put(encode_key(key), encode_value(self._codec, value))

    def delete(self, key: str) -> None:
        """Remove `key` when the batch commits."""
        self._batch.delete(encode_key(key))

    __setitem__ = put
    __delitem__ = delete

    def __enter__(self) -> Self:
        self._batch.__enter__()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._batch.__exit__(error_type)


class Objects(_ObjectReader, LockedMapping[str, Any]):
    """An ordered mapping from str to values. Get one from `Store.objects`.

    A value that is read is a copy: to change what is stored, put it back, or use `modify`.
    """

    def __init__(self, store: Any, codec: Codec) -> None:
        super().__init__(store, codec)
        self._writer = store._writer

    def __repr__(self) -> str:
        return f"<lsmkv.Objects of {self._source!r}>"

    def put(self, key: str, value: Any) -> None:
        """Store `value` under `key`."""
        self._source.put(encode_key(key), encode_value(self._codec, value))

    def delete(self, key: str) -> None:
        """Remove `key`, whether or not it is there."""
        self._source.delete(encode_key(key))

    def modify(self, key: str, change: Callable[[Any], Any], default: Any = None) -> Any:
        """As `Store.modify`, except that None is a value like any other, and is stored."""
        with self._writer.lock:
            self._writer.check_writable()
            changed = change(self.get(key, default))
            self.put(key, changed)
            return changed

    def batch(self) -> ObjectBatch:
        """Start an atomic batch: `with objects.batch() as b: b.put(...); b.delete(...)`."""
        return ObjectBatch(self._source.batch(), self._codec)

    def snapshot(self) -> ObjectSnapshot:
        """Keep this moment readable: `with objects.snapshot() as s: s.get(...); s.scan(...)`."""
        return ObjectSnapshot(self._source.snapshot(), self._codec)

    def delete_range(self, start: str | None = None, stop: str | None = None) -> None:
        """Atomically remove every key with `start <= key < stop`."""
        self._source.delete_range(encode_bound(start), encode_bound(stop))

    def clear(self) -> None:
        """Atomically remove every key of the store."""
        self._source.clear()
