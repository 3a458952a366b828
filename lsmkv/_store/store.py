"""The store, as a program sees it."""

import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Self, TypeAlias

import compaction
from lsmkv._engine import events
from lsmkv._engine.accounting.ledger import LEDGER_NAME, SKETCHES_NAME, Step
from lsmkv._engine.checkpoint import write_checkpoint
from lsmkv._engine.disk import headers
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.engine import Engine, WritableEngine
from lsmkv._engine.policies import as_policy
from lsmkv._engine.raw.arguments import KEYS_END, BytesLike, as_bytes
from lsmkv._engine.read.liveness import live_totals
from lsmkv._engine.read.read_state import ReadState
from lsmkv._engine.read.reader import Reader
from lsmkv._engine.write.transaction import TransactionScope
from lsmkv._engine.write.writer import ReaderWriter
from lsmkv._store.batch import Batch
from lsmkv._store.bytes_bases import BytesMapping
from lsmkv._store.codec import Codec
from lsmkv._store.mapping import LockedMapping, Pairs, iter_pairs
from lsmkv._store.objects import Objects
from lsmkv._store.prefixed import Prefixed
from lsmkv._store.received import received_from
from lsmkv._store.snapshot import Snapshot
from lsmkv._store.transaction import Transaction

PathLike: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]


class Store(BytesMapping, ReaderWriter, Reader, LockedMapping[bytes, bytes]):  # type: ignore[misc]
    """An ordered mapping from bytes to bytes on disk, safe to share between threads.

    Get one from `lsmkv.open`. It is a MutableMapping and a context manager. Each write is atomic,
    but `update` is a loop of puts: use `batch` for several writes together. `len` costs a scan
    unless all the keys are in one file. After `close`, reads and writes raise ClosedError.
    """

    @received_from("lsmkv.open(path)", Engine)
    def __init__(self, engine: Engine, reopen: "Callable[[], Store] | None") -> None:
        super().__init__(engine.holder, None, engine.on_many_reads)
        self._engine = engine
        self._writer = engine.writer
        self._reopen = reopen

    def __repr__(self) -> str:
        return f"<lsmkv.Store {self.path!r}{' (closed)' if self.closed else ''}>"

    def __reduce__(self) -> "tuple[Callable[[], Store], tuple[()]]":
        """A read-only store is pickled as the call that opens its path again."""
        if self._reopen is None:
            raise TypeError(
                "a store that is open for writing cannot be pickled or copied, "
                "but one from lsmkv.open(path, read_only=True) can"
            )
        self._holder.current()
        return self._reopen, ()

    @property
    def path(self) -> str:
        """The absolute path of the store's folder."""
        return self._engine.directory.path

    @property
    def closed(self) -> bool:
        """Whether the store has been closed."""
        return self._holder.read_state is None

    @property
    def policy(self) -> str:
        """The spec of the compaction policy, such as "auto:k=6"."""
        return self._holder.current().stack.manifest.policy

    def objects(self, codec: Codec | None = None) -> Objects:
        """Return this store as an `Objects`: with str keys, and values that `codec` encodes.

        `codec` has `dumps` and `loads`, as the module `json` has, or else this raises TypeError.
        The default is msgpack, which gives a tuple back as a list.

        >>> users = db.objects()
        >>> users["ann"] = {"age": 41, "tags": ("admin",)}
        >>> users["ann"]
        {'age': 41, 'tags': ['admin']}
        """
        self._holder.current()
        return Objects(self, codec)

    def prefixed(self, prefix: BytesLike) -> Prefixed:
        """Return the keys that start with `prefix`, as a `Prefixed` mapping that hides the prefix.

        Raises TypeError for a prefix that is not bytes-like, and ValueError for one over 64 KiB.

        >>> users = db.prefixed(b"user/")
        >>> users[b"ann"] = b"41"
        >>> list(users), list(db)
        ([b'ann'], [b'user/ann'])
        """
        self._holder.current()
        return Prefixed(self, prefix)

    def batch(self) -> Batch:
        """Return a `Batch`, whose writes commit together when its `with` block ends.

        If the block raises, none of them does. Raises ReadOnlyError for a read-only store, and the
        commit raises what `put` raises.

        >>> with db.batch() as batch:
        ...     batch.put(b"new", b"1")
        ...     batch.delete(b"old")
        ...     b"new" in db
        False
        >>> b"new" in db
        True
        """
        return Batch(self._writer)

    def snapshot(self) -> Snapshot:
        """Return a `Snapshot`: a read-only mapping of the store as it is now. It copies no data.

        Close it soon, as it keeps files on the disk that merges have replaced.

        >>> db[b"k"] = b"old"
        >>> with db.snapshot() as before:
        ...     db[b"k"] = b"new"
        ...     before[b"k"]
        b'old'
        """
        return Snapshot(self._holder)

    def transaction(self) -> AbstractContextManager[Transaction]:
        """Start a serializable transaction: `with db.transaction() as t:`.

        `t` has the store's methods for reading and writing, and its reads see its own writes. They
        commit as one batch when the block ends, or not at all if it raises. Other writers wait
        meanwhile, and readers do not.

        A write that bypasses `t` on the same thread, as from another asyncio task, raises Error.
        The commit raises what `put` raises.

        >>> db.update({b"ann": b"10", b"bob": b"5"})
        >>> with db.transaction() as t:
        ...     t[b"ann"] = b"%d" % (int(t[b"ann"]) - 3)
        ...     t[b"bob"] = b"%d" % (int(t[b"bob"]) + 3)
        >>> db.get_many([b"ann", b"bob"])
        [b'7', b'8']
        """
        return TransactionScope(self, Transaction)

    def ingest(self, pairs: Pairs[BytesLike, BytesLike]) -> int:
        """Write (key, value) pairs in increasing key order straight to one table, and count them.

        This is the quickest way to load much data, and needs little memory. The pairs appear all at
        once, replace the values that their keys had, and survive a power loss. Other writers wait
        meanwhile. A mapping stands for its items.

        Raises ValueError for a key that is out of order or repeated, and otherwise what `put` or
        the iterable raises. Then nothing has changed.

        >>> db.ingest((b"%04d" % number, b"value") for number in range(1000))
        1000
        """
        return self._writing_engine().ingest(iter_pairs(pairs))

    def delete_range(self, start: BytesLike | None = None, stop: BytesLike | None = None) -> None:
        """Atomically remove every key with `start <= key < stop`. None is no bound.

        Up to 10,000 keys cost a batch of tombstones, and any more cost one flush. Their space comes
        back as their tables are merged, or sooner with `max_space`. With no bounds, it is `clear`.

        Raises what `put` raises.

        >>> db.update({b"a": b"1", b"b": b"2", b"c": b"3"})
        >>> db.delete_range(b"a", b"c")
        >>> list(db)
        [b'c']
        """
        # Cut to just over the longest key, a bound still compares with every key as it did.
        low = b"" if start is None else as_bytes(start, "start key")[: len(KEYS_END)]
        high = None if stop is None else as_bytes(stop, "stop key")[: len(KEYS_END)]
        if not low and high is None:
            return self.clear()
        with self._writer.lock:
            self._writing_engine().delete_range((low, high), self.scan_keys(low, high))

    def clear(self) -> None:
        """Atomically remove every key, without reading any.

        Raises what `put` raises, but works on a full disk.
        """
        self._writing_engine().clear()

    def sync(self) -> None:
        """Make all earlier writes survive a power loss, by syncing the write-ahead log.

        A store that is read-only or closed has nothing to sync, which `shelve` relies on. Raises
        StorageError if the disk fails.
        """
        self._engine.sync()

    def flush(self) -> None:
        """Write the memtable to a file, if it holds anything, and wait for all merges to end.

        Raises ReadOnlyError for a read-only store, and the error of a step that fails:
        StorageError, CorruptionError or PolicyError. The writes are then still in the write-ahead
        log.
        """
        with events.delivered():
            self._writing_engine().flush()

    def compact(self) -> None:
        """Merge everything into one file, with the store's compression, while writes go on.

        That drops overwritten and deleted records. If the disk has no room for the one file, it
        rewrites those files that it can, with a RuntimeWarning, or raises StorageError if that
        frees nothing. Otherwise it raises what `flush` raises.
        """
        engine = self._writing_engine()
        if not _is_compact(self._holder.current()):
            with events.delivered():
                engine.compact()

    def set_policy(self, policy: str | compaction.Policy) -> None:
        """Use another policy from the next step on, also after reopening.

        `policy` is a spec or a `compaction.Policy`. Raises ValueError for a bad spec, TypeError for
        anything else, ReadOnlyError for a read-only store, and StorageError if the disk fails.

        >>> db.set_policy("brb:k=3")
        >>> db.policy
        'brb:k=3'
        """
        self._writing_engine().set_policy(as_policy(policy))

    def refresh(self) -> None:
        """Move a read-only store to the present. Its scans and snapshots keep their moment.

        A writer is always up to date, so there it does nothing. It reads the folder again, and
        raises the StorageError, CorruptionError or VersionError that `lsmkv.open` would.
        """
        self._engine.refresh()

    def checkpoint(self, directory: PathLike) -> None:
        """Copy the store as it is now into `directory`, durably, while writes go on.

        The folder is made if need be, and the copy is a store of its own. Raises StorageError if
        the folder already holds a store or the disk fails, and LockedError if a writer has it open.

        >>> db[b"k"] = b"v"
        >>> db.checkpoint("backup")
        >>> with lsmkv.open("backup") as copy:
        ...     copy[b"k"]
        b'v'
        """
        read_state = self._holder.current()
        sequence = read_state.active.count()
        source = self._engine.directory
        with Directory(checked_path(directory), source.system, True, like=source) as target:
            write_checkpoint(read_state, sequence, target)

    def ledger(self) -> list[Step]:
        """Return a `Step` for each flush and compaction, oldest first, as far back as is kept.

        During a long merge, its step and the later ones are not listed yet.

        >>> db[b"key"] = b"value"
        >>> db.flush()
        >>> [(step.kind, step.length, step.depth) for step in db.ledger()]
        [('flush', 8, 1)]
        """
        return self._engine.ledger.steps(self._holder.current().stack.manifest.step)

    def stats(self) -> dict[str, Any]:
        """Return the store's present shape, as a dict of plain data with these keys.

        policy, compression: the stored settings.
        steps: how many flushes and compactions the store has taken.
        depth: the number of tables.
        sizes, records, file_bytes: for each table, oldest first, the bytes of its keys and values,
            its records with the tombstones, and its size on disk.
        deleted_ranges: the ranges of `delete_range` whose keys are still in tables.
        memtable_bytes, sealed_memtables: the bytes that are not flushed yet, and the full memtables
            that wait for their flush.
        disk_bytes: the size of the tables, the write-ahead logs and the ledger's files.
        live_bytes, live_keys: estimates of what is neither overwritten nor deleted.
        written_bytes: the bytes passed to write calls since opening, by kind of file.
        background_error: the error that has stopped the flushes, as text, or None.

        `sizes` and `live_bytes` count a value in a table as it is stored, so after compression.

        >>> db[b"key"] = b"value"
        >>> db.flush()
        >>> db.stats()["sizes"]
        [8]
        """
        read_state = self._holder.current()
        manifest = read_state.stack.manifest
        memtables = [read_state.active, *read_state.sealed]
        file_bytes = [entry.file_bytes for entry in manifest.tables]
        directory = self._engine.directory
        others = [numbered_name("log", memtable.number) for memtable in memtables]
        others += [*generations(LEDGER_NAME), *generations(SKETCHES_NAME)]
        live_bytes, live_keys = live_totals(memtables, read_state.stack)
        return {
            "policy": manifest.policy,
            "compression": manifest.compression,
            "steps": manifest.step,
            "depth": len(manifest.tables),
            "sizes": [entry.length for entry in manifest.tables],
            "records": [entry.records for entry in manifest.tables],
            "file_bytes": file_bytes,
            "deleted_ranges": len(manifest.deleted_ranges),
            "memtable_bytes": sum(memtable.written for memtable in memtables),
            "sealed_memtables": len(read_state.sealed),
            "disk_bytes": sum(file_bytes) + sum(map(directory.size_of, others)),
            "live_bytes": live_bytes,
            "live_keys": live_keys,
            "written_bytes": dict(directory.written),
            "background_error": self._engine.background_error(),
        }

    def close(self) -> None:
        """Flush, end every scan and snapshot, and release the lock. A second call does nothing.

        If the flush fails, it raises that error unless an earlier call has. The store is closed all
        the same, and the next open recovers the writes from the write-ahead log.
        """
        with events.delivered():
            self._engine.close(flush=True)

    def __enter__(self) -> Self:
        self._holder.current()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C should not wait for a merge. The WAL has what is not flushed.
        with events.delivered():
            self._engine.close(flush=error_type is not KeyboardInterrupt)

    def _writing_engine(self) -> WritableEngine:
        self._writer.check_writable()
        assert isinstance(self._engine, WritableEngine)
        return self._engine


def _is_compact(read_state: ReadState) -> bool:
    """Whether a merge of everything would write just the one table that there is."""
    stack = read_state.stack
    zstd = stack.manifest.compression == "zstd"
    return not (
        read_state.active.count()
        or read_state.sealed
        or len(stack.tables) > 1
        or stack.deleted_edges
        or any(zstd or table.version >= headers.COMPRESSED for table in stack.tables)
    )


def checked_path(path: PathLike) -> str:
    """A store's path as text, with a leading `~` expanded as a shell does."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"a path must be a str or a Path, not {type(path).__name__}")
    if not os.fspath(path):
        raise ValueError("the path is empty; use '.' for the current folder")
    typed = os.fsdecode(path)
    expanded = os.path.expanduser(typed)
    if expanded != typed and os.path.isdir(typed):  # releases before 0.3.0 took `~` for a name
        literal = os.path.abspath(typed)
        warnings.warn(
            f"{typed} is taken as {literal}, which exists; move it to {expanded}", stacklevel=2
        )
        return literal
    if expanded.split(os.sep)[0] == "~":
        raise ValueError(f"there is no home folder for {typed}; set HOME, or give the whole path")
    return expanded
