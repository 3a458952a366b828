"""The worker: the one thread that changes the tables, the manifest, the ledger and the policy.

Other threads seal memtables or queue tasks, wake it, and poll for the outcome. So no signal
interrupts a step, and a caller that is interrupted leaves nothing half done. The thread exists only
while there is work.
"""

import time
from functools import partial
from operator import attrgetter

from lsmkv._engine.background.compactor import Compactor
from lsmkv._engine.background.failure import Failure, for_another_thread, log_failure
from lsmkv._engine.background.freeing import TableFreer
from lsmkv._engine.background.in_flight import InFlight, Progress, Task
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.state import Phase, StoreState, WalState
from lsmkv._engine.waiting import poll
from lsmkv._errors import ClosedError

# How long to wait for a cancelled step, which may be stuck in a system call.
PATIENCE_SECONDS = 5


class Scheduler:
    """Decides which job comes next, and runs it. Other threads call only the public methods."""

    def __init__(
        self,
        directory: Directory,
        lock: WriterLock,
        holder: ReadStateHolder,
        state: StoreState,
        in_flight: InFlight,
        compactor: Compactor,
        freer: TableFreer,
    ) -> None:
        self._directory = directory
        self._lock = lock
        self._holder = holder
        self._state = state
        self._in_flight = in_flight
        self._compactor = compactor
        self._freer = freer
        self._running = system.new_lock()  # held by the worker's thread
        self._released = False

    def wake(self) -> None:
        """Have the jobs that are due done. A failure is kept for the next caller that waits."""
        self._in_flight.wanted = True
        merge = self._in_flight.long_merge
        # The merge wakes the worker when it ends. With no thread to be had, a worker started from
        # inside the merge could wait for it for ever.
        if not self.is_running() and not (merge and merge.is_interrupted_by_caller()):
            self._state.start_thread(self._run)

    def is_running(self) -> bool:
        return self._running.locked()

    def is_idle(self) -> bool:
        return not self._in_flight.wanted and not self.is_running()

    def pause(self, seconds: float) -> None:
        """Sleep during a wait for the worker, and restart it if it has left work behind.

        Where no thread can start, a caller does the worker's jobs, and Ctrl-C can stop it there.
        """
        self._state.pause(seconds)
        if self._in_flight.wanted:
            self.wake()

    def stop(self) -> None:
        """Give up all work, and release the folder. The WALs keep what is not in tables."""
        self._state.phase = Phase.CLOSED
        self._in_flight.cancel_all()
        if not self._released:
            self.wake()
        if not self._state.in_background():  # which is the work that it would wait for
            poll(lambda: self._released, PATIENCE_SECONDS, self.pause)

    def stop_if_open(self) -> None:
        if self._state.phase is Phase.OPEN:
            self.stop()

    def _run(self) -> None:
        in_flight = self._in_flight
        # Checking `wanted` after the release finds work that arrived just before it.
        while in_flight.wanted and self._running.acquire(False):
            try:
                in_flight.wanted = False
                while self._run_one_job():
                    pass
            except BaseException:
                in_flight.wanted = True  # so that a thread that waits for these jobs takes over
                raise
            finally:
                in_flight.job_began = None
                self._running.release()

    def _run_one_job(self) -> bool:
        """Run the next job, and keep its failure. Returns whether there was one."""
        in_flight = self._in_flight
        in_flight.cancelled = False  # first, so that no later cancel is missed
        if self._state.phase is Phase.CLOSED:
            self._release()
            return False
        in_flight.job_began = time.monotonic()
        found_one = True
        try:
            found_one = self._run_most_urgent_job()
        except ClosedError:  # it was cancelled, and is due again unless the store is closed
            pass
        except BaseException as error:
            if _is_interruption(error):
                raise
            self._keep_failure(for_another_thread(error))
        self._end_job()  # even with no job, as Ctrl-C may have kept the last one from its end
        return found_one

    def _run_most_urgent_job(self) -> bool:
        in_flight, compactor = self._in_flight, self._compactor
        merge = in_flight.long_merge
        sealed = self._holder.current().sealed
        task = min(in_flight.tasks.copy(), key=attrgetter("memtable"), default=None)
        if merge is not None and merge.finished:
            # Space is not reclaimed beside a long merge, and no flush may come to see to it.
            if compactor.end_long_merge() and not sealed and in_flight.failure is None:
                compactor.reclaim_space()
        elif task is not None and not (sealed and sealed[-1].number < task.memtable):
            self._run_task(task)
        elif in_flight.failure is not None:
            return False
        elif sealed:
            compactor.flush(sealed[-1])
        elif merge is None and compactor.read_step_is_due():
            compactor.take_read_step()
        else:
            return False
        compactor.arm_read_step()
        return True

    def _run_task(self, task: Task) -> None:
        """The error of a task that is awaited goes to its caller, and does not stop the flushes."""
        try:
            task.result = task.work()
        except ClosedError:
            raise
        except BaseException as error:
            if _is_interruption(error):
                raise
            if task.awaited:
                task.error = for_another_thread(error)
            else:
                self._keep_failure(for_another_thread(error))
        self._end_job()
        self._in_flight.tasks.remove(task)

    def _keep_failure(self, error: BaseException) -> None:
        log_failure(self._directory.path, "a step has failed", error)
        self._in_flight.failure = Failure(error, self._in_flight.job_began or 0)

    def _end_job(self) -> None:
        """Start the threads that the job has made work for, and then let its waiters go on."""
        in_flight = self._in_flight
        self._freer.start()
        merge = in_flight.long_merge
        if merge is not None and merge is not in_flight.progress.long_merge:
            self._state.start_thread(partial(self._run_long_merge, merge))
        if read_state := self._holder.read_state:
            in_flight.progress = Progress(read_state.stack.manifest.first_log, merge)

    def _run_long_merge(self, merge: LongMerge) -> None:
        merge.run()
        self.wake()

    def _release(self) -> None:
        """Close the folder, and let the next writer in."""
        if self._released:
            return
        try:
            self._compactor.abandon_long_merge()
        except ClosedError:  # `close` could not wait, and has dropped the read state
            pass
        finally:
            if self._state.wal_state is WalState.WRITING:  # a write may still use the descriptor
                self._directory.revoke()
            else:
                self._directory.close()
            self._lock.release()
            self._released = True


def _is_interruption(error: BaseException) -> bool:
    """Whether it is Ctrl-C or an exit, in a step that a program's thread had to take itself."""
    return not isinstance(error, Exception) and not system.on_own_thread()
