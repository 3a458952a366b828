"""A stream of bytes as text, however it was encoded and compressed."""

import codecs
import importlib
import io
import json
import re
from collections.abc import Callable
from typing import IO, Any

# Joining files leaves a byte-order mark at the start of each, and DOS tools end one with Ctrl-Z.
MARKS = "\ufeff\x1a"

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


def open_text(
    source: Any, encoding: str | None = None, *, on_damage: Callable[[str], object] | None = None
) -> io.TextIOWrapper:
    """The text of a binary file or pipe, with its line ends as they are. `source` is left open.

    gzip, bzip2 and xz are unpacked. UTF-8, UTF-16 and UTF-32 are recognized, and `encoding` is
    for a file that is none of those. A byte that is not valid becomes a lone surrogate, which
    `is_undecoded` finds, so that the caller can name its line. Other faults raise ValueError,
    except that with `on_damage` the text ends where the file is damaged, and that is called.
    """
    stream = Stream(source, on_damage=on_damage)
    for magic, module in _COMPRESSED.items():
        if re.match(magic, stream.head(_HEAD_BYTES)):
            unpacked = importlib.import_module(module).open(io.BufferedReader(stream))
            stream = Stream(unpacked, on_damage=on_damage or _refuse_damage)
            break
    head = stream.head(_HEAD_BYTES)
    for magic, what in _NOT_TEXT.items():
        if re.match(magic, head):
            raise ValueError(f"it is {what}")
    detected = json.detect_encoding(head)
    try:
        name = codecs.lookup(encoding if encoding and detected == "utf-8" else detected).name
        errors = "surrogatepass" if name.startswith(("utf-16", "utf-32")) else "surrogateescape"
        return io.TextIOWrapper(io.BufferedReader(stream), name, errors, newline="")
    except LookupError:
        raise ValueError(f"there is no text encoding named {encoding!r}") from None


def first_text(data: bytes, length: int) -> str:
    """Up to `length` characters, with no marks. What is not UTF-8 is Latin-1, as it is to Java."""
    text = open_text(io.BytesIO(data)).read(length)
    if is_undecoded(text):
        text = text.encode(errors="surrogateescape").decode("latin-1")
    return text.replace("\ufeff", "").rstrip(MARKS)


def is_undecoded(text: str) -> bool:
    """Whether text from `open_text` holds bytes that were not valid in its encoding."""
    return not text.isascii() and _UNDECODED.search(text) is not None


class Stream(io.RawIOBase):
    """Bytes whose start can be looked at first. A pipe cannot seek, and may peek too few."""

    def __init__(self, file: IO[bytes], on_damage: Callable[[str], object] | None = None) -> None:
        self._read: Callable[[int], bytes] = getattr(file, "read1", file.read)
        self._on_damage = on_damage
        self._ahead = bytearray()

    def head(self, size: int) -> bytes:
        """The next `size` bytes, which stay unread."""
        while len(self._ahead) < size and self._fetch(size - len(self._ahead)):
            pass
        return bytes(self._ahead[:size])

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), len(self._ahead) or self._fetch(len(buffer)))
        buffer[:count] = self._ahead[:count]
        del self._ahead[:count]
        return count

    def _fetch(self, size: int) -> int:
        try:
            data = self._read(size)
        except Exception as error:  # each decompressor has errors of its own
            if not self._on_damage:
                raise
            self._on_damage(str(error))
            data, self._read = b"", io.BytesIO().read
        self._ahead += data
        return len(data)


def _refuse_damage(problem: str) -> None:
    raise ValueError(f"the compressed file is cut short or damaged: {problem}")
