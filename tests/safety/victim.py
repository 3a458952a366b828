"""A process that writes until it is stopped, and the parent's side: stop it, and compare."""

import itertools
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import lsmkv
from lsmkv._engine.write import steps

ROOT = Path(__file__).parents[2]
KEYS = [b"key%03d" % number for number in range(200)]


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
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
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
            values = [None if size is None else rng.randbytes(size) for size in sizes]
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


def write_for_ever(path, seed):
    """Prints a dot before opening the store, and one after each call returns."""
    rng = random.Random(seed)
    options = {
        "memtable_bytes": rng.choice([500, 20_000, 300_000]),
        "sync": rng.random() < 0.25,
        "background": rng.random() < 0.75,
        "read_mode": rng.choice(["mmap", "pread"]),
        "max_space": rng.choice([None, None, 1.5]),
    }
    policy = rng.choice([None, "auto", "brb:k=3", "binomial:k=4", "doubling"])
    steps._LONG_BYTES = 0  # so that merges run beside flushes
    os.write(1, b".")
    with lsmkv.open(path, policy, **options) as db:
        for call in calls(seed):
            call_on_store(db, *call)
            os.write(1, b".")


def stop_at_random(path, state, seed, signal_number):
    """Run a writer on the store, which holds `state`. Returns its new state and count of calls."""
    with start_python("-m", __name__, path, seed) as child:
        try:
            assert child.stdout.read(1), child.stderr.read()
            time.sleep(0.15 * random.Random(seed).random() ** 2)
            child.send_signal(signal_number)
            dots, errors = child.communicate(timeout=20)
        finally:
            child.kill()
    assert child.returncode == -signal_number, errors
    series = calls(seed)
    for call in itertools.islice(series, len(dots)):
        state = after_call(state, *call)
    # Read-only, so that the recovery is left for the next writer, and may be cut short too.
    with lsmkv.open(path, read_only=True) as db:
        found = dict(db.scan())
    assert found in (state, after_call(state, *next(series))), f"seed {seed}"
    return found, len(dots)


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
