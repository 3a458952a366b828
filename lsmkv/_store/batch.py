"""Writes that take effect together."""

from typing import Self

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.write.batch import Changes
from lsmkv._engine.write.writer import Writer
from lsmkv._store.bytes_bases import BytesBatch
from lsmkv._store.codec import Codec
from lsmkv._store.objects import ObjectBatch
from lsmkv._store.prefixed import PrefixedBatch
from lsmkv._store.received import received_from


class Batch(Changes, BytesBatch):
    """Writes that take effect together. Get one from `Store.batch`.

    It commits when its `with` block ends, and is dropped if the block raises. Until then no read
    sees its writes. It belongs to one thread, and can be used once. The commit raises what
    `Store.put` raises.
    """

    __setitem__ = Changes.put
    __delitem__ = Changes.delete

    @received_from("db.batch()", Writer)
    def __init__(self, writer: Writer) -> None:
        super().__init__()
        writer.check_writable()
        self._writer = writer

    def prefixed(self, prefix: BytesLike) -> PrefixedBatch:
        """Return a view that writes into this batch with `prefix` before each key.

        The view commits with this batch. It raises as `Store.prefixed`.
        """
        return PrefixedBatch(self, prefix, False)

    def objects(self, codec: Codec | None = None) -> ObjectBatch:
        """Return a view that writes into this batch with str keys, and values that `codec` encodes.

        The view commits with this batch. `codec` and the errors are as for `Store.objects`.
        """
        return ObjectBatch(self, codec, False)

    def __enter__(self) -> Self:
        self._enter()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        changes = self._end()
        if error_type is None and changes:
            self._writer.write(b"", None, changes)
