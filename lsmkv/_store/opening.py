"""`lsmkv.open`."""

from functools import partial
from typing import Literal

import compaction
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory, MissingFileError
from lsmkv._engine.engine import ReadOnlyEngine, WritableEngine
from lsmkv._engine.options import Options, checked_flag
from lsmkv._engine.policies import as_policy
from lsmkv._engine.recovery import no_store
from lsmkv._store.store import PathLike, Store, checked_path


def open(
    path: PathLike,
    policy: str | compaction.Policy | None = None,
    *,
    memtable_bytes: int = 16 << 20,
    sync: bool = False,
    background: bool = True,
    read_only: bool = False,
    create: bool = True,
    bloom_bits: int = 10,
    read_mode: Literal["mmap", "pread"] = "mmap",
    read_cost: float | Literal["measured"] = 4096,
    max_space: float | None = None,
    timeout: float = 0,
    compression: Literal["zstd", "none"] | None = None,
    max_files: int | None = None,
) -> Store:
    """Open the store in the folder `path`, and return it as a `Store`.

    policy: a spec such as "brb:k=5", or a policy object. None keeps the stored one,
        which for a new store is "auto".
    memtable_bytes: how many bytes of keys and values are written between flushes.
    sync: make each write survive a power loss, and not only the death of the process.
    background: go on writing during merges. False waits for each, so that runs repeat exactly.
    read_only: take no lock and change nothing on disk. It works beside a live writer.
    create: make the store, and its folder, if there is none. A read-only store never does.
    bloom_bits: Bloom filter bits per key in new tables. 0 writes no filter of any kind.
    read_mode: "mmap", or "pread", which maps nothing and makes system calls instead.
    read_cost: how many merged bytes cost as much as one read's search of one file. Only a policy
        that weighs reads uses it. With "measured", the store times its own reads and merges.
    max_space: merge everything when the files pass this multiple of the live data, such as 2.0.
    timeout: how many seconds to wait for another writer to close the store.
    compression: "zstd" compresses new values, and "none" does not. None keeps the stored choice.
    max_files: the most tables that a read may meet, the inputs of a running merge included.
        None means 2k for a policy with the depth bound k, and otherwise no limit.

    Only the policy and the compression are stored. Close the store, or use it in a `with` block.

    Raises TypeError or ValueError for a bad argument, LockedError if another writer has the store
    open, and StorageError if the system refuses. That is a FileNotFoundError too if there is no
    store and none may be made. Raises CorruptionError for a damaged store, VersionError for one
    from a newer release, and PolicyError if its stored policy is not installed.

    >>> with lsmkv.open("prices", "brb:k=5") as writer:
    ...     writer[b"tea"] = b"3"
    >>> with lsmkv.open("prices", read_only=True) as reader:
    ...     reader[b"tea"], reader.policy
    (b'3', 'brb:k=5')
    """
    options = Options(
        memtable_bytes,
        sync,
        background,
        bloom_bits,
        read_mode,
        read_cost,
        max_space,
        timeout,
        compression,
        max_files,
    ).checked()
    read_only = checked_flag("read_only", read_only)
    create = checked_flag("create", create) and not read_only
    chosen = None if policy is None else as_policy(policy)
    directory = open_folder(path, create)
    try:
        if read_only:
            reopen = partial(open, directory.path, read_only=True, read_mode=read_mode)
            return Store(ReadOnlyEngine(directory, options), reopen)
        return Store(WritableEngine(directory, options, chosen, create), None)
    except BaseException:
        directory.close()
        raise


def open_folder(path: PathLike, create: bool = False) -> Directory:
    """Open a store's folder, without taking its lock or reading its files."""
    path = checked_path(path)
    try:
        return Directory(path, system.FileSystem(), create)
    except MissingFileError:
        if create:
            raise
        raise no_store(path) from None
