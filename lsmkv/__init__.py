"""A small LSM key-value store whose merges match the Bigtable merge compaction model.

`open` returns a `Store`, which is an ordered mapping from bytes to bytes in a folder.

>>> with lsmkv.open("fruit") as store:
...     store[b"pear"] = b"green"
...     store[b"apple"] = b"red"
...     list(store.scan())
[(b'apple', b'red'), (b'pear', b'green')]

A wrong argument raises TypeError or ValueError, and the store's own errors derive from `Error`.

compiled: whether the engine runs as compiled code. If not, it is slower and writes the same files.
"""

from lsmkv._engine.accounting.ledger import Step
from lsmkv._engine.raw.buffer import COMPILED as compiled
from lsmkv._errors import (
    ClosedError,
    CorruptionError,
    Error,
    LockedError,
    PolicyError,
    ReadOnlyError,
    StorageError,
    VersionError,
)
from lsmkv._store.batch import Batch
from lsmkv._store.codec import Codec
from lsmkv._store.objects import ObjectBatch, Objects, ObjectSnapshot
from lsmkv._store.opening import open
from lsmkv._store.prefixed import Prefixed, PrefixedBatch, PrefixedSnapshot
from lsmkv._store.snapshot import Snapshot
from lsmkv._store.store import Store
from lsmkv._store.transaction import Transaction

__version__ = "0.4.0"

__all__ = [
    "Batch",
    "ClosedError",
    "Codec",
    "CorruptionError",
    "Error",
    "LockedError",
    "ObjectBatch",
    "ObjectSnapshot",
    "Objects",
    "PolicyError",
    "Prefixed",
    "PrefixedBatch",
    "PrefixedSnapshot",
    "ReadOnlyError",
    "Snapshot",
    "Step",
    "StorageError",
    "Store",
    "Transaction",
    "VersionError",
    "compiled",
    "open",
]
