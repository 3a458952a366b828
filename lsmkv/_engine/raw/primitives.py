"""The byte operations that the compiled modules are written over, as Python.

primitives.h has the same functions as C inlines. There they check nothing, so a caller must check
every offset and size that came from a file. Integers are little-endian.
"""

import mmap
import os
import struct
import sys
import time
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from xxhash import xxh64_intdigest

if sys.platform == "win32":
    from lsmkv._engine.raw import kernel32 as _calls
else:
    _calls = os

# A pointer in C. Here, the bytes, bytearray or mmap that it would point into.
Bytes: TypeAlias = Any

_ADVICE_BYTES = 128 << 10  # Linux may ignore the rest of a longer range


def load32(data: Bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")


def load64(data: Bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 8], "little")


def store32(data: Bytes, at: int, number: int) -> None:
    struct.pack_into("<I", data, at, number & 0xFFFFFFFF)


def store64(data: Bytes, at: int, number: int) -> None:
    struct.pack_into("<Q", data, at, number)


def low32(number: int) -> int:
    """Cython would compute with this mask in Python integers, as it does not fit a C int."""
    return number & 0xFFFFFFFF


def spread(hashed: int, count: int) -> int:
    """A place among `count`, chosen by the top half of a hash."""
    return ((hashed >> 32) * count) >> 32


def filter_bits(hashed: int) -> int:
    """A word with up to five bits set, each chosen by six of the low 30 bits of a hash."""
    return sum({1 << (hashed >> shift & 63) for shift in range(0, 30, 6)})


def prefetch(data: Bytes, at: int, size: int) -> None:
    """Start to load bytes into the processor's cache. Any offset is safe."""


def prefetch_run(data: Bytes, at: int, size: int) -> None:
    """`prefetch` into the second-level cache only, which is quicker for many lines at once."""


def zero(data: Bytes, at: int, size: int) -> None:
    data[at : at + size] = bytes(size)


def copy(to: Bytes, to_at: int, source: Bytes, source_at: int, size: int) -> None:
    to[to_at : to_at + size] = source[source_at : source_at + size]


def shared_prefix(a: Bytes, a_at: int, b: Bytes, b_at: int, size: int) -> int:
    """How many of the next `size` bytes are equal before the first that differs."""
    difference = int.from_bytes(a[a_at : a_at + size]) ^ int.from_bytes(b[b_at : b_at + size])
    return size - (difference.bit_length() + 7) // 8


def compare(a: Bytes, a_at: int, a_size: int, b: Bytes, b_at: int, b_size: int) -> int:
    """Negative, zero or positive as the first string sorts before, with or after the second."""
    first, second = a[a_at : a_at + a_size], b[b_at : b_at + b_size]
    return -1 if first < second else int(first != second)


def head(data: Bytes, at: int, size: int) -> int:
    """A string's first eight bytes as a number that sorts as they do. `size` may be negative."""
    return int.from_bytes(data[at : at + max(0, min(size, 8))].ljust(8, b"\0"))


def xxh64(data: Bytes, at: int, size: int, seed: int) -> int:
    return xxh64_intdigest(data[at : at + size], seed)


def address(owner: bytes) -> Bytes:
    """Point at `owner`, which the caller must keep alive."""
    return owner


def mapped_address(mapping: mmap.mmap) -> Bytes:
    """Point at `mapping`, which the caller must keep alive and open."""
    return mapping


def to_bytes(data: Bytes, at: int, size: int) -> bytes:
    return bytes(data[at : at + size])


def no_memory() -> Bytes:
    """What to give `resize` first."""
    return bytearray()


def resize(data: Bytes, size: int) -> Bytes:
    """Grow memory, keeping its content. Old pointers into it become invalid."""
    return data + bytes(size - len(data))


def release(memory: object) -> None:
    """Free what `resize` or `new_entries` gave."""


class Entry(NamedTuple):
    """One write to a memtable. It does not own its key and value."""

    key: Bytes
    value: Bytes
    key_size: int
    value_size: int
    previous: int  # the number of the key's version before this one, or -1
    hashed: int  # 32 bits of the key's hash


new_entry = Entry


def new_entries(count: int) -> list[Entry]:
    """An array whose items are not set."""
    return [Entry(b"", b"", 0, 0, -1, 0)] * count


def prefetch_entry(entries: list[Entry], number: int) -> None:
    """As `prefetch`."""


def sort_entries(entries: list[Entry], numbers: Bytes, count: int) -> None:
    """Sort an array of 32-bit numbers by the keys of the versions that they name."""
    layout = struct.Struct(f"<{count}I")
    ordered = sorted(layout.unpack_from(numbers), key=lambda number: entries[number].key)
    layout.pack_into(numbers, 0, *ordered)


def read_at(descriptor: int, data: Bytes, at: int, size: int, offset: int) -> int:
    """One pread, without the GIL. Returns the count of bytes, or minus the error number."""
    try:
        return _calls.preadv(descriptor, [memoryview(data)[at : at + size]], offset)
    except OSError as error:
        return -(error.errno or 1)


def is_cached(mapping: Bytes, at: int, size: int) -> bool:
    """Whether part of a mapping is in memory. Yes if that is unknown, as it always is here."""
    return True


def ask_for(mapping: Bytes, at: int, size: int) -> None:
    """Have the system start to read part of a mapping."""
    with suppress(OSError, AttributeError, ValueError):  # refused, unknown, or past the end
        for start in range(at - at % mmap.PAGESIZE, at + size, _ADVICE_BYTES):
            mapping.madvise(mmap.MADV_WILLNEED, start, min(_ADVICE_BYTES, at + size - start))


def ask_file_for(descriptor: int, at: int, size: int) -> None:
    """Have the system start to read part of a file, where it takes such advice."""
    with suppress(OSError, AttributeError):
        for start in range(at, at + size, _ADVICE_BYTES):
            length = min(_ADVICE_BYTES, at + size - start)
            os.posix_fadvise(descriptor, start, length, os.POSIX_FADV_WILLNEED)


def wait_for(mapping: Bytes, at: int, size: int, asked_at: int, asked_size: int) -> None:
    """Ask for a range, and wait without the GIL until the part at `at` can be read."""
    ask_for(mapping, asked_at, asked_size)


def stream(mapping: Bytes, at: int, size: int, around: int, around_size: int, wait: bool) -> None:
    """Touch a range with the system's readahead turned on for the whole pages around it.

    If `wait`, it releases the GIL.
    """
    ask_for(mapping, at, size)


def let_go(mapping: Bytes, at: int, size: int) -> None:
    """Take whole pages of a mapping out of the process's resident set. They stay cached."""
    with suppress(OSError):
        mapping.madvise(mmap.MADV_DONTNEED, at, size)


def set_readahead(descriptor: int, on: bool) -> None:
    """Turn the system's readahead on or off for a file's read calls."""
    with suppress(OSError, AttributeError):  # macOS has no such call
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_NORMAL if on else os.POSIX_FADV_RANDOM)


def write_at(descriptor: int, data: Bytes, at: int, size: int, offset: int) -> int:
    """One pwrite. Returns the count of bytes, or minus the error number."""
    try:
        return _calls.pwrite(descriptor, memoryview(data)[at : at + size], offset)
    except OSError as error:
        return -(error.errno or 1)


def write_back(descriptor: int, offset: int, size: int, wait: bool) -> int:
    """Send part of a file to the disk early, where the system can. This is no promise of safety.

    Returns zero, or minus the error number.
    """
    return 0


def nanoseconds() -> int:
    """A monotonic clock."""
    return time.monotonic_ns()
