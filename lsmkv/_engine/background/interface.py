"""The one door to the background work: what other threads may ask of it, and wait for."""

import math
import sys
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import compaction
from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.accounting.read_weight import ReadWeight
from lsmkv._engine.background import scheduler
from lsmkv._engine.background.compactor import Compactor
from lsmkv._engine.background.disk_space import DiskSpace
from lsmkv._engine.background.freeing import TableFreer
from lsmkv._engine.background.in_flight import InFlight, Task
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import KeyRange
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.state import Phase, StoreState
from lsmkv._engine.table_build.ingest import IngestedFile
from lsmkv._engine.waiting import poll
from lsmkv._errors import ClosedError, Error

__all__ = ["BackgroundWork", "KeyRange", "Load", "Task"]


class Load(NamedTuple):
    """How busy the worker is, for the write throttle."""

    seconds_per_byte: float  # of recent merges
    backlog: int  # the bytes that its present step must still merge
    seconds_in_job: float
    has_long_merge: bool


class BackgroundWork:
    """Any thread may call it. A wait raises ClosedError if the store closes meanwhile."""

    def __init__(
        self,
        directory: Directory,
        lock: WriterLock,
        holder: ReadStateHolder,
        state: StoreState,
        ledger: Ledger,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        stack = holder.current().stack
        self._holder = holder
        self._state = state
        self._options = options
        self._in_flight = in_flight = InFlight(stack.manifest.first_log)
        self._space = DiskSpace(directory, holder, in_flight, options)
        self._reads = ReadWeight(ledger, options.read_cost, stack.manifest.unshown_reads)
        stack.counters.clock = self._reads.clock
        freer = TableFreer(state, in_flight)
        self._compactor = Compactor(
            directory, holder, ledger, self._reads, in_flight, freer, self._space, policy, options
        )
        self._scheduler = scheduler.Scheduler(
            directory, lock, holder, state, in_flight, self._compactor, freer
        )

    # Starting and stopping.

    def wake(self) -> None:
        """Have the steps that are due taken, and do not wait for them."""
        self._scheduler.wake()

    def take_due_steps(self) -> None:
        """As `wake`, but with `background=False` it returns only once they are taken."""
        self.wake()
        if not self._options.background and not self._state.in_background():
            with suppress(ClosedError):  # the caller's own write or read has succeeded
                self._poll(self._scheduler.is_idle)

    def stop(self) -> None:
        """Give up all work, and release the folder."""
        self._scheduler.stop()

    def weak_stop(self) -> Callable[[], None]:
        """A function that stops the worker of a store that was dropped, and keeps nothing alive."""
        return partial(_stop_if_running, weakref.ref(self._scheduler))

    # The state of the work.

    def pending_error(self) -> str | None:
        """What has stopped the flushes, until a call makes the worker try again."""
        failure = self._in_flight.failure
        return None if failure is None else failure.summary

    def has_raised_its_error(self) -> bool:
        """Whether the flushes have stopped, and a caller has been told why."""
        failure = self._in_flight.failure
        return failure is not None and not failure.is_untold()

    def load(self) -> Load:
        in_flight = self._in_flight
        began = in_flight.job_began
        return Load(
            self._reads.nanoseconds_per_byte() / 1e9,
            in_flight.backlog(),
            0 if began is None else time.monotonic() - began,
            in_flight.long_merge is not None,
        )

    def room_for_puts(self) -> int:
        """How many bytes of puts the disk has room for. It can be negative."""
        return self._space.room_for_puts()

    def is_tight(self) -> bool:
        """Whether the disk has no room for a copy of the tables."""
        return self._space.is_tight()

    def full_merge_fits(self) -> bool:
        """Whether the disk has room to merge the live data into one table."""
        return self._space.full_merge_fits()

    # Jobs that a caller asks for. A call that waits for its job raises the job's error.

    def set_policy(self, policy: compaction.Policy) -> None:
        self._run(Task(partial(self._compactor.set_policy, policy)))
        self._in_flight.failure = None  # it may have been the old policy's
        self.take_due_steps()

    def save_reads(self) -> None:
        self._run(Task(self._compactor.save_reads))

    def make_room(self) -> None:
        """Flush what is sealed, and rewrite the tables that hold dead records."""
        self.wait_until_idle()
        self._run(Task(self._compactor.make_room))
        self.wait_for_long_merge()

    def compaction_task(self, number: int) -> Task:
        """A task that merges every table with the memtable `number`, in place of its flush."""
        return Task(partial(self._compactor.compact, number), number)

    def finish_compaction(self, task: Task) -> None:
        """Wait for a queued `compaction_task`. After a signal's exception, it may go on."""
        try:
            merge: LongMerge | None = self._result_of(task)
        except Error:
            self.withdraw(task)
            raise
        if merge is not None:
            # Another step's failure is not this call's, and must not end it while its merge runs.
            self._poll(lambda: self._in_flight.progress.long_merge is not merge)
            if merge.error is not None and not merge.job.cancelled:  # by a clear, which is as good
                raise merge.take_error()
        self._poll(self._has_freed_tables)

    def clear_task(self, number: int) -> Task:
        """A task that drops the memtable `number` and all before it. They need not be flushed."""
        return Task(partial(self._compactor.clear, number))

    def delete_range_task(self, keys: KeyRange, number: int) -> Task:
        """A task that flushes the memtable `number`, and deletes a range from all up to there."""
        return Task(partial(self._compactor.delete_range, number, keys), number)

    def ingest_task(self, ingested: IngestedFile, number: int) -> Task:
        """A task that takes in a file, in place of the flush of the empty memtable `number`."""
        return Task(partial(self._compactor.ingest, number, ingested), number)

    def finish(self, task: Task) -> None:
        """Wait for a queued task. If this raises, the caller must withdraw the task."""
        self._result_of(task)

    def finish_clear(self, task: Task) -> None:
        """As `finish`. It stops the steps under way, whose work the clear would throw away."""
        self._in_flight.cancel_all()
        self._result_of(task)
        self._in_flight.failure = None  # what could not be flushed is gone
        self._poll(self._has_freed_tables)

    def reclaim_space(self) -> None:
        """Start the steps that `max_space` or a tight disk calls for, as after a flush."""
        self.queue(Task(self._compactor.reclaim_space, awaited=False))
        self.take_due_steps()

    def queue(self, task: Task) -> None:
        self._state.check_not_in_background()
        self._in_flight.tasks.append(task)

    def withdraw(self, task: Task) -> None:
        """Make sure that a task either has been done or never will be."""
        task.work, task.memtable = _do_nothing, 0
        if task in self._in_flight.tasks:
            self._in_flight.cancel_job()
            self._wait_until_left(task, time.monotonic() + scheduler.PATIENCE_SECONDS)

    def _wait_until_left(self, task: Task, deadline: float) -> None:
        """Wait until the worker is out of a withdrawn task, which it may be about to install.

        Neither `close` nor another Ctrl-C ends this wait, or the task's change could appear after
        its call had raised.
        """

        def has_left() -> bool:
            return self._is_done(task) or not self._scheduler.is_running()

        try:
            poll(has_left, deadline - time.monotonic(), self._state.pause)
        except KeyboardInterrupt:
            self._wait_until_left(task, deadline)
            raise

    def _run(self, task: Task) -> None:
        try:
            self.queue(task)
            self._result_of(task)
        except BaseException:
            self.withdraw(task)
            raise

    def _result_of(self, task: Task) -> Any:
        """Wait for a task. One that needs no flush first is done even after a step has failed."""
        wait = self.wait if task.memtable else self._poll
        wait(partial(self._is_done, task))
        try:
            if task.error is not None:
                raise task.error
        finally:
            task.error = None  # or it and these frames would keep each other alive
        return task.result

    def _is_done(self, task: Task) -> bool:
        return task not in self._in_flight.tasks

    # Waiting for the steps that the worker takes by itself.

    def wait(self, done: Callable[[], bool]) -> None:
        """Wait until `done()`. It raises the error of a step that fails, or retries an old one."""
        in_flight, began = self._in_flight, time.monotonic()

        def done_or_failed() -> bool:
            while failure := in_flight.failure:  # with no thread, the retry fails within `wake`
                _raise_if_any(failure.take_error(began))
                in_flight.failure = None
                self.wake()
            return done()

        self._poll(done_or_failed)

    def wait_for_flushes(self) -> None:
        """Wait until the memtables that are sealed now are in durable tables, or erased."""
        in_flight = self._in_flight
        active, tasks = self._holder.current().active.number, set(in_flight.tasks)
        self.wait(
            lambda: (
                in_flight.progress.first_unflushed >= active and tasks.isdisjoint(in_flight.tasks)
            )
        )

    def wait_for_long_merge(self) -> None:
        """Wait until the running long merge has ended, and its inputs' space is free."""
        if merge := self._in_flight.progress.long_merge:
            self.wait(lambda: self._in_flight.progress.long_merge is not merge)
        self.wait(self._has_freed_tables)

    def wait_until_idle(self) -> None:
        """Wait for the work that is due now. Other threads may make more."""
        self.wait_for_flushes()
        self.wait_for_long_merge()
        self.wait_for_long_merge()  # the end of one can call for another, which frees space

    def _has_freed_tables(self) -> bool:
        return not self._in_flight.freeing

    def _poll(self, done: Callable[[], bool]) -> None:
        """Wait until `done()`, whether or not steps fail."""

        def done_or_closed() -> bool:
            if self._state.phase is Phase.CLOSED or sys.is_finalizing():
                raise self._state.closed_error()
            return done()

        self._state.check_not_in_background()
        if not done_or_closed():
            self.wake()  # whoever made the work due may have been interrupted before this call
            poll(done_or_closed, math.inf, self._scheduler.pause)


def _raise_if_any(error: BaseException | None) -> None:
    try:
        if error is not None:
            raise error
    finally:
        del error  # or it and these frames would keep each other alive


def _stop_if_running(reference: "weakref.ref[scheduler.Scheduler]") -> None:
    if (running := reference()) is not None:
        running.stop_if_open()


def _do_nothing() -> None:
    pass
