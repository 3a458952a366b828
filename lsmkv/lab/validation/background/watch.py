"""What happens in a background store, noted from outside its counters.

Timing decides which files each read meets, so no prediction can say. This notes the stack that
each read was given and the memtable that took its key, from which its probes follow.
"""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import lsmkv
from lsmkv._internals import MANIFEST_NAME, Manifest, read_manifest, read_state_of
from lsmkv.lab.validation.io_counts import ScratchDisk, is_table
from lsmkv.lab.validation.prediction import File, compressor_for
from lsmkv.lab.validation.recorder import Rows

_NO_MEMTABLE = -1  # older than all, so that a miss or a scan probes every file

_Answer = TypeVar("_Answer")


class CommitLog(ScratchDisk):
    """Notes each manifest that reaches the disk, and the size of each table that leaves it."""

    def __init__(self, store: lsmkv.Store, synced: bool) -> None:
        super().__init__(store, synced)
        self.manifests = [read_manifest(self.directory)]
        self.removed_bytes = 0

    def rename(self, name: str, new_name: str, directory: int) -> None:
        super().rename(name, new_name, directory)
        if new_name == MANIFEST_NAME:
            self.manifests.append(read_manifest(self.directory))

    def remove(self, name: str, directory: int) -> None:
        if is_table(name):
            self.removed_bytes += self.status(name, directory).st_size
        super().remove(name, directory)


class WatchedStore:
    """A store for a `Recorder`, which passes each operation on and notes where it went."""

    def __init__(self, store: lsmkv.Store, compression: str | None) -> None:
        self.flushes: list[tuple[int, File]] = []
        """Each sealed memtable's number and records."""
        self.reads = Counter[tuple[int, int, int]]()
        """By the step and the number of tables that they met, and the memtable with their key."""
        self.unsure = Counter[int]()
        """By step, the reads during which the stack changed."""
        self._store = store
        self._compressor = compressor_for(compression)
        self._memtable: dict[bytes, bytes | None] = {}
        self._number = read_state_of(self._store).active.number
        self._memtable_of: dict[bytes, int] = {}

    def manifest(self) -> Manifest:
        """The one that reads are given now."""
        return read_state_of(self._store).stack.manifest

    def put(self, key: bytes, value: bytes) -> None:
        self._store.put(key, value)
        self._note_write(key, value)

    def delete(self, key: bytes) -> None:
        self._store.delete(key)
        self._note_write(key, None)

    def get(self, key: bytes) -> bytes | None:
        return self._read(lambda: self._store.get(key), self._memtable_of.get(key, _NO_MEMTABLE))

    def scan(self, start: bytes, stop: bytes | None, *, limit: int, reverse: bool) -> Rows:
        return self._read(lambda: list(self._store.scan(start, stop, None, reverse, limit)))

    def flush(self) -> None:
        self._store.flush()
        self._note_seal()

    def _note_write(self, key: bytes, value: bytes | None) -> None:
        self._memtable.pop(key, None)
        self._memtable[key] = value
        self._memtable_of[key] = self._number
        self._note_seal()

    def _note_seal(self) -> None:
        if (number := read_state_of(self._store).active.number) != self._number:
            self.flushes.append((self._number, File(self._memtable, self._compressor)))
            self._memtable, self._number = {}, number

    def _read(self, read: Callable[[], _Answer], memtable: int = _NO_MEMTABLE) -> _Answer:
        before = self.manifest()
        answer = read()
        after = self.manifest()
        if after is not before:
            self.unsure.update(range(before.step, after.step + 1))
        elif memtable < before.first_log:
            self.reads[before.step, len(before.tables), memtable] += 1
        return answer
