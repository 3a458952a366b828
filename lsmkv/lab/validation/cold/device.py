"""The kernel's count of the bytes to and from the device, and a way to empty its cache."""

import os
import tempfile
from collections import Counter

from lsmkv.lab.validation.io_counts import is_table, read_counters

_TRIAL_BYTES = 64 << 10


def device_bytes() -> Counter[str]:
    """This process's `read_bytes` and `write_bytes`, which are 0 where nothing counts them."""
    counters = read_counters() or {}
    return Counter({name: counters.get(name, 0) for name in ("read_bytes", "write_bytes")})


def is_counted() -> bool:
    """Whether a temporary file can be evicted and its bytes counted. On tmpfs it cannot."""
    if not hasattr(os, "posix_fadvise"):
        return False
    before = device_bytes()
    with tempfile.TemporaryFile(prefix="lsmkv-", buffering=0) as file:
        file.write(os.urandom(_TRIAL_BYTES))
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        os.pread(file.fileno(), _TRIAL_BYTES, 0)
    counted = device_bytes() - before
    return all(counted[name] >= _TRIAL_BYTES for name in before)


def evict_tables(folder: str) -> None:
    """Only clean pages that nobody has mapped will go: use pread, and sync the tables."""
    for name in filter(is_table, os.listdir(folder)):
        descriptor = os.open(f"{folder}/{name}", os.O_RDONLY)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(descriptor)
