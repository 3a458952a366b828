"""Readings from the kernel and the clock that the benchmarks share. Linux only."""

import mmap
import os
import time
from pathlib import Path

import numpy as np


def _field(file, name):
    line = next(line for line in Path(file).read_text().splitlines() if line.startswith(name + ":"))
    return int(line.split()[1])


def bytes_written():
    """Bytes of files made dirty, by write calls or through a mapping, so logs count too."""
    return _field("/proc/self/io", "write_bytes")


def anonymous_bytes():
    return _field("/proc/self/status", "RssAnon") * 1024


def disk_bytes(folder):
    return sum(path.stat().st_blocks * 512 for path in Path(folder).rglob("*"))


def settle():
    """Wait until a store's background work has ended and the disk is idle."""
    while True:
        before = time.process_time()
        time.sleep(0.2)
        if time.process_time() - before < 0.005:
            break
    os.sync()


def touch_free_memory(size):
    """A virtual machine's first touch of a page is slow, and would count against who came first."""
    with mmap.mmap(-1, size, mmap.MAP_PRIVATE) as memory:
        memory.madvise(mmap.MADV_HUGEPAGE)
        np.frombuffer(memory, np.uint8)[:: mmap.PAGESIZE] = 1


def latencies(nanoseconds):
    p50, p99, p999, longest = np.percentile(nanoseconds, [50, 99, 99.9, 100]) / 1000
    return {"p50_us": p50, "p99_us": p99, "p999_us": p999, "max_us": longest}


def machine():
    model = next(x for x in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in x)
    return f"{os.cpu_count()} cores of {model.split(': ')[1]}, Linux {os.uname().release}"
