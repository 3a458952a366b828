"""Stream the lines that matter from log files, however they are packed, in the order of time."""

import heapq
import re
import warnings
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

from workloads.text.decoding import open_text

_BLOCK_CHARACTERS = 1 << 20
_TIME = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d)[-T ](\d\d):(\d\d):(\d\d)[.,]?(\d*)")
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


def blocks(path: Path) -> Iterator[str]:
    """The file's text in pieces of whole lines, up to any damage. A line of megabytes is split."""
    damage: list[str] = []
    for file in _files_in(path):
        try:
            text = open_text(file, on_damage=damage.append)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        text.reconfigure(errors="replace", newline=None)
        while block := text.read(_BLOCK_CHARACTERS):
            # Text that was pasted from a web page has no-break spaces.
            yield (block + text.readline(_BLOCK_CHARACTERS)).replace("\u00a0", " ")
    if damage:
        warnings.warn(f"{path} is read only in part: {damage[0]}", stacklevel=2)


def _files_in(path: Path) -> Iterator[IO[bytes]]:
    """The file itself, or the members of a zip file, as which Cassandra keeps its older logs."""
    with path.open("rb") as file:
        if not file.peek(4).startswith(b"PK\x03\x04"):
            yield file
            return
        # One that is damaged or encrypted is not a readable log.
        with suppress(zipfile.BadZipFile, RuntimeError), zipfile.ZipFile(file) as archive:
            yield from map(archive.open, sorted(archive.infolist(), key=lambda m: m.date_time))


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
