"""The read-only half of the mapping interface, for anything that can scan."""

from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from operator import itemgetter
from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class ScannedMapping(Mapping[Key, Value]):
    """Each iteration is one scan, so it sees one moment and is safe beside writes."""

    scan: Any

    def __iter__(self) -> Iterator[Key]:
        return map(itemgetter(0), self.scan())

    def __reversed__(self) -> Iterator[Key]:
        return map(itemgetter(0), self.scan(reverse=True))

    def __len__(self) -> int:
        """The exact number of keys. It costs a scan of the whole store."""
        return sum(1 for _ in self.scan())

    def __bool__(self) -> bool:
        return any(self.scan(limit=1))

    def items(self) -> ItemsView[Key, Value]:
        return _Items(self)

    def values(self) -> ValuesView[Value]:
        return _Values(self)


class _Items(ItemsView[Any, Any]):
    _mapping: ScannedMapping[Any, Any]

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return iter(self._mapping.scan())


class _Values(ValuesView[Any]):
    _mapping: ScannedMapping[Any, Any]

    def __iter__(self) -> Iterator[Any]:
        return map(itemgetter(1), self._mapping.scan())

    def __contains__(self, value: object) -> bool:
        return value in iter(self)
