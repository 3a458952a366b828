"""All that the commands and the lab use of the store beyond its public names. It is private too."""

from lsmkv._engine.disk.files import MANIFEST_NAME, Directory
from lsmkv._engine.disk.manifest import Manifest, read_manifest
from lsmkv._engine.disk.system import FileSystem
from lsmkv._engine.policies import reads_for_step
from lsmkv._engine.raw.arguments import checked_key, checked_value
from lsmkv._engine.read.read_state import ReadState
from lsmkv._engine.table_build.compressor import SHORTEST_VALUE, Compressor
from lsmkv._store.codec import Msgpack, decode_key, encode_key, hashable
from lsmkv._store.opening import open_folder
from lsmkv._store.store import Store, checked_path

__all__ = [
    "MANIFEST_NAME",
    "SHORTEST_VALUE",
    "Compressor",
    "FileSystem",
    "Manifest",
    "Msgpack",
    "checked_key",
    "checked_path",
    "checked_value",
    "decode_key",
    "directory_of",
    "encode_key",
    "hashable",
    "open_folder",
    "read_manifest",
    "read_state_of",
    "reads_for_step",
    "sketches_of",
]


def directory_of(store: Store) -> Directory:
    return store._engine.directory


def read_state_of(store: Store) -> ReadState:
    """The memtables and tables that a read would meet now."""
    return store._engine.holder.current()


def sketches_of(store: Store) -> dict[int, tuple[int, bytes]]:
    """Each flush's sample of keys, by step number."""
    return store._engine.ledger.sketches()
