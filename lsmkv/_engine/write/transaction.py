"""Transactions: reads and writes under the write lock, which commit as one batch.

Nothing else can write meanwhile, so a transaction is serializable and never has to be retried. Its
writes stay in a dict until the end, so a rollback is only a dict that is dropped.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any

import cython

from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.write.group_commit import Records
from lsmkv._errors import ClosedError

if not cython.compiled:
    from lsmkv._engine.memtable.memtable import Memtable
    from lsmkv._engine.raw.arguments import as_bytes, checked_key, checked_value
    from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
    from lsmkv._engine.read.reader import Reader
    from lsmkv._engine.write.batch import charged
    from lsmkv._engine.write.writer import ReaderWriter, Writer


class PendingWrites(Reader):
    """The store as a transaction sees it: its own writes, on top of all that is committed."""

    def __init__(self, store: ReaderWriter) -> None:
        reader = cython.cast(Reader, store)
        self._holder = self._store_holder = reader._holder
        self._sequence = reader._sequence
        self._on_many_reads = reader._on_many_reads
        self._changes: Records | None = {}  # None once it has ended
        self._length = 0
        # A scan needs the writes in a memtable. From the first one on, these are not yet in it.
        self._unindexed: Records | None = None

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key` when the transaction commits. Its own reads see that at once.

        Raises ValueError if the transaction's writes would pass 1 GiB.
        """
        self._add(checked_key(key), checked_value(value))

    def delete(self, key: BytesLike) -> None:
        """Remove `key`, whether or not it is there, when the transaction commits."""
        self._add(checked_key(key), None)

    def _check_open(self) -> None:
        self._open_changes()
        self._store_holder.current()

    def _add(self, key: bytes, value: bytes | None) -> None:
        changes = self._open_changes()
        self._length = charged(self._length, key, value, "transaction")
        changes[key] = value
        if self._unindexed is not None:
            self._unindexed[key] = value

    def _get(self, key: object, want_value: bool) -> bytes | None:
        changes = self._open_changes()
        if changes:
            key = as_bytes(key, "key")
            if key in changes:
                return changes[key]
        return Reader._get(self, key, want_value)

    def _whole_state(self) -> ReadState:
        """The store's read state, with the transaction's writes as one more memtable."""
        changes = self._open_changes()
        if self._unindexed is None:
            on_top = self._store_holder.current().with_memtable(Memtable(0))
            self._holder = ReadStateHolder(on_top, "the transaction, or its store,")
            self._store_holder.adopt(self._holder)
            self._unindexed = changes.copy()
        read_state = self._holder.current()
        if self._unindexed:
            read_state.active.update(self._unindexed)
            self._unindexed = {}
        return read_state

    def _commit(self, writer: Writer) -> None:
        changes = self._open_changes()
        if changes:
            writer.write_reserved(changes)
        self._pass_on_tombstone_runs()

    def _pass_on_tombstone_runs(self) -> None:
        """Tell the store what the scans have learnt. The two must hold the same keys by now.

        Otherwise each transaction that pops a queue would pass all that the queue has held.
        """
        store = self._store_holder.read_state
        if self._unindexed is not None and store is not None:
            store.learn_from(self._whole_state())

    def _end(self) -> None:
        try:
            if not self._changes:
                self._pass_on_tombstone_runs()
        finally:
            self._changes = None
            if self._holder is not self._store_holder:
                self._holder.close()

    def _open_changes(self) -> Records:
        if self._changes is None:
            raise ClosedError("the transaction has ended")
        return self._changes


class TransactionScope:
    """The `with` block of a transaction. Compiled, no signal can come between it and the lock."""

    def __init__(self, store: ReaderWriter, kind: Callable[[Any], PendingWrites]) -> None:
        self._store = store
        self._kind = kind
        self._views: tuple[Callable[[Any], Any], ...] = ()
        self._steps: Generator[Any, None, None] | None = None

    def _through(self, view: Callable[[Any], Any]) -> TransactionScope:
        """Make the block receive `view(transaction)`."""
        self._views += (view,)
        return self

    def __enter__(self) -> Any:
        if self._steps is not None:
            raise ClosedError("a transaction can be used once: call transaction() again")
        self._steps = _transact(self._store._writer, self._kind(self._store), self._views)
        return next(self._steps)

    def __exit__(self, error_type: object, error: object, traceback: object) -> None:
        if self._steps is None:
            return
        if error_type is None:
            next(self._steps, None)
        else:
            self._steps.close()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"there is no {name!r} here: write `with db.transaction() as t:`, and use `t`"
        )


def _transact(
    writer: Writer, pending: PendingWrites, views: tuple[Callable[[Any], Any], ...]
) -> Generator[Any, None, None]:
    """Hold the locks around a block. Resuming the generator commits, and closing it rolls back.

    Being a generator, it also lets go of them if it is dropped. That is what becomes of it when
    Ctrl-C stops a plain Python `__exit__` before its first line.
    """
    with writer.lock, writer.reservation:
        writer.check_writable()
        try:
            received: Any = pending
            for view in views:
                received = view(received)
            yield received
            pending._commit(writer)
        finally:
            pending._end()
