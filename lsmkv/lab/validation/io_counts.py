"""Two accounts of a store's I/O that use none of its counters: the kernel's, and the files' own."""

import mmap
import os
import struct
from collections import Counter
from pathlib import Path

from lsmkv._engine.disk.files import numbered_name, numbers_in
from lsmkv._engine.disk.system import FileSystem

_KERNEL_COUNTERS = "/proc/self/io"

# The table format, stated a second time so that the engine's own constants are not taken on trust.
_FILE_HEADER = 16
_FRAME_HEADER = struct.Struct("<8xIBx")
_DATA = 1
_DICTIONARY = 6
_PARTS = {2: "index", 3: "filter", 4: "index", 5: "framing", _DICTIONARY: "index"}

OVERHEADS = ("record_headers", "framing", "index", "filter")


class KernelMeter:
    """Sums the bytes written and read calls of all threads, between each `start` and `stop`."""

    def __init__(self) -> None:
        self.counts: dict[str, int] | None = None
        """None where the system has no such counters."""
        self._started: dict[str, int] | None = None

    def start(self) -> None:
        self._started = read_counters()

    def stop(self) -> None:
        if (started := self._started) and (now := read_counters()):
            counts = self.counts = self.counts or {"written_bytes": 0, "read_calls": 0}
            counts["written_bytes"] += now["wchar"] - started["wchar"]
            counts["read_calls"] += now["syscr"] - started["syscr"] - 1  # less `start`'s own


def read_counters() -> dict[str, int] | None:
    try:
        with open(_KERNEL_COUNTERS, "rb", buffering=0) as file:
            fields = [line.split(": ") for line in file.read(4096).decode().splitlines()]
    except OSError:
        return None
    counters = {name: int(count) for name, count in fields}
    # Some sandboxes have the file and count nothing.
    return counters if counters.get("syscr") else None


class Unsynced(FileSystem):
    """For a scratch store that is never timed."""

    def sync(self, descriptor: int) -> None:
        pass

    def sync_directory(self, directory: int) -> None:
        pass


class TableCensus(FileSystem):
    """A store's file system that keeps each merged table until its bytes have been counted."""

    def __init__(self, folder: Path) -> None:
        self.tables: dict[int, Counter[str]] = {}
        self._folder = folder

    def remove(self, name: str, directory: int) -> None:
        if numbers_in([name], "table"):
            self.rename(name, "spent-" + name, directory)
        else:
            super().remove(name, directory)

    def count_spent(self) -> None:
        for path in self._folder.glob("spent-*"):
            (number,) = numbers_in([path.name.removeprefix("spent-")], "table")
            self.tables[number] = count_table(path)
            path.unlink()

    def finish(self) -> list[Counter[str]]:
        """Every table that the store has written, in order."""
        self.count_spent()
        for number in numbers_in(os.listdir(self._folder), "table"):
            self.tables[number] = count_table(self._folder / numbered_name("table", number))
        return [counts for _, counts in sorted(self.tables.items())]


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
