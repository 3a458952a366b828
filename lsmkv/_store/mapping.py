"""The mapping interface, for anything that has `get` and scans, and perhaps `put` and `delete`."""

from abc import abstractmethod
from collections.abc import (
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MutableMapping,
    ValuesView,
)
from operator import itemgetter
from typing import Any, Protocol, Self, TypeAlias, TypeVar, overload

from lsmkv._engine.write.writer import Writer

Key = TypeVar("Key")
Value = TypeVar("Value")
Default = TypeVar("Default")
Item = TypeVar("Item", covariant=True)

Pairs: TypeAlias = Iterable[tuple[Key, Value]] | Mapping[Key, Value]

ABSENT: Any = object()


def iter_pairs(pairs: Pairs[Key, Value]) -> Iterator[tuple[Key, Value]]:
    """Iterate over pairs, or over the items of a mapping."""
    return iter(pairs.items() if isinstance(pairs, Mapping) else pairs)


class Scan(Protocol[Item]):
    """An iterator over one moment. It holds its files until it ends, is closed or is dropped."""

    def __iter__(self) -> Iterator[Item]: ...

    def __next__(self) -> Item: ...

    def close(self) -> None: ...


class ConvertedScan(map):  # type: ignore[type-arg]
    """Converts a scan's items. Unlike a generator, it can go on after one that fails."""

    def __init__(self, convert: object, scan: Scan[Any]) -> None:
        self.close = scan.close


class ScannedMapping(Mapping[Key, Value]):
    """A mapping whose every iteration is one scan, which sees one moment, whatever is written.

    What needs only keys copies no value.
    """

    @abstractmethod
    def scan(self, *, reverse: bool = False, limit: int | None = None) -> Scan[tuple[Key, Value]]:
        """Iterate over the pairs in key order."""

    @abstractmethod
    def scan_keys(self, *, reverse: bool = False, limit: int | None = None) -> Scan[Key]:
        """Iterate over the keys in order."""

    @abstractmethod
    def _count_keys(self) -> int: ...

    def __getitem__(self, key: Key) -> Value:
        value: Value = self.get(key, ABSENT)
        if value is ABSENT:
            raise KeyError(key)
        return value

    def __iter__(self) -> Iterator[Key]:
        return self.scan_keys()

    def __reversed__(self) -> Iterator[Key]:
        return self.scan_keys(reverse=True)

    def __len__(self) -> int:
        """The exact number of keys. It costs a scan, unless they are all in one file."""
        return self._count_keys()

    def __bool__(self) -> bool:
        return next(self.scan_keys(limit=1), None) is not None

    def keys(self) -> KeysView[Key]:
        """Return a view of the keys, in order. Each iteration is one scan, and can be reversed."""
        return _Keys(self)

    def items(self) -> ItemsView[Key, Value]:
        """Return a view of the pairs, in key order. Each iteration is one scan."""
        return _Items(self)

    def values(self) -> ValuesView[Value]:
        """Return a view of the values, in the order of their keys. Each iteration is one scan."""
        return _Values(self)


class Closing:
    """Closes at the end of a `with` block."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LockedMapping(ScannedMapping[Key, Value], MutableMapping[Key, Value]):
    """A mutable mapping whose calls that read and then write are atomic, under the write lock."""

    _writer: Writer

    @abstractmethod
    def put(self, key: Key, value: Value) -> None: ...

    @abstractmethod
    def delete(self, key: Key) -> None: ...

    def __setitem__(self, key: Key, value: Value) -> None:
        self.put(key, value)

    def __delitem__(self, key: Key) -> None:
        with self._writer.lock:
            self._writer.check_writable()
            if key not in self:
                raise KeyError(key)
            self.delete(key)

    @overload
    def pop(self, key: Key) -> Value: ...
    @overload
    def pop(self, key: Key, default: Value) -> Value: ...
    @overload
    def pop(self, key: Key, default: Default) -> Value | Default: ...
    def pop(self, key: Key, default: Any = ABSENT) -> Any:
        """Atomically remove `key` and return its value, or return `default` if there is none.

        Raises KeyError if there is neither, and otherwise what `get` and `delete` raise.
        """
        with self._writer.lock:
            self._writer.check_writable()
            value = self.get(key, ABSENT)
            if value is not ABSENT:
                self.delete(key)
                return value
        if default is ABSENT:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[Key, Value]:
        """Atomically remove and return the (key, value) pair with the least key.

        Raises KeyError if there is none, and otherwise what `scan` and `delete` raise.
        """
        with self._writer.lock:
            self._writer.check_writable()
            for key, value in self.scan(limit=1):
                self.delete(key)
                return key, value
        raise KeyError("the store is empty")

    @overload
    def setdefault(
        self: "LockedMapping[Key, Default | None]", key: Key, default: None = None
    ) -> Default | None: ...
    @overload
    def setdefault(self, key: Key, default: Value) -> Value: ...
    def setdefault(self, key: Key, default: Any = None) -> Any:
        """Return the value of `key`, after atomically storing `default` if there is none.

        Raises what `get` and `put` raise. Only an object view can store None.
        """
        with self._writer.lock:
            if key not in self:
                self.put(key, default)
            return self[key]


class _View:
    _mapping: ScannedMapping[Any, Any]

    def __bool__(self) -> bool:
        return bool(self._mapping)


class _Keys(_View, KeysView[Any]):
    def __iter__(self) -> Iterator[Any]:
        return iter(self._mapping)

    def __reversed__(self) -> Iterator[Any]:
        return self._mapping.scan_keys(reverse=True)


class _Items(_View, ItemsView[Any, Any]):
    def __iter__(self) -> Any:
        return self._mapping.scan()

    def __reversed__(self) -> Any:
        return self._mapping.scan(reverse=True)


class _Values(_View, ValuesView[Any]):
    def __iter__(self) -> Iterator[Any]:
        return map(itemgetter(1), self._mapping.scan())

    def __reversed__(self) -> Iterator[Any]:
        return map(itemgetter(1), self._mapping.scan(reverse=True))

    def __contains__(self, value: object) -> bool:
        return value in iter(self)
