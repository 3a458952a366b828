"""A seeded state machine on a small disk that really fills, held against a dict.

Whatever came before, `clear` and an unbounded `delete_range` must work, and any other call that
finds no room must say what will.
"""

import errno
import os
import random
import shutil
import subprocess
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

import lsmkv
from tests.safety.harness.steps import short_merges_are_long
from tests.safety.harness.stores import read_all


@contextmanager
def tmpfs(folder, size):
    command = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("a tmpfs cannot be mounted here; the file-size limit stands in")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def take_all_space(folder):
    """A merge in the background may free some just afterwards, so it can take several tries."""
    for _ in range(100):
        with suppress(OSError), (folder / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(65536))
        if shutil.disk_usage(folder).free == 0:
            return
    pytest.fail("the disk could not be filled")


class Machine:
    def __init__(self, folder, seed):
        self.folder = folder
        self.rng = rng = random.Random(seed)
        self.options = {
            "sync": bool(seed & 1),
            "background": not seed & 2,
            "read_mode": "pread" if seed & 4 else "mmap",
            "memtable_bytes": rng.choice([4000, 65536, 16 << 20]),
        }
        self.key_bytes, self.value_bytes = rng.choice([(8, 1000), (64, 100), (500, 0)])
        self.db = lsmkv.open(folder / "db", **self.options)
        self.state = {}
        self.counts = Counter()

    @contextmanager
    def may_be_refused(self):
        try:
            yield
        except lsmkv.StorageError as error:
            assert error.errno == errno.ENOSPC and "clear() always works" in str(error)
            self.counts["refusals"] += 1

    def put_new(self, rng, count):
        with self.may_be_refused():
            for _ in range(count):
                key, value = rng.randbytes(self.key_bytes), rng.randbytes(self.value_bytes)
                self.db[key] = value
                self.state[key] = value

    def delete_keys(self, keys):
        with self.may_be_refused():
            for key in keys:
                self.db.delete(key)
                self.state.pop(key, None)

    def put(self):
        self.put_new(self.rng, self.rng.choice([1, 50, 5000]))

    def delete(self):
        self.delete_keys(self.rng.sample(sorted(self.state), len(self.state) // 2))

    def put_beside_deletes(self):
        absent = [b"absent %d" % number for number in range(300)]
        with ThreadPoolExecutor(3) as pool:
            work = [pool.submit(self.put_new, random.Random(self.rng.random()), 100) for _ in "ab"]
            work.append(pool.submit(self.delete_keys, absent))
        assert [each.result() for each in work] == [None] * 3

    def delete_range(self):
        start = self.rng.randbytes(1)
        with self.may_be_refused():
            self.db.delete_range(start)
            self.state = {key: value for key, value in self.state.items() if key < start}

    def tidy(self):
        with self.may_be_refused():
            self.rng.choice([self.db.flush, self.db.compact, self.db.sync])()

    def fill_disk(self):
        take_all_space(self.folder)

    def free_disk(self):
        with suppress(FileNotFoundError):
            os.remove(self.folder / "ballast")

    def reopen(self):
        with self.may_be_refused():
            self.db._engine.close(flush=self.rng.random() < 0.5)
        if self.rng.random() < 0.5:
            self.fill_disk()
        self.db = lsmkv.open(self.folder / "db", **self.options)

    def clear(self):
        if self.rng.random() < 0.7:
            self.fill_disk()
        self.rng.choice([self.db.clear, self.db.delete_range])()
        self.state = {}
        self.counts["clears"] += 1
        assert read_all(self.db.path) == {}
        left = [*self.folder.glob("db/log-*.lsmkv"), *self.folder.glob("db/table-*")]
        assert sum(file.stat().st_size for file in left) < 100, left

    def run(self, actions):
        choices = [self.put, self.put, self.put_beside_deletes, self.delete, self.delete_range]
        choices += [self.tidy, self.fill_disk, self.free_disk, self.free_disk, self.reopen]
        for _ in range(actions):
            self.rng.choice([*choices, self.clear])()
            assert dict(self.db.scan()) == self.state
        self.clear()
        self.free_disk()
        self.db[b"later"] = b"write"
        self.db.close()
        assert read_all(self.db.path) == {b"later": b"write"}


def run_on_a_small_disk(folder, seed, actions=30):
    """Returns counts. Eight seeds in a row cover every mix of the options."""
    with tmpfs(folder, "1m"), short_merges_are_long(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* (is torn or damaged|has no room|gave up a merge)")
        machine = Machine(folder, seed)
        machine.run(actions)
    return machine.counts
