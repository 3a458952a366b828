"""The options of one run, and the engine's thresholds scaled down to a store of a few kilobytes."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import compaction
from tests.safety.harness.steps import MergesBeneath

POLICIES = [
    *("auto:k=2", "auto:k=4", "brb:k=1", "brb:k=3", "bigtable:k=3", "greedy-dual:k=3"),
    *("tiering:t=4", "read-balanced", "beneath", "erratic", "erratic"),
]

# Each of the engine's thresholds, and the values that a run may give it.
THRESHOLDS = {
    "lsmkv._engine.background.picker._LONG_BYTES": [0, 0, 0, 1 << 20],
    "lsmkv._engine.background.picker._LONG_MEMTABLES": [1, 1, 3],
    "lsmkv._engine.background.freeing._SLOW_TO_FREE": [0, 1 << 20],
    "lsmkv._engine.background.freeing._GRACE_SECONDS": [0.002],
    "lsmkv._engine.table_build.table_job._MAX_UNSYNCED": [0, 1 << 20],
    "lsmkv._engine.background.disk_space._SLACK": [0],
    "lsmkv._engine.background.disk_space._LARGE_LEDGER_FILE": [2000],
    "lsmkv._engine.disk.ledger_file.FULL_BYTES": [3000, 1 << 20],
    "lsmkv._engine.write.throttle._MIN_WRITE_LIMIT": [3, 1000, 1000],
    "lsmkv._engine.write.throttle._MAX_PAUSE": [0, 0.002],
    "lsmkv._engine.engine._MAX_TOMBSTONES": [0, 0, 3, 1000],
    "lsmkv._engine.background.disk_space._MAX_DELETED_RANGES": [1, 100],
    "lsmkv._engine.write.delete_meter._MIN_BYTES_PER_SAMPLE": [1, 200],
}


def draw_options(rng):
    """Arguments for `lsmkv.open`, but for the policy."""
    return {
        "memtable_bytes": rng.choice([40, 120, 400]),
        "sync": rng.random() < 0.5,
        "background": rng.random() < 0.8,
        "read_mode": rng.choice(["mmap", "pread"]),
        "compression": rng.choice([None, None, "none", "zstd"]),
        "max_space": rng.choice([None, None, None, 1.5]),
        "max_files": rng.choice([None, None, None, 3]),
    }


def draw_policy(rng, faults):
    name = rng.choice(POLICIES)
    if name == "erratic":
        return Erratic(rng, faults)
    return MergesBeneath() if name == "beneath" else name


@contextmanager
def scaled_thresholds(rng):
    with ExitStack() as patches:
        for name, values in THRESHOLDS.items():
            patches.enter_context(mock.patch(name, rng.choice(values)))
        yield


class Erratic(compaction.Policy):
    """Names any merge that the model allows, and sometimes raises."""

    spec = "erratic"

    def __init__(self, rng, faults):
        self._rng, self._faults = rng, faults

    def choose(self, sizes, read_weight):
        self._maybe_fail()
        start = self._rng.choice([len(sizes) - 1, self._rng.randrange(len(sizes))])
        return start, self._rng.choice([len(sizes), self._rng.randint(start + 1, len(sizes))])

    def get_state(self):
        self._maybe_fail()

    def set_state(self, state):
        pass

    def reset(self):
        pass

    def _maybe_fail(self):
        if self._faults.draw("choose"):
            raise RuntimeError("policy error")
