"""What a store writes and keeps, by the kernel's counts, so that every store is measured alike."""

import contextlib
import os
import tempfile
from pathlib import Path

from lsmkv.lab.validation.io_counts import read_counters

_PROBE_BYTES = 64 << 10


class WriteMeter:
    """The bytes that all threads of this process write to files under `folder`.

    `counter` is the field of /proc/self/io in use, or None if neither counts. "write_bytes" grows
    whenever a clean page of a file is changed, by a call or through a mapping. Where the file
    system keeps no such count, as tmpfs does not, "wchar" has the bytes of write calls alone,
    which will not do for a store that `maps_writes`.
    """

    def __init__(self, folder: Path, maps_writes: bool) -> None:
        before = read_counters() or {}
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(bytes(_PROBE_BYTES))
        after = read_counters() or {}
        names = ["write_bytes"] if maps_writes else ["write_bytes", "wchar"]
        counting = (
            name for name in names if after.get(name, 0) - before.get(name, 0) >= _PROBE_BYTES
        )
        self.counter = next(counting, None)

    def read(self) -> int:
        return (read_counters() or {})[self.counter] if self.counter else 0


def disk_bytes(folder: Path) -> int:
    """The space that its files take, which for a sparse file is less than its size."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                status = os.lstat(Path(parent, name))
                # Windows counts no blocks.
                total += status.st_blocks * 512 if hasattr(status, "st_blocks") else status.st_size
    return total
