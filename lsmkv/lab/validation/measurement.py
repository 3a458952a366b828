"""One run of a workload on a real store, with all that each witness saw."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import compaction
import lsmkv
import workloads
from lsmkv.lab.advice.history import sketches_of
from lsmkv.lab.advice.sketches import Sketch
from lsmkv.lab.validation.io_counts import KernelMeter, TableCensus


class Measurement(NamedTuple):
    steps: list[lsmkv.Step]
    sketches: dict[int, Sketch]
    written: dict[str, int]
    """The engine's count of the bytes in its write calls, by kind of file."""
    tables: list[Counter[str]]
    kernel: dict[str, int] | None
    phases: dict[str, dict[str, Any]]
    live_bytes: int
    """The keys and values that a scan finds at the end."""


def measure(
    folder: Path,
    workload: workloads.Workload,
    policy: compaction.Policy,
    seed: int,
    options: dict[str, Any],
    progress: Callable[[int], None] | None = None,
) -> Measurement:
    """Merges run in this thread, so that a run repeats exactly and the kernel counts it all."""
    meter = KernelMeter()
    phases: dict[str, dict[str, Any]] = {}
    with lsmkv.open(folder, policy, background=False, **options) as store:
        census = store._engine.directory.system = TableCensus(folder)
        at_opening = Counter(store.stats()["written_bytes"])

        def between_batches(count: int) -> None:
            meter.stop()
            census.count_spent()
            if progress:
                progress(count + sum(phase["operations"] for phase in phases.values()))
            meter.start()

        meter.start()
        for name, perform in (("load", workloads.load), ("run", workloads.run)):
            phases[name] = perform(store, workload, seed=seed, progress=between_batches).summary()
            store.flush()
        meter.stop()
        return Measurement(
            steps=store.ledger(),
            sketches=sketches_of(store),
            written=dict(Counter(store.stats()["written_bytes"]) - at_opening),
            tables=census.finish(),
            kernel=meter.counts,
            phases=phases,
            # Last, since a scan counts as a read and could earn a step.
            live_bytes=sum(len(key) + len(value) for key, value in store.scan()),
        )
