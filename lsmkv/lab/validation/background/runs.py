"""A workload's run in the background, and a long merge that is paused while reads go on."""

import os
import threading
import time
from typing import Any

import compaction
import lsmkv
from lsmkv.lab.validation.answers import Answers, read_back
from lsmkv.lab.validation.background.choices import Shown, watched
from lsmkv.lab.validation.background.watch import CommitLog, WatchedStore
from lsmkv.lab.validation.io_counts import THIS_THREAD, KernelMeter, is_table, table_sizes
from lsmkv.lab.validation.measurement import Job, Progress, scratch_store
from lsmkv.lab.validation.recorder import Recorder
from lsmkv.lab.validation.report import PhaseSummary
from lsmkv.lab.validation.time_fit import never_merging

_LONG_MERGE_BYTES = 4 << 20
_BLOCK_BYTES = 4096
_PATIENCE_SECONDS = 20


class BackgroundRun:
    """Give the operations to `recorder`, and call `finish` before reading any count."""

    def __init__(
        self, store: lsmkv.Store, disk: CommitLog, options: dict[str, Any], shown: list[Shown]
    ) -> None:
        self._store, self._options = store, options
        self.shown = shown
        """What the store's policy is shown at each step."""
        self.disk, self.meter, self.answers = disk, KernelMeter(), Answers()
        self.watched = WatchedStore(store, options.get("compression"))
        self.recorder = Recorder(self.watched, [self.answers])
        self.phases: dict[str, PhaseSummary] = {}
        self.meter.start()

    def finish(self) -> None:
        """Close the store, so that no thread can add to the counts, and then take them."""
        # Reads may just have earned a step, whose long merge `close` would abandon.
        self._store.set_policy(never_merging())
        self._store.flush()
        self._store.close()
        self.meter.stop()
        self.recorder.drain()
        with lsmkv.open(self._store.path, read_only=True, **self._options) as reopened:
            self.steps = reopened.ledger()
            read_back(Recorder(reopened, [self.answers]), self.answers)
        self.kept = table_sizes(self._store.path)


def run_workload(job: Job, policy: compaction.Policy, progress: Progress) -> BackgroundRun:
    def after_batch(count: int) -> None:
        with run.meter.without_this_thread():
            progress(count)

    options = job.options | {"background": True, "read_mode": "mmap"}
    shown: list[Shown] = []
    with scratch_store(watched(policy, shown), **options) as store:
        run = BackgroundRun(store, CommitLog(store, synced=True), options, shown)
        run.phases = job.perform(run.recorder, after_batch, run.watched.flush)
        run.finish()
    return run


class MergeWhenFull(compaction.Bounded):
    def choose(self, sizes: Any, read_weight: float) -> tuple[int, int]:
        return 0 if len(sizes) > self.k else len(sizes) - 1, len(sizes)


class _PausingDisk(CommitLog):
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


def run_paused_compaction(
    policy: MergeWhenFull, read_mode: str
) -> tuple[BackgroundRun, int | None]:
    """A workload may have no long merge, or no read during one. This always has both.

    Also returns the kernel's count of the read calls of the gets during the merge, but for a first
    miss. With pread, each probe is one call.
    """
    options = {"memtable_bytes": _BLOCK_BYTES, "bloom_bits": 0, "read_mode": read_mode}
    shown: list[Shown] = []
    with scratch_store(watched(policy, shown), background=True, **options) as store:
        disk = _PausingDisk(store, policy.k + 1)  # one for each flush
        run = BackgroundRun(store, disk, options, shown)
        try:
            kernel_calls = _read_during_merge(run.recorder, run.watched, policy.k + 1)
        finally:
            disk.released.set()
        run.watched.flush()
        run.finish()
    return run, kernel_calls


def _read_during_merge(recorder: Recorder, store: WatchedStore, flushes: int) -> int | None:
    # Every file's keys span those that start with m, and overwrite or delete older ones.
    for number in range(flushes):
        recorder.put(b"m%d" % number, b"in one file")
        recorder.put(b"m", b"in every file")
        recorder.put(b"z", b"in every file")
        recorder.delete(b"a%d" % (number - 1))
        recorder.put(b"a%d" % number, bytes(_BLOCK_BYTES if number else _LONG_MERGE_BYTES))
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while store.manifest().step < len(store.flushes) and time.monotonic() < deadline:
        time.sleep(0.001)
    recorder.get(b"mm")  # a miss that loads each table's index, before the meter runs
    meter = KernelMeter(THIS_THREAD)
    meter.start()
    for key in (b"m", b"mm", *(b"m%d" % number for number in range(flushes))):
        recorder.get(key)
    meter.stop()
    return meter.read_calls
