"""A compressed value, and the library that is loaded only when there is one.

    | dictionary's number: u8 | a zstd frame that states its size, less its magic number |

A table holds the dictionaries that its values name. Within a stack, a number has one meaning.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

MAGIC = b"\x28\xb5\x2f\xfd"

_LARGEST_VALUE = 256 << 20
_MAX_EXPANSION = 1 << 15  # a block of 128 KiB takes at least 4 bytes

# What the batch calls raise in zstandard's builds for the system's zstd, and in its cffi back end.
_NO_BATCH_CALLS = (AttributeError, NotImplementedError)


def library() -> Any:
    """Import zstandard, or raise ModuleNotFoundError with advice."""
    try:
        return import_module("zstandard")
    except ModuleNotFoundError as error:
        problem = 'compression="zstd" needs the package zstandard: pip install zstandard'
        raise ModuleNotFoundError(problem, name="zstandard") from error


def new_decompressor(dictionary: bytes) -> Any:
    """Make a context for `dictionary`, which may be empty. One thread at a time may use it."""
    zstd = library()
    return zstd.ZstdDecompressor(zstd.ZstdCompressionDict(dictionary) if dictionary else None)


def compress_each(compressor: Any, values: list[bytes], threads: int) -> Sequence[Any]:
    """A buffer with a frame for each value, from one call without the GIL where that exists."""
    try:
        return compressor.multi_compress_to_buffer(values, threads=threads)  # type: ignore[no-any-return]
    except _NO_BATCH_CALLS:
        return [memoryview(compressor.compress(value)) for value in values]


def decompress_each(dictionary: bytes, frames: list[bytes]) -> Sequence[Any]:
    """The reverse of `compress_each`. The frames' sizes must have been checked."""
    decompressor = new_decompressor(dictionary)
    try:
        return decompressor.multi_decompress_to_buffer(frames)  # type: ignore[no-any-return]
    except _NO_BATCH_CALLS:
        return [memoryview(decompressor.decompress(frame)) for frame in frames]


def checked_size(zstd: Any, frame: bytes) -> int:
    """The size that a frame states, which decompressing allocates. ZstdError if no value has it."""
    size: int = zstd.frame_content_size(frame)
    if not 0 < size <= min(_LARGEST_VALUE, _MAX_EXPANSION * len(frame)):
        raise zstd.ZstdError("a frame states an impossible size")
    return size
