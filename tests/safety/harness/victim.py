"""A process that writes until it is stopped, and the parent's side: stop it, and compare."""

import errno
import os
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import lsmkv
from lsmkv._engine.background import picker
from lsmkv._engine.disk.system import FileSystem
from lsmkv._engine.raw import zstd

ROOT = Path(__file__).parents[3]
WINDOWS = sys.platform == "win32"
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL  # which is TerminateProcess there
KEYS = [b"key%03d" % number for number in range(200)]
# Each is the key of a thread that counts. They sort before KEYS, so no call deletes them.
COUNTERS = (b"a", b"b", b"c")
SMALL_DISK = 200_000


def start_python(*arguments):
    """A child that imports the same lsmkv as this process does."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        # A shell's background job would pass on that it ignores Ctrl-C.
        preexec_fn=None if WINDOWS else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def calls(seed):
    """An endless series of (method, argument)."""
    rng = random.Random(seed)
    while True:
        if rng.random() < 0.01:
            yield rng.choice(["flush", "compact", "compact", "delete_range"]), rng.choice(KEYS)
        else:
            keys = rng.sample(KEYS, rng.choice([1, 1, 1, 5]))
            sizes = [rng.choice([None, 0, 20, 100, 100, 3000]) for _ in keys]
            times = rng.choice([1, 5])  # so that half the values can be compressed
            values = [None if n is None else rng.randbytes(n // times) * times for n in sizes]
            yield "write", dict(zip(keys, values, strict=True))


def call_on_store(db, method, argument):
    if method == "write" and len(argument) > 1:
        with db.batch() as batch:
            _write(batch, argument)
    elif method == "write":
        _write(db, argument)
    elif method == "delete_range":
        db.delete_range(argument)
    else:
        getattr(db, method)()


def _write(target, changes):
    for key, value in changes.items():
        target.delete(key) if value is None else target.put(key, value)


def after_call(state, method, argument):
    if method == "write":
        return {key: value for key, value in (state | argument).items() if value is not None}
    if method == "delete_range":
        return {key: value for key, value in state.items() if key < argument}
    return state


def free_on_a_small_disk(disk, directory):
    free = SMALL_DISK
    for name in disk.names(directory):
        with suppress(FileNotFoundError):
            free -= name.startswith("table") and disk.status(name, directory).st_size
    return max(free, 0)


def count_for_ever(db, key):
    with suppress(lsmkv.ClosedError):
        while True:
            db[key] = b"%d" % (int(db.get(key, b"0")) + 1)
            os.write(1, key)


def write_for_ever(path, seed):
    """Prints a dot before opening the store, and after each call a dot, or "!" for a full disk."""
    rng = random.Random(seed)
    options = {
        "memtable_bytes": rng.choice([500, 20_000, 300_000]),
        "sync": rng.random() < 0.25,
        "background": rng.random() < 0.75,
        "read_mode": rng.choice(["mmap", "pread"]),
        "max_space": rng.choice([None, None, 1.5]),
        "compression": rng.choice([None, "zstd", "none"]),
    }
    policy = rng.choice([None, "auto", "brb:k=3", "binomial:k=4", "doubling"])
    picker._LONG_BYTES, picker._LONG_MEMTABLES = 0, 4  # so that merges run beside flushes
    small_disk = rng.random() < 0.25
    if small_disk:
        FileSystem.free_bytes = free_on_a_small_disk
        warnings.filterwarnings("ignore", ".* (has no room|gave up a merge)")
    zstd.library()  # Python can lose a Ctrl-C that arrives during an import
    os.write(1, b".")
    with lsmkv.open(path, policy, **options) as db:
        for key in COUNTERS if options["sync"] and not small_disk else ():  # they share fsyncs
            threading.Thread(target=count_for_ever, args=(db, key), daemon=True).start()
        for call in calls(seed):
            try:
                call_on_store(db, *call)
                os.write(1, b".")
            except lsmkv.StorageError as error:
                assert small_disk and error.errno == errno.ENOSPC
                os.write(1, b"!")


def stop_at_random(path, state, seed, signal_number):
    """Run a writer on the store, which holds `state`. Returns its new state and count of calls."""
    with start_python("-m", __name__, path, seed) as child:
        try:
            assert child.stdout.read(1), child.stderr.read()
            time.sleep(0.15 * random.Random(seed).random() ** 2)
            child.send_signal(signal_number)
            marks, errors = child.communicate(timeout=20)
        finally:
            child.kill()
    assert child.returncode == (1 if WINDOWS else -signal_number), errors
    # Read-only, so that the recovery is left for the next writer, and may be cut short too.
    with lsmkv.open(path, read_only=True) as db:
        found = dict(db.scan())
    for key in COUNTERS:
        counted = int(found.get(key, 0)) - int(state.get(key, 0))
        assert counted - marks.count(key) in (0, 1), f"seed {seed}"
    state = state | {key: found[key] for key in COUNTERS if key in found}
    series = calls(seed)
    for mark in marks.translate(None, b"".join(COUNTERS)).decode():
        call = next(series)
        state = after_call(state, *call) if mark == "." else state
    assert found in (state, after_call(state, *next(series))), f"seed {seed}"
    return found, len(marks)


def stop_repeatedly(path, seeds, signal_number):
    """Returns how many calls the writers had made."""
    lsmkv.open(path).close()
    state, total = {}, 0
    for seed in seeds:
        state, count = stop_at_random(path, state, seed, signal_number)
        total += count
    return total


if __name__ == "__main__":
    write_for_ever(sys.argv[1], int(sys.argv[2]))
