"""Stream the lines that matter from log files, however they are packed, in the order of time."""

import bz2
import gzip
import heapq
import io
import json
import lzma
import re
import warnings
import zipfile
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

_BLOCK_CHARACTERS = 1 << 20
_TIME = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d)[-T ](\d\d):(\d\d):(\d\d)[.,]?(\d*)")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TELLING_CHARACTERS = 300  # Lines that agree this far are the same line.

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Recent(OrderedDict[_Key, _Value]):
    """A dict that forgets its oldest entries, so that no log can make it grow without limit."""

    def __init__(self, most: int = 20_000) -> None:
        super().__init__()
        self._most = most

    def __setitem__(self, key: _Key, value: _Value) -> None:
        super().__setitem__(key, value)
        if len(self) > self._most:
            self.popitem(last=False)


class _UpToDamage(io.RawIOBase):
    """The bytes of several streams in turn, each as far as it can be unpacked."""

    def __init__(self, streams: Iterator[Any]) -> None:
        self._streams = streams
        self._stream = next(streams, None)
        self.damage: Exception | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._stream:
            try:
                if data := self._stream.read1(len(buffer)):
                    buffer[: len(data)] = data
                    return len(data)
            except _DAMAGE as error:
                self.damage = error
            self._stream = next(self._streams, None)
        return 0


def _streams(path: Path, stack: ExitStack) -> Iterator[Any]:
    file = stack.enter_context(path.open("rb"))
    start = file.peek(8)
    if not start.startswith(b"PK\x03\x04"):
        unpack = next((how for magic, how in _UNPACKERS.items() if start.startswith(magic)), None)
        yield stack.enter_context(unpack(file)) if unpack else file
        return
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        for member in sorted(archive.infolist(), key=lambda member: member.date_time):
            yield stack.enter_context(archive.open(member))
    except (zipfile.BadZipFile, RuntimeError):  # Damaged or encrypted, so not a readable log.
        return


def blocks(path: Path) -> Iterator[str]:
    """The file's text in pieces of whole lines. A line of megabytes is split."""
    with ExitStack() as stack:
        source = _UpToDamage(_streams(path, stack))
        data = io.BufferedReader(source, _BLOCK_CHARACTERS)
        encoding = json.detect_encoding(data.peek(4)[:4])
        text = io.TextIOWrapper(data, encoding, errors="replace")
        while block := text.read(_BLOCK_CHARACTERS):
            # Text that was pasted from a web page has no-break spaces.
            yield (block + text.readline(_BLOCK_CHARACTERS)).replace("\u00a0", " ")
        if source.damage:
            warnings.warn(f"{path} is read only in part: {source.damage}", stacklevel=2)


class MarkedLines:
    """The lines that hold any of the markers, each once even if the files overlap."""

    def __init__(self, paths: Sequence[Path], markers: Sequence[str]) -> None:
        self._paths, self._markers = paths, markers
        self.total = 0
        self.repeated = 0

    def __iter__(self) -> Iterator[str]:
        if len(self._paths) == 1:
            yield from self._marked(self._paths[0])
            return
        seen: Recent[str, int] = Recent()
        files = [self._timed(number, path) for number, path in enumerate(self._paths)]
        for _, is_last, number, line in heapq.merge(*files):
            if not line:
                continue
            key = line[:_TELLING_CHARACTERS].rstrip()
            if is_last:  # It may be cut short here, and whole in a later copy of the log.
                key = next((whole for whole in reversed(seen) if whole.startswith(key)), key)
            if seen.get(key, number) == number:
                seen[key] = number
                yield line
            else:
                self.repeated += 1

    def _timed(self, number: int, path: Path) -> Iterator[tuple[str, bool, int, str]]:
        # A first item with no line keeps the file closed until its turn: there may be thousands.
        time = _time_in(next(blocks(path), ""))
        yield time, False, number, ""
        for line in self._marked(path):
            time = max(time, _time_in(line[:_TELLING_CHARACTERS]))
            yield time, not line.endswith("\n"), number, line

    def _marked(self, path: Path) -> Iterator[str]:
        for block in blocks(path):
            self.total += block.count("\n") + (not block.endswith("\n"))
            # Searching the block for each marker is many times quicker than testing each line.
            ends = {}
            for marker in self._markers:
                end = 0
                while (at := block.find(marker, end)) >= 0:
                    end = block.find("\n", at) + 1 or len(block)
                    ends[block.rfind("\n", 0, at) + 1] = end
            yield from [block[start : ends[start]] for start in sorted(ends)]


def _time_in(text: str) -> str:
    found = _TIME.search(text)
    return "".join(found.groups()) if found else ""
