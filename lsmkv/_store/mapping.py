"""The mapping interface, for anything that has `get` and `scan`, and perhaps `put` and `delete`."""

from collections.abc import ItemsView, Iterator, KeysView, Mapping, MutableMapping, ValuesView
from operator import itemgetter
from typing import Any, TypeVar

from lsmkv._engine.write.writer import Writer

Key = TypeVar("Key")
Value = TypeVar("Value")

ABSENT: Any = object()


class ScannedMapping(Mapping[Key, Value]):
    """Each iteration is one scan, so it sees one moment and is safe beside writes."""

    scan: Any

    def _scan_keys(self, reverse: bool) -> Iterator[Key]:
        return map(itemgetter(0), self.scan(reverse=reverse))

    def __iter__(self) -> Iterator[Key]:
        return self._scan_keys(False)

    def __reversed__(self) -> Iterator[Key]:
        return self._scan_keys(True)

    def __len__(self) -> int:
        """The exact number of keys. It costs a scan of the whole store."""
        return sum(1 for _ in self.scan())

    def __bool__(self) -> bool:
        return any(self.scan(limit=1))

    def keys(self) -> KeysView[Key]:
        return _Keys(self)

    def items(self) -> ItemsView[Key, Value]:
        return _Items(self)

    def values(self) -> ValuesView[Value]:
        return _Values(self)


class LockedMapping(ScannedMapping[Key, Value], MutableMapping[Key, Value]):
    """What reads and then writes holds the writer's lock, so it is atomic among threads."""

    put: Any
    delete: Any
    _writer: Writer

    def __setitem__(self, key: Key, value: Value) -> None:
        self.put(key, value)

    def __delitem__(self, key: Key) -> None:
        with self._writer.lock:
            self._writer.check_writable()
            if key not in self:
                raise KeyError(key)
            self.delete(key)

    def pop(self, key: Key, default: Any = ABSENT) -> Any:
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
        """Remove and return the pair with the least key."""
        with self._writer.lock:
            self._writer.check_writable()
            for key, value in self.scan(limit=1):
                self.delete(key)
                return key, value
        raise KeyError("the store is empty")

    def setdefault(self, key: Key, default: Any = None) -> Any:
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
        return self._mapping._scan_keys(True)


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
