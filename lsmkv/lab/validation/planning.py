"""Before the measured runs: a rehearsal, and the choice of a memtable's size."""

import dataclasses
from typing import Any

import compaction
import workloads
from lsmkv.lab.advice.history import MOST_FLUSHES
from lsmkv.lab.validation.measurement import Job, measure

_FLUSHES_WANTED = 200
_MEMTABLE_RANGE = (4 << 10, 16 << 20)
_REHEARSED_RECORDS = 64


def plan(
    workload: workloads.Workload | workloads.Trace,
    seed: int,
    options: dict[str, Any],
    memtable_bytes: int | None,
) -> Job:
    writes: float
    if isinstance(workload, workloads.Trace):
        if not workload.written_bytes:
            raise ValueError(
                "the trace writes nothing, so no policy would have anything to merge; "
                "-p preload=true first inserts the keys that it reads with a size"
            )
        _rehearse(workloads.workload("a"), options)
        writes, written = len(workload.loaded) + workload.operationcount, workload.written_bytes
    else:
        shares = [update + insert + modify for _, update, insert, _, modify, _ in workload.mixes]
        writes = len(workload.loaded) + workload.operationcount * sum(shares) / len(shares)
        written = int(writes * _rehearse(workload, options))
    size = _memtable_for(writes, written, memtable_bytes)
    return Job(workload, seed, options | {"memtable_bytes": size})


def _rehearse(workload: workloads.Workload, options: dict[str, Any]) -> int:
    """Run a little of a workload, so that no import falls in a measured run; a record's length."""
    count = max(1, min(_REHEARSED_RECORDS, len(workload.loaded) // 16))
    little = dataclasses.replace(
        workload, recordcount=count, operationcount=count, insertstart=0, insertcount=None
    )
    job = Job(little, 0, options | {"memtable_bytes": 1 << 40, "compression": None})
    run = measure(job, lambda: compaction.policy("auto"))
    return run.predicted[0].length // count


def _memtable_for(writes: float, written: int, asked: int | None) -> int:
    """By default, a size that gives enough flushes for policies to differ."""
    smallest, largest = _MEMTABLE_RANGE
    size = asked or max(
        smallest, min(largest, written // _FLUSHES_WANTED), written // MOST_FLUSHES + 1
    )
    if min(writes, written / size) > MOST_FLUSHES:
        raise ValueError(
            f"that is about {min(writes, written / size):,.0f} flushes, and compare takes at most "
            f"{MOST_FLUSHES:,}: choose --memtable-bytes {written // MOST_FLUSHES + 1} or more"
        )
    return size
