"""Two accounts of a store's I/O that use none of its counters: the kernel's, and the files' own."""

import contextlib
import mmap
import os
import struct
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import lsmkv
from lsmkv._internals import FileSystem, directory_of

ALL_THREADS, THIS_THREAD = "self", "thread-self"

_KERNEL_COUNTERS = "/proc/{}/io"

# The table format, stated a second time so that the engine's own constants are not taken on trust.
_FILE_HEADER = 16
_FRAME_HEADER = struct.Struct("<8xIBx")
_DATA = 1
_DICTIONARY = 6
_PARTS = {2: "index", 3: "filter", 4: "index", 5: "framing", _DICTIONARY: "index"}

OVERHEADS = ("record_headers", "framing", "index", "filter")


class KernelMeter:
    """Sums the bytes written and the read calls between each `start` and `stop`.

    They are None where the system has no such counters.
    """

    def __init__(self, threads: str = ALL_THREADS) -> None:
        self.written_bytes: int | None = None
        self.read_calls: int | None = None
        self._threads = threads
        self._started: dict[str, int] | None = None

    def start(self) -> None:
        self._started = read_counters(self._threads)

    def stop(self) -> None:
        if (started := self._started) and (now := read_counters(self._threads)):
            self.written_bytes = (self.written_bytes or 0) + now["wchar"] - started["wchar"]
            calls = now["syscr"] - started["syscr"] - 1  # less `start`'s own
            self.read_calls = (self.read_calls or 0) + calls

    @contextlib.contextmanager
    def without_this_thread(self) -> Iterator[None]:
        """Leave out what the caller writes meanwhile, and go on counting the other threads."""
        caller = KernelMeter(THIS_THREAD)
        caller.start()
        yield
        caller.stop()
        if self._started:
            self._started["wchar"] += caller.written_bytes or 0

    def table_bytes(self, written: dict[str, int]) -> int | None:
        """What is left for tables, given the engine's count of the bytes for each kind of file."""
        others = sum(count for kind, count in written.items() if kind != "table")
        return None if self.written_bytes is None else self.written_bytes - others


def read_counters(threads: str = ALL_THREADS) -> dict[str, int] | None:
    if sys.platform != "linux":  # Wine shows Linux's file, which counts Wine's own calls too
        return None
    try:
        with open(_KERNEL_COUNTERS.format(threads), "rb", buffering=0) as file:
            fields = [line.split(": ") for line in file.read(4096).decode().splitlines()]
    except OSError:
        return None
    counters = {name: int(count) for name, count in fields}
    # Some sandboxes have the file and count nothing.
    return counters if counters.get("syscr") else None


def is_table(name: str) -> bool:
    return name.startswith("table-")


def table_sizes(folder: str) -> dict[str, int]:
    return {file.name: file.stat().st_size for file in os.scandir(folder) if is_table(file.name)}


class ScratchDisk(FileSystem):
    """Becomes the file system of a scratch store, which need not be `synced` unless it is timed."""

    def __init__(self, store: lsmkv.Store, synced: bool) -> None:
        self.directory = directory_of(store)
        self._synced = synced
        self._at_opening = Counter(self.directory.written)
        self.directory.system = self

    def sync(self, descriptor: int) -> None:
        if self._synced:
            super().sync(descriptor)

    def sync_directory(self, directory: int) -> None:
        if self._synced:
            super().sync_directory(directory)

    def rename(self, name: str, new_name: str, directory: int) -> None:
        if not self._synced:  # ext4 waits for the disk when a rename replaces a file
            with contextlib.suppress(FileNotFoundError):
                super().remove(new_name, directory)
        super().rename(name, new_name, directory)

    def written(self) -> dict[str, int]:
        """The engine's count of the bytes in its write calls since then, by kind of file."""
        return dict(Counter(self.directory.written) - self._at_opening)


class TableCensus(ScratchDisk):
    """Keeps each merged table until its bytes have been counted."""

    def __init__(self, store: lsmkv.Store, synced: bool) -> None:
        super().__init__(store, synced)
        self._tables: dict[str, Counter[str]] = {}
        self._folder = Path(store.path)

    def remove(self, name: str, directory: int) -> None:
        if is_table(name):
            self.rename(name, "spent-" + name, directory)
        else:
            super().remove(name, directory)

    def count_spent(self) -> None:
        for path in self._folder.glob("spent-*"):
            self._tables[path.name.removeprefix("spent-")] = count_table(path)
            path.unlink()

    def finish(self) -> list[Counter[str]]:
        """Every table that the store has written, in order."""
        self.count_spent()
        self._tables |= {path.name: count_table(path) for path in self._folder.glob("table-*")}
        return [counts for _, counts in sorted(self._tables.items())]


def count_table(path: Path) -> Counter[str]:
    """A table's `size` by the file system, and its `length` and OVERHEADS by walking through it."""
    counts = Counter(size=path.stat().st_size, framing=_FILE_HEADER)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = _FILE_HEADER
        while at < len(data):
            size, kind = _FRAME_HEADER.unpack_from(data, at)
            counts["framing"] += _FRAME_HEADER.size
            at += _FRAME_HEADER.size
            if kind == _DICTIONARY:
                counts["dictionary_frames"] += 1
            if kind == _DATA:
                _count_records(data[at : at + size], counts)
            else:
                counts[_PARTS[kind]] += size
            at += size
    return counts


def _count_records(block: bytes, counts: Counter[str]) -> None:
    headers = length = 0
    while (at := headers + length) < len(block):
        tagged_key_size, middle = _varint(block, at)
        value_size, end = _varint(block, middle)
        headers += end - at
        length += tagged_key_size // 4 + value_size
    counts["record_headers"] += headers
    counts["length"] += length


def _varint(data: bytes, at: int) -> tuple[int, int]:
    if data[at] < 128:
        return data[at], at + 1
    rest, end = _varint(data, at + 1)
    return data[at] - 128 + 128 * rest, end
