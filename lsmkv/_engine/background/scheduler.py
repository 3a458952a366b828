"""The thread that takes steps. Only it changes the tables, the manifest, the ledger and the policy.

Other threads seal memtables or submit tasks, call `start`, and poll for the outcome. So no signal
interrupts a step, and a caller that is interrupted leaves nothing half done.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from operator import attrgetter
from typing import Any

from lsmkv._engine.background.compactor import Compactor
from lsmkv._engine.background.disk_space import with_remedy
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import Plan
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.state import Phase, StoreState, WalState, poll, without_frames
from lsmkv._errors import ClosedError, Error

# How long to wait for a cancelled step, which may be stuck in a system call.
_PATIENCE_SECONDS = 5


class Health(Enum):
    """How the last step ended."""

    WORKING = "steps are taken as they fall due"
    FAILED = "steps have stopped, and the next caller that waits is told why"
    REPORTED = "a caller was told, and the next one that waits tries again"


class Task:
    """Work that a caller wants the worker to do between two steps."""

    def __init__(self, work: Callable[[], Any], memtable: int = 0) -> None:
        """The memtables before the number `memtable` are flushed first."""
        self.work = work
        self.memtable = memtable
        self.result: Any = None
        self.error: BaseException | None = None


class Scheduler:
    """Its thread exists only while there is work."""

    def __init__(
        self,
        directory: Directory,
        lock: WriterLock,
        holder: ReadStateHolder,
        state: StoreState,
        steps: Compactor,
    ) -> None:
        self.holder = holder
        self.state = state
        self.steps = steps
        self.health = Health.WORKING
        self._directory = directory
        self._lock = lock
        self._failure: BaseException | None = None
        self._tasks: list[Task] = []  # any thread appends, and the worker removes what is done
        self._flushed = steps.versions.first_log  # earlier memtables need no more work
        self._long_merge: LongMerge | None = None  # the one that was running after the last job
        self._wanted = False  # there may be a job that the thread has not seen
        self._running = system.new_lock()  # held by the worker's thread
        self._job_began = self._failed_job_began = 0.0
        self._released = False

    # What other threads call.

    def start(self) -> None:
        """Have the jobs that are due done. A failure is kept for the next caller that waits."""
        self._wanted = True
        if not self._running.locked():
            self.state.start_thread(self._run)

    def start_steps(self) -> None:
        """As `start`. With `background=False`, it returns only when the jobs are done."""
        self.start()
        if not self.steps.options.background and not self.state.in_background():
            with suppress(ClosedError):
                self._poll(lambda: not self._wanted and not self._running.locked())

    def seconds_in_job(self) -> float:
        return time.monotonic() - self._job_began if self._running.locked() else 0

    def submit(self, task: Task) -> None:
        self.state.check_not_in_background()
        self._tasks.append(task)

    def call(self, work: Callable[[], object]) -> None:
        """Have `work` done before the next step, and wait for it."""
        task = Task(work)
        try:
            self.submit(task)
            self.result_of(task)
        except BaseException:
            self.withdraw(task)
            raise

    def result_of(self, task: Task) -> Any:
        """Wait for a task. One that needs no flush first is done even after a step has failed.

        If this raises, the task may still be queued, and the caller must withdraw it.
        """
        wait = self.wait if task.memtable else self._poll
        wait(lambda: task not in self._tasks)
        try:
            if task.error is not None:
                raise task.error
        finally:
            task.error = None  # or it and these frames would keep each other alive
        return task.result

    def withdraw(self, task: Task) -> None:
        """Make sure that a task either has been done or never will be."""
        task.work, task.memtable = _nothing, 0
        if task in self._tasks:
            self.steps.versions.cancel()
            with suppress(ClosedError):
                self._poll(lambda: task not in self._tasks, _PATIENCE_SECONDS)

    def wait(self, done: Callable[[], bool]) -> None:
        """Wait until `done()`. Raises if a step fails, or if the store is closed."""
        began = time.monotonic()

        def done_or_failed() -> bool:
            if self.health is Health.FAILED:
                if not isinstance(self._failure, OSError) or self._failed_job_began >= began:
                    self.health = Health.REPORTED
                    raise self._take_failure()
                self.forget_failure()  # the job is older than this call, and the disk may have room
                self.start()
            elif self.health is Health.REPORTED:
                self.health = Health.WORKING
                self.start()
            return done()

        self._poll(done_or_failed)

    def wait_for_flushes(self) -> None:
        """Wait until the memtables that are sealed now are in durable tables, or erased."""
        active, tasks = self.holder.current().active.number, set(self._tasks)
        self.wait(lambda: self._flushed >= active and tasks.isdisjoint(self._tasks))

    def wait_for_merge(self) -> None:
        """Wait until the running long merge has ended, and its inputs' space is free."""
        if merge := self._long_merge:
            self.wait(lambda: self._long_merge is not merge)
        self.wait(lambda: not self.steps.versions.freeing)

    def wait_for_end_of(self, merge: LongMerge | None) -> None:
        """As `wait_for_merge`, for a caller's own merge. Other steps' failures are not its own."""
        self._poll(lambda: merge is None or self._long_merge is not merge)
        self._poll(lambda: not self.steps.versions.freeing)

    def wait_for_steps(self) -> None:
        self.wait_for_flushes()
        self.wait_for_merge()

    def forget_failure(self) -> None:
        self.health, self._failure = Health.WORKING, None

    def stop(self) -> None:
        """Give up all work, and release the folder. The logs keep what is not in tables."""
        self.state.phase = Phase.CLOSED
        self.steps.cancel_all()
        if not self._released:
            self.start()
        if not self.state.in_background():  # which is the work that it would wait for
            poll(lambda: self._released, _PATIENCE_SECONDS, self.state.pause)

    def _poll(self, done: Callable[[], bool], seconds: float = float("inf")) -> None:
        def done_or_closed() -> bool:
            if self.state.phase is Phase.CLOSED or sys.is_finalizing():
                raise self.state.closed_error()
            return done()

        self.state.check_not_in_background()
        if not done_or_closed():
            self.start()  # whoever made the work due may have been interrupted before this call
            poll(done_or_closed, seconds, self.state.pause)

    def _take_failure(self) -> BaseException:
        """Once raised it holds the caller's frames, so it must not stay here."""
        failure, self._failure = self._failure, None
        return failure or Error("a step failed, and another thread was told why")

    # What the worker's thread runs.

    def _run(self) -> None:
        """Checking `_wanted` after the release finds work that arrived just before it."""
        while self._wanted and self._running.acquire(False):
            try:
                self._job_began = time.monotonic()
                self._wanted = False
                self._do_jobs()
            finally:
                self._running.release()

    def _do_jobs(self) -> None:
        while True:
            self.steps.versions.cancelled = False  # first, so that no later cancel is missed
            if self.state.phase is Phase.CLOSED:
                return self._release()
            try:
                if not self._do_next_job():
                    return None
                self.steps.arm_read_step()
            except ClosedError:  # it was cancelled, and is due again unless the store is closed
                pass
            except BaseException as error:
                if _is_interruption(error):
                    raise
                self._failed_job_began = self._job_began
                self._failure, self.health = without_frames(with_remedy(error)), Health.FAILED
            self._end_job()

    def _do_next_job(self) -> bool:
        """Returns whether there was one."""
        steps = self.steps
        merge = steps.versions.long_merge
        sealed = self.holder.current().sealed
        task = min(self._tasks.copy(), key=attrgetter("memtable"), default=None)
        if merge is not None and merge.written:
            steps.end_long_merge()
        elif task is not None and not (sealed and sealed[-1].number < task.memtable):
            self._do_task(task)
        elif self.health is not Health.WORKING:
            return False
        elif sealed:
            steps.flush(sealed[-1])
        elif merge is None and steps.read_step_is_due():
            steps.take(Plan("reads"), None)
        else:
            return False
        return True

    def _do_task(self, task: Task) -> None:
        try:
            task.result = task.work()
        except ClosedError:
            raise
        except BaseException as error:
            if _is_interruption(error):
                raise
            task.error = without_frames(with_remedy(error))
        self._end_job()
        self._tasks.remove(task)

    def _end_job(self) -> None:
        """Start the threads that the job has made work for, and then let its waiters go on."""
        versions = self.steps.versions
        versions.free_replaced()
        merge = versions.long_merge
        if merge is not None and merge is not self._long_merge:
            self.state.start_thread(partial(self._run_long_merge, merge))
        self._long_merge, self._flushed = merge, versions.first_log
        self._job_began = time.monotonic()

    def _run_long_merge(self, merge: LongMerge) -> None:
        merge.run()
        self.start()

    def _release(self) -> None:
        if self._released:
            return
        try:
            with suppress(ClosedError):  # `close` could not wait, and has closed the view
                self.steps.abandon_long_merge()
        finally:
            if self.state.wal_state is WalState.WRITING:  # a write may still use the descriptor
                self._directory.revoke()
            else:
                self._directory.close()
            self._lock.release()
            self._released = True


def _is_interruption(error: BaseException) -> bool:
    """Whether it is Ctrl-C or an exit, in a step that a program's thread had to take itself."""
    return not isinstance(error, Exception) and not system.on_own_thread()


def _nothing() -> None:
    pass
