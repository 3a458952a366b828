"""Reads and writes that take effect together, while other writers wait."""

from contextlib import nullcontext
from typing import Any, NoReturn

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.read.reader import Reader
from lsmkv._engine.write.transaction import PendingWrites
from lsmkv._store.bytes_bases import BytesMapping
from lsmkv._store.codec import Codec
from lsmkv._store.mapping import LockedMapping
from lsmkv._store.objects import Objects
from lsmkv._store.prefixed import Prefixed


class Transaction(BytesMapping, PendingWrites, Reader, LockedMapping[bytes, bytes]):  # type: ignore[misc]
    """The store as `with db.transaction() as t:` sees it: a mapping with the store's methods.

    Its reads see its own writes, and nobody else does until the block ends. It belongs to one
    thread. After the block, it and its scans and views raise ClosedError.
    """

    @property
    def _writer(self) -> Any:  # type: ignore[override]
        return _LockHeld(self)

    def delete_range(self, start: BytesLike | None = None, stop: BytesLike | None = None) -> None:
        """Remove every key with `start <= key < stop`. Here that costs a tombstone for each."""
        for key in self.scan_keys(start, stop):
            self.delete(key)

    def clear(self) -> None:
        """Remove every key. Here that costs a tombstone for each."""
        self.delete_range()

    def prefixed(self, prefix: BytesLike) -> Prefixed:
        """Return the keys that start with `prefix`, without it, within this transaction."""
        return Prefixed(self, prefix)

    def objects(self, codec: Codec | None = None) -> Objects:
        """Return this transaction with str keys, and values that `codec` encodes."""
        return Objects(self, codec)

    def refresh(self) -> None:
        """Do nothing: no other writer can have changed what a transaction sees."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raise TypeError: a transaction has no batch, snapshot, ingest or transaction within."""
        raise TypeError(
            "a transaction has no batch, snapshot, ingest or transaction of its own: "
            "all its reads and writes are atomic already"
        )

    batch = snapshot = ingest = transaction = _refuse


class _LockHeld:
    """Stands for the writer in `modify`, `pop` and the like, which need no lock of their own."""

    lock = nullcontext()

    def __init__(self, transaction: Transaction) -> None:
        self.check_writable = transaction._check_open
