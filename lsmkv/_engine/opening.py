"""Taking over a store's folder for writing: the lock, recovery, and tidying up after a crash."""

import gc
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import compaction
from lsmkv._engine import events, policies, recovery
from lsmkv._engine.accounting.ledger import SKETCHES_NAME
from lsmkv._engine.disk.files import INGEST_NAME, Directory
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.disk.manifest import Manifest, keep_reserve, write_manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadState
from lsmkv._errors import LockedError, StorageError

_DROPPED_STORE_SECONDS = 2


class Unclosed(NamedTuple):
    """A store that this process has opened for writing, and has not closed."""

    writer: "weakref.ref[object]"  # it is dead once the program has dropped the store
    stop: Callable[[], None]


unclosed: dict[recovery.Identity, Unclosed] = {}  # by folder


def lock_folder(directory: Directory, timeout: float) -> WriterLock:
    """Take the writer's lock, if need be from a store that was dropped without `close`."""
    if directory.identity in unclosed:
        with suppress(LockedError):
            return WriterLock(directory)
        if _stop_dropped_store(directory):  # its thread may still be closing its files
            timeout = max(timeout, _DROPPED_STORE_SECONDS)
    return WriterLock(directory, timeout=timeout)


def recover(
    directory: Directory, lock: WriterLock, options: Options, policy: compaction.Policy | None
) -> tuple[ReadState, compaction.Policy]:
    """Create the store or replay its WALs, and return what it holds and the policy to use.

    The replayed memtables are sealed, because a WAL that another process has left is not continued.
    """
    if not recovery.has_store(directory):
        policy = policy or compaction.policy(policies.DEFAULT_SPEC)
        directory.sync_path()
        write_manifest(directory, Manifest(policy.spec))
    stack, memtables, debris = recovery.Recovery(options.mapped).read(directory)
    policy = policy or policies.stored_policy(stack.manifest, directory.path)
    directory.sync()  # the last writer may have died before its manifest was durable
    directory.discard([*recovery.garbage(directory, stack.manifest), INGEST_NAME])
    lock.empty_file()
    with suppress(StorageError):  # a full disk may still be read
        _make_reserve(directory)
    for part in debris:
        recovery.set_aside(directory, part)
    if memtables:
        keys = sum([memtable.count() for memtable in memtables])
        events.info(
            directory.path,
            f"was not closed: recovered {keys:,} records from {len(memtables)} write-ahead logs, "
            f"and set aside {sum([len(part.data) for part in debris]):,} bytes that were torn",
        )
    active = Memtable(memtables[-1].number + 1 if memtables else stack.manifest.first_log)
    return ReadState(active, tuple(reversed(memtables)), stack), policy


def _make_reserve(directory: Directory) -> None:
    """Make the reserve that an older release has not left, if need be in the sketches' space."""
    try:
        keep_reserve(directory)
    except StorageError:
        directory.discard(generations(SKETCHES_NAME))
        keep_reserve(directory)


def _stop_dropped_store(directory: Directory) -> bool:
    """Stop the worker of a dropped store, which keeps the lock. Returns whether it was dropped."""
    store = unclosed.get(directory.identity)
    if store is None:
        return False
    if store.writer() is not None:
        gc.collect()  # the store may be garbage in a cycle
    if store.writer() is not None:
        return False
    store.stop()
    unclosed.pop(directory.identity, None)
    return True
