"""Readings from the kernel that the cases share. Linux only."""

import os
import time
from pathlib import Path


def _field(file, name):
    line = next(line for line in Path(file).read_text().splitlines() if line.startswith(name + ":"))
    return int(line.split()[1])


def bytes_written():
    """Bytes of files made dirty, by write calls or through a mapping, so logs count too."""
    return _field("/proc/self/io", "write_bytes")


def bytes_read():
    """Bytes fetched from the device, with what the kernel read ahead."""
    return _field("/proc/self/io", "read_bytes")


def anonymous_bytes():
    return _field("/proc/self/status", "RssAnon") * 1024


def peak_resident_bytes():
    """The most that the process has ever held, with the pages of mapped files."""
    return _field("/proc/self/status", "VmHWM") * 1024


def files(folder):
    return [path for path in Path(folder).rglob("*") if path.is_file()]


def disk_bytes(folder):
    return sum(path.stat().st_blocks * 512 for path in files(folder))


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def settle():
    """Wait until a store's background work has ended and the disk is idle."""
    while True:
        os.sync()
        before = time.process_time()
        time.sleep(0.1)
        if time.process_time() - before < 0.003:
            return


def evict(folder):
    """Drop a store from the page cache. It must be closed, since mapped pages would stay."""
    for path in files(folder):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def machine():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((x.split(": ")[1] for x in lines if "model name" in x), os.uname().machine)
    return f"{os.cpu_count()} cores of {model}, Linux {os.uname().release}"
