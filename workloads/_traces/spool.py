"""A sequence too long for memory, kept in a temporary file and read any number of times."""

import itertools
import marshal
import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_CHUNK_ITEMS = 1024


class Spool(Generic[Item]):
    """The file is mapped, so that a replay adds no read calls to those of the store under test."""

    def __init__(self, items: Iterable[Item]) -> None:
        remaining = iter(items)
        self._length, self._offsets = 0, [0]
        with tempfile.TemporaryFile(prefix="trace-") as file:
            while chunk := list(itertools.islice(remaining, _CHUNK_ITEMS)):
                self._length += len(chunk)
                self._offsets.append(self._offsets[-1] + file.write(marshal.dumps(chunk)))
            file.write(b"\0")  # an empty file cannot be mapped
            file.flush()
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Item]:
        for start, stop in itertools.pairwise(self._offsets):
            chunk = marshal.loads(self._map[start:stop])
            if hasattr(mmap, "MADV_DONTNEED"):  # Windows has none
                self._map.madvise(mmap.MADV_DONTNEED)  # or all that was read would stay resident
            yield from chunk
