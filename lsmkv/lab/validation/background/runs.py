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
from lsmkv.lab.validation.io_counts import THIS_THREAD, KernelMeter, scratch_folder, table_sizes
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
    """While `may_end` is clear, a merge waits here with its output written."""

    def __init__(self, store: lsmkv.Store) -> None:
        self.may_end = threading.Event()
        self.may_end.set()
        super().__init__(store, synced=False)

    def sync(self, descriptor: int) -> None:
        if os.fstat(descriptor).st_size > _LONG_MERGE_BYTES:
            self.may_end.wait(_PATIENCE_SECONDS)


def run_held_merge(policy: MergeWhenFull, read_mode: str) -> tuple[BackgroundRun, int | None]:
    """A workload may have no long merge, or no read during one. This always has both.

    Also returns the kernel's count of the read calls of the gets during the merge, but for a first
    miss. With pread, each probe is one call.
    """
    options = {"memtable_bytes": _BLOCK_BYTES, "bloom_bits": 0, "read_mode": read_mode}
    gets = KernelMeter(THIS_THREAD)

    def fill_memtable(recorder: Recorder, number: int, filler_bytes: int) -> None:
        """Every file's keys span those that start with m, and overwrite or delete older ones."""
        recorder.put(b"m%d" % number, b"only")
        recorder.put(b"m", b"every")
        recorder.put(b"z%d" % number, b"newest")
        recorder.delete(b"z%d" % (number - 1))
        recorder.put(b"a%d" % number, bytes(filler_bytes))

    def perform(recorder: Recorder, watched: WatchedStore, _: KernelMeter) -> dict[str, Any]:
        for number in range(policy.k):
            fill_memtable(recorder, number, _BLOCK_BYTES if number else _LONG_MERGE_BYTES)
        watched.flush()
        disk.may_end.clear()
        fill_memtable(recorder, policy.k, _BLOCK_BYTES)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while watched.manifest().step < len(watched.flushes) and time.monotonic() < deadline:
            time.sleep(0.001)
        recorder.get(b"mm")  # a miss that loads each table's index, before the meter runs
        gets.start()
        for key in (b"m", b"mm", *(b"m%d" % number for number in range(policy.k + 1))):
            recorder.get(key)
        gets.stop()
        disk.may_end.set()
        watched.flush()
        return {}

    with (
        scratch_folder() as folder,
        open_store(folder, policy, background=True, **options) as store,
    ):
        disk = _HoldingDisk(store)
        try:
            return _run(store, disk, options, perform), gets.read_calls
        finally:
            disk.may_end.set()
