"""The settings of an open store. Only `compression` is stored."""

import math
import operator
from typing import Any, Literal, NamedTuple

from lsmkv._engine.disk.manifest import COMPRESSIONS
from lsmkv._engine.raw import zstd


class Options(NamedTuple):
    """The arguments of `lsmkv.open` that the engine uses. That function explains each."""

    memtable_bytes: int
    sync: bool
    background: bool
    bloom_bits: int
    read_mode: str
    read_cost: float | Literal["measured"]
    max_space: float | None = None
    timeout: float = 0
    compression: str | None = None  # None keeps the store's own
    max_files: int | None = None

    @property
    def mapped(self) -> bool:
        return self.read_mode == "mmap"

    def checked(self) -> "Options":
        """Return the options in their plain types. Raises TypeError or ValueError for a bad one."""
        if self.read_mode not in ("mmap", "pread"):
            raise ValueError(f"read_mode must be 'mmap' or 'pread', not {self.read_mode!r}")
        if self.read_cost != "measured":
            _check_read_cost(self.read_cost)
        if self.max_space is not None and not _number("max_space", self.max_space) > 1:
            raise ValueError(f"max_space must be over 1, such as 2.0, not {self.max_space!r}")
        if not _number("timeout", self.timeout) >= 0:
            raise ValueError(f"timeout must be 0 or more seconds, not {self.timeout!r}")
        if self.compression not in (None, *COMPRESSIONS):
            raise ValueError(
                f"compression must be 'zstd', 'none' or None, not {self.compression!r}"
            )
        if self.compression == "zstd":
            zstd.library()  # if it is missing, say so before anything is created
        max_files = self.max_files
        if max_files is not None:
            max_files = _whole_number("max_files", max_files, 1, 1 << 20)
        return self._replace(
            max_files=max_files,
            memtable_bytes=_whole_number("memtable_bytes", self.memtable_bytes, 1, 1 << 40),
            bloom_bits=_whole_number("bloom_bits", self.bloom_bits, 0, 64),
            sync=checked_flag("sync", self.sync),
            background=checked_flag("background", self.background),
        )


def checked_flag(name: str, value: object) -> bool:
    """Return `value` as a bool. It refuses a string such as "false", which would count as true."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _check_read_cost(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f'read_cost must be a number of bytes or "measured", not {value!r}')
    if not 0 <= value <= math.ldexp(1, 40):
        raise ValueError(f"read_cost must be from 0 to 2**40 bytes, not {value!r}")


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return value


def _whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, not {value}")
    return operator.index(value)
