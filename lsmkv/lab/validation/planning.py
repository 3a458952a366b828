"""Before the measured runs: a rehearsal, and the choice of a memtable's size."""

import dataclasses
from typing import Any, NamedTuple

import compaction
import workloads
from lsmkv.lab.advice.history import MOST_FLUSHES
from lsmkv.lab.validation.measurement import Job, measure

_FLUSHES_WANTED = 200
_MEMTABLE_RANGE = (4 << 10, 16 << 20)
_REHEARSED_RECORDS = 64


class Writes(NamedTuple):
    """About how much a workload writes."""

    records: float
    length: int

    def usual_memtable_bytes(self) -> int:
        """A size that gives enough flushes for policies to differ."""
        smallest, largest = _MEMTABLE_RANGE
        wanted = min(largest, self.length // _FLUSHES_WANTED)
        return max(smallest, wanted, self.length // MOST_FLUSHES + 1)

    def check_flushes(self, memtable_bytes: int) -> None:
        """Raise ValueError if a memtable of this size would be flushed too often."""
        if (flushes := min(self.records, self.length / memtable_bytes)) > MOST_FLUSHES:
            raise ValueError(
                f"that is about {flushes:,.0f} flushes, and a run takes at most {MOST_FLUSHES:,}: "
                f"choose a memtable of {self.length // MOST_FLUSHES + 1} bytes or more, "
                "as with --memtable-bytes"
            )


def plan(
    workload: workloads.Workload | workloads.Trace,
    seed: int,
    options: dict[str, Any],
    memtable_bytes: int | None,
) -> Job:
    writes = rehearse(workload, options)
    size = memtable_bytes or writes.usual_memtable_bytes()
    writes.check_flushes(size)
    return Job(workload, seed, options | {"memtable_bytes": size})


def rehearse(workload: workloads.Workload | workloads.Trace, options: dict[str, Any]) -> Writes:
    """Run a little of a workload, so that no import falls in a measured run."""
    if isinstance(workload, workloads.Trace):
        if not workload.written_bytes:
            raise ValueError(
                "the trace writes nothing, so no policy would have anything to merge; "
                "-p preload=true first inserts the keys that it reads with a size"
            )
        _record_length(workloads.workload("a"), options)
        return Writes(len(workload.loaded) + workload.operationcount, workload.written_bytes)
    shares = [update + insert + modify for _, update, insert, _, modify, _ in workload.mixes]
    records = len(workload.loaded) + workload.operationcount * sum(shares) / len(shares)
    return Writes(records, int(records * _record_length(workload, options)))


def _record_length(workload: workloads.Workload, options: dict[str, Any]) -> int:
    count = max(1, min(_REHEARSED_RECORDS, len(workload.loaded) // 16))
    little = dataclasses.replace(
        workload, recordcount=count, operationcount=count, insertstart=0, insertcount=None
    )
    job = Job(little, 0, options | {"memtable_bytes": 1 << 40, "compression": None})
    run = measure(job, lambda: compaction.policy("auto"))
    return run.predicted[0].length // count
