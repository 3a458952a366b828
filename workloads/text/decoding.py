"""A stream of bytes as text, however it was encoded and compressed. Only the standard library."""

import codecs
import importlib
import io
import json
import re
from typing import IO, Any

_UNDECODED = re.compile("[\ud800-\udfff]")
_HEAD_BYTES = 10

# The first bytes of each kind of file, and the module that opens it.
_COMPRESSED = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a workbook or a zip file; save it as CSV, or unzip it",
    rb"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it with zstd -d",
    rb"PAR1\x15": "a Parquet file; save it as CSV or JSON Lines",
    rb"SQLite for": "an SQLite database; export its table as CSV",
}


def open_text(source: IO[bytes], encoding: str | None = None) -> IO[str]:
    """The text of a file or a pipe, with "\\n" for every line ending. `source` is left open.

    gzip, bzip2 and xz are unpacked. UTF-8, UTF-16 and UTF-32 are recognized, and `encoding` is
    for a file that is none of those. A byte that is not valid becomes a lone surrogate, which
    `is_undecoded` finds, so that the caller can name its line. Other faults raise ValueError.
    """
    head = source.read(_HEAD_BYTES)
    stream = io.BufferedReader(Rejoined(head, source))
    for magic, module in _COMPRESSED.items():
        if re.match(magic, head):
            unpacked: Any = _Unpacked(importlib.import_module(module).open(stream))
            head = unpacked.read(_HEAD_BYTES)
            stream = io.BufferedReader(Rejoined(head, unpacked))
            break
    for magic, what in _NOT_TEXT.items():
        if re.match(magic, head):
            raise ValueError(f"it is {what}")
    detected = json.detect_encoding(head)
    try:
        name = codecs.lookup(encoding if encoding and detected == "utf-8" else detected).name
        wide = name.startswith(("utf-16", "utf-32"))
        return io.TextIOWrapper(stream, name, "surrogatepass" if wide else "surrogateescape")
    except LookupError:
        raise ValueError(f"there is no text encoding named {encoding!r}") from None


def is_undecoded(text: str) -> bool:
    """Whether text from `open_text` holds bytes that were not valid in its encoding."""
    return not text.isascii() and _UNDECODED.search(text) is not None


class Rejoined(io.RawIOBase):
    """A stream with its first bytes put back. A pipe cannot seek, and may peek too few."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head = memoryview(head)
        self._read = getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = len(buffer)
        data, self._head = self._head[:size] or self._read(size), self._head[size:]
        buffer[: len(data)] = data
        return len(data)


class _Unpacked:
    """Each decompressor has errors of its own. This gives them one type."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._checked(self._file.read, size)

    def read1(self, size: int) -> bytes:
        return self._checked(self._file.read1, size)

    def _checked(self, read: Any, size: int) -> bytes:
        try:
            return bytes(read(size))
        except Exception as error:
            raise ValueError(f"the compressed file is cut short or damaged: {error}") from None
