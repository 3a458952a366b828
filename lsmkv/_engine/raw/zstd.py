"""A compressed value, and the library that is loaded only when there is one.

    | dictionary's number: u8 | a zstd frame that states its size, less its magic number |

A table holds the dictionaries that its values name. Within a stack, a number has one meaning.
"""

from importlib import import_module
from typing import Any

MAGIC = b"\x28\xb5\x2f\xfd"

_LARGEST_VALUE = 256 << 20
_MOST_EXPANSION = 1 << 15  # a block of 128 KiB takes at least 4 bytes


def library() -> Any:
    try:
        return import_module("zstandard")
    except ModuleNotFoundError as error:
        problem = 'compression="zstd" needs the package zstandard: pip install zstandard'
        raise ModuleNotFoundError(problem, name="zstandard") from error


def new_decompressor(dictionary: bytes) -> Any:
    """Only one thread at a time may use it."""
    zstd = library()
    return zstd.ZstdDecompressor(zstd.ZstdCompressionDict(dictionary) if dictionary else None)


def checked_size(zstd: Any, frame: bytes) -> int:
    """The size that a frame states, which decompressing allocates. ZstdError if no value has it."""
    size: int = zstd.frame_content_size(frame)
    if not 0 < size <= min(_LARGEST_VALUE, _MOST_EXPANSION * len(frame)):
        raise zstd.ZstdError("a frame states an impossible size")
    return size
