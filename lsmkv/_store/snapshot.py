"""A moment of a store that stays readable."""

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.read.reader import Reader
from lsmkv._store.bytes_bases import BytesSnapshot
from lsmkv._store.codec import Codec
from lsmkv._store.mapping import ScannedMapping
from lsmkv._store.objects import ObjectSnapshot
from lsmkv._store.prefixed import PrefixedSnapshot
from lsmkv._store.received import received_from


class Snapshot(BytesSnapshot, Reader, ScannedMapping[bytes, bytes]):  # type: ignore[misc]
    """A read-only mapping of a store as it was at one moment. Get one from `Store.snapshot`.

    Until it is closed or dropped, it keeps that moment's files on the disk. Closing the store
    closes it too.
    """

    @received_from("db.snapshot()", ReadStateHolder)
    def __init__(self, store: ReadStateHolder) -> None:
        read_state = store.current()
        holder = ReadStateHolder(read_state, "the snapshot, or its store,")
        super().__init__(holder, sequence=read_state.active.count())
        store.adopt(self._holder)

    def prefixed(self, prefix: BytesLike) -> PrefixedSnapshot:
        """The keys that start with `prefix`, at the same moment. Closing either closes both."""
        return PrefixedSnapshot(self, prefix)

    def objects(self, codec: Codec | None = None) -> ObjectSnapshot:
        """The object view of the same moment. Closing either closes both."""
        return ObjectSnapshot(self, codec)

    def close(self) -> None:
        """Close the snapshot and its scans, whose reads then raise ClosedError."""
        self._holder.close()
