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

    Get one from `lsmkv.open`.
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
        return self._engine.directory.path

    @property
    def closed(self) -> bool:
        return self._holder.read_state is None

    @property
    def policy(self) -> str:
        """The spec of the compaction policy, such as "auto:k=6"."""
        return self._holder.current().stack.manifest.policy

    def objects(self, codec: Codec | None = None) -> Objects:
        """This store with str keys, and values that `codec` encodes. The default is msgpack."""
        self._holder.current()
        return Objects(self, codec)

    def prefixed(self, prefix: BytesLike) -> Prefixed:
        """The keys that start with `prefix`, as a mapping of their own that hides the prefix."""
        self._holder.current()
        return Prefixed(self, prefix)

    def batch(self) -> Batch:
        """Start an atomic batch: `with db.batch() as b: b.put(...); b.delete(...)`."""
        return Batch(self._writer)

    def snapshot(self) -> Snapshot:
        """Keep this moment readable: `with db.snapshot() as s: s.get(...); s.scan(...)`."""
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
        """Atomically remove every key, without reading any."""
        self._writing_engine().clear()

    def sync(self) -> None:
        """Make all earlier writes survive a power loss. It syncs the log, and does not flush.

        A store that is read-only or closed has nothing to sync, which `shelve` relies on.
        """
        self._engine.sync()

    def flush(self) -> None:
        """Write the memtable to a file, if it holds anything, and wait for all merges to end."""
        with events.delivered():
            self._writing_engine().flush()

    def compact(self) -> None:
        """Merge everything into one file, with the store's compression. It needs room for that."""
        engine = self._writing_engine()
        if not _is_compact(self._holder.current()):
            with events.delivered():
                engine.compact()

    def set_policy(self, policy: str | compaction.Policy) -> None:
        """Use another policy from the next step on, also after reopening."""
        self._writing_engine().set_policy(as_policy(policy))

    def refresh(self) -> None:
        """Move a read-only store to the present. Its scans and snapshots keep their moment."""
        self._engine.refresh()

    def checkpoint(self, directory: PathLike) -> None:
        """Copy the store as it is now into `directory`, durably, while writes go on."""
        read_state = self._holder.current()
        sequence = read_state.active.count()
        source = self._engine.directory
        with Directory(checked_path(directory), source.system, True, like=source) as target:
            write_checkpoint(read_state, sequence, target)

    def ledger(self) -> list[Step]:
        """The steps that the store has taken, oldest first, as far back as its history reaches."""
        return self._engine.ledger.steps(self._holder.current().stack.manifest.step)

    def stats(self) -> dict[str, Any]:
        """The store's present shape, as plain data. `live_bytes` and `live_keys` are estimates.

        `sizes` and `live_bytes` count a value in a table as it is stored, so after compression.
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
        """Flush, end every scan and snapshot, and release the lock. A second call does nothing."""
        with events.delivered():
            self._engine.close(flush=True)

    def __enter__(self) -> Self:
        self._holder.current()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C should not wait for a merge. The log has what is not flushed.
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
