"""The background work that is queued or under way, which the worker shares with other threads.

state.py lists who writes and who reads each field.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from lsmkv._engine.background.failure import Failure
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.table_build.table_job import TableJob


class Task:
    """Work that a caller wants the worker to do between two steps."""

    def __init__(self, work: Callable[[], Any], memtable: int = 0, awaited: bool = True) -> None:
        """The memtables with numbers below `memtable` are flushed first."""
        self.work = work
        self.memtable = memtable
        self.awaited = awaited
        self.result: Any = None
        self.error: BaseException | None = None


class Progress(NamedTuple):
    """How far the worker had come at the end of its last job."""

    first_unflushed: int  # the memtables with lower numbers need no more work
    long_merge: LongMerge | None


class InFlight:
    def __init__(self, first_unflushed: int) -> None:
        self.tasks: list[Task] = []
        self.wanted = False  # there may be a job that the worker has not seen
        self.cancelled = False  # the worker is to give up its present job
        self.failure: Failure | None = None  # while there is one, no flush begins
        self.progress = Progress(first_unflushed, None)
        self.job_began: float | None = None  # None while the worker is idle
        self.table_job: TableJob | None = None  # the last that the worker itself began
        self.long_merge: LongMerge | None = None
        self.awaits_long_merge = False  # the worker's present step cannot go on without it
        self.freeing: list[None] = []  # an item for each thread that is freeing deleted tables

    def begin(self, job: TableJob) -> TableJob:
        """Make `job` the worker's present one, so that a cancel reaches it."""
        self.table_job = job
        if self.cancelled:
            job.cancel()
        return job

    def cancel_job(self) -> None:
        """Make the worker's present job give up, with ClosedError."""
        self.cancelled = True
        if job := self.table_job:
            job.cancel()

    def cancel_all(self) -> None:
        """Make the worker's present job and the long merge give up."""
        self.cancel_job()
        if merge := self.long_merge:
            merge.job.cancel()

    def backlog(self) -> int:
        """How many bytes must still be merged before the worker's present step can end."""
        job, merge = self.table_job, self.long_merge
        if merge is not None and self.awaits_long_merge:
            job = merge.job
        return job.bytes_left() if job else 0
