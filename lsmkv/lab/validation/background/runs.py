"""A workload's run in the background, and a long merge that is held back while reads go on."""

import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import compaction
import lsmkv
from lsmkv.lab.validation.answers import Answers, read_back
from lsmkv.lab.validation.background.watch import CommitLog, WatchedStore
from lsmkv.lab.validation.io_counts import (
    THIS_THREAD,
    KernelMeter,
    is_table,
    scratch_folder,
    table_sizes,
)
from lsmkv.lab.validation.measurement import Job, Progress, open_store
from lsmkv.lab.validation.recorder import Recorder
from lsmkv.lab.validation.time_fit import never_merging

_LONG_MERGE_BYTES = 4 << 20
_BLOCK_BYTES = 4096
_PATIENCE_SECONDS = 20


class BackgroundRun(NamedTuple):
    steps: list[lsmkv.Step]
    disk: CommitLog
    watched: WatchedStore
    kept: dict[str, int]
    """The size of each table file that is there at the end."""
    kernel_tables: int | None
    """The kernel's count of bytes written, less the engine's count for files other than tables."""
    answers: Answers
    phases: dict[str, dict[str, Any]]


def run_workload(
    folder: Path, job: Job, policy: compaction.Policy, progress: Progress
) -> BackgroundRun:
    options = job.options | {"background": True, "read_mode": "mmap"}

    def perform(recorder: Recorder, watched: WatchedStore, meter: KernelMeter) -> dict[str, Any]:
        def after_batch(count: int) -> None:
            with meter.without_this_thread():
                progress(count)

        return job.perform(recorder, after_batch, watched.flush)

    with open_store(folder, policy, **options) as store:
        return _run(store, CommitLog(store, synced=True), options, perform)


def _run(
    store: lsmkv.Store,
    disk: CommitLog,
    options: dict[str, Any],
    perform: Callable[[Recorder, WatchedStore, KernelMeter], dict[str, Any]],
) -> BackgroundRun:
    """The counts are taken from a closed store, when no thread can add to them."""
    meter, answers = KernelMeter(), Answers()
    watched = WatchedStore(store, options.get("compression"))
    recorder = Recorder(watched, [answers])
    meter.start()
    phases = perform(recorder, watched, meter)
    # Reads may just have earned a step, whose long merge `close` would abandon.
    store.set_policy(never_merging())
    store.flush()
    store.close()
    meter.stop()
    recorder.drain()
    with lsmkv.open(store.path, read_only=True, **options) as reopened:
        steps = reopened.ledger()
        read_back(Recorder(reopened, [answers]), answers)
    kernel_tables = meter.table_bytes(disk.written())
    return BackgroundRun(
        steps, disk, watched, table_sizes(store.path), kernel_tables, answers, phases
    )


class MergeWhenFull(compaction.Bounded):
    def choose(self, sizes: Any, read_weight: float) -> tuple[int, int]:
        return 0 if len(sizes) > self.k else len(sizes) - 1, len(sizes)


class _HoldingDisk(CommitLog):
    """Lets `free_tables` be created, and holds back the next one until `released` is set."""

    def __init__(self, store: lsmkv.Store, free_tables: int) -> None:
        self.released = threading.Event()
        self._free_tables = free_tables
        super().__init__(store, synced=False)

    def open(self, name: str, flags: int, directory: int | None, mode: int = 0o666) -> int:
        if flags & os.O_CREAT and is_table(name):
            self._free_tables -= 1
            if self._free_tables < 0:
                self.released.wait(_PATIENCE_SECONDS)
        return super().open(name, flags, directory, mode)


def run_held_merge(policy: MergeWhenFull, read_mode: str) -> tuple[BackgroundRun, int | None]:
    """A workload may have no long merge, or no read during one. This always has both.

    Also returns the kernel's count of the read calls of the gets during the merge, but for a first
    miss. With pread, each probe is one call.
    """
    options = {"memtable_bytes": _BLOCK_BYTES, "bloom_bits": 0, "read_mode": read_mode}
    gets = KernelMeter(THIS_THREAD)

    def perform(recorder: Recorder, watched: WatchedStore, _: KernelMeter) -> dict[str, Any]:
        # Every file's keys span those that start with m, and overwrite or delete older ones.
        for number in range(policy.k + 1):
            recorder.put(b"m%d" % number, b"in one file")
            recorder.put(b"m", b"in every file")
            recorder.put(b"z", b"in every file")
            recorder.delete(b"a%d" % (number - 1))
            recorder.put(b"a%d" % number, bytes(_BLOCK_BYTES if number else _LONG_MERGE_BYTES))
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while watched.manifest().step < len(watched.flushes) and time.monotonic() < deadline:
            time.sleep(0.001)
        recorder.get(b"mm")  # a miss that loads each table's index, before the meter runs
        gets.start()
        for key in (b"m", b"mm", *(b"m%d" % number for number in range(policy.k + 1))):
            recorder.get(key)
        gets.stop()
        disk.released.set()
        watched.flush()
        return {}

    with (
        scratch_folder() as folder,
        open_store(folder, policy, background=True, **options) as store,
    ):
        disk = _HoldingDisk(store, policy.k + 1)  # one for each flush
        try:
            return _run(store, disk, options, perform), gets.read_calls
        finally:
            disk.released.set()
