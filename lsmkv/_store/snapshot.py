"""A moment of a store that stays readable."""

from typing import Self

from lsmkv._engine.read.reader import Reader
from lsmkv._engine.read.view import ViewHolder
from lsmkv._store.mapping import ScannedMapping


class Snapshot(Reader, ScannedMapping[bytes, bytes]):
    """A read-only mapping with `get` and `scan`. Until it is closed, it keeps its files on disk."""

    def __init__(self, store: ViewHolder) -> None:
        view = store.current()
        super().__init__(ViewHolder(view, "the snapshot, or its store,"), view.active.moment())
        store.adopt(self._holder)

    def close(self) -> None:
        """Close the snapshot and its scans."""
        self._holder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
