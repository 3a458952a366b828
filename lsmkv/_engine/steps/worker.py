"""Finds the next job that is due, and runs it on a thread or in the caller.

No queue of jobs is kept. Each is derived from the sealed memtables, the orders and the long merges,
so an interrupted caller can leave none half submitted.
"""

import math
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.lock import WriterLock
from lsmkv._engine.options import Options
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.steps.coordinator import Coordinator, Gate, Health, Phase, without_frames
from lsmkv._engine.steps.long_merges import LongMerge, Progress
from lsmkv._engine.steps.space import FULL_DISK
from lsmkv._engine.steps.steps import MustWait, Plan, Steps
from lsmkv._engine.table.table import Table
from lsmkv._errors import ClosedError, Error

MOST_LONG_MERGES = 12

# A program that always exits without `close` would never finish a long merge, and would add a file
# each time. So past this depth, the step of a recovered memtable merges before writes go on.
_DEEP_STACK = 16

# How long to wait for a cancelled step, which may be stuck in a system call.
_PATIENCE_SECONDS = 5

# Inputs of this many bytes are worth a wait for older calls. A snapshot may outlast that wait.
_SLOW_TO_FREE = 64 << 20
_GRACE_SECONDS = 0.25


class Order:
    """A caller's plan, to be followed in place of the flush of the memtable `number`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.number = 0
        self.begun = False
        self.over = False
        self.error: BaseException | None = None
        self.merge: LongMerge | None = None


class Worker:
    """A thread exists only while there is work."""

    def __init__(
        self,
        directory: Directory,
        lock: WriterLock,
        holder: ViewHolder,
        coordinator: Coordinator,
        steps: Steps,
        options: Options,
    ) -> None:
        self.directory = directory
        self.holder = holder
        self.coordinator = coordinator
        self.steps = steps
        self.space = steps.space
        self.merges = steps.commits.merges
        self.orders: dict[int, Order] = {}  # by memtable
        self._lock = lock
        self._background = options.background
        self._tidied = holder.current().stack.manifest.first_log  # earlier memtables are done with
        self._first_own = holder.current().active.number  # earlier ones were recovered
        self._awaited: list[LongMerge] = []  # while just these are pending, no step can be taken

    def start(self) -> None:
        """Do the jobs that are due. A failure is kept for the next caller that waits."""
        if self._background:
            with suppress(RuntimeError):  # no thread is to be had, as when the interpreter exits
                return system.start_thread(self._run_thread)
        self._run(False)

    def is_healthy(self) -> bool:
        return self.coordinator.health is Health.WORKING

    def long_merges(self) -> int:
        return len(self.merges.pending())

    def wait(self, done: Callable[[], bool]) -> None:
        self.coordinator.wait(done, self.start)

    def wait_for_sealed(self) -> None:
        """Return when every memtable that is sealed now is in a table."""
        active = self.holder.current().active.number
        self.wait(lambda: self._is_done_with(active - 1))

    def wait_for_steps(self) -> None:
        """As `wait_for_sealed`, and then for the merges that their steps began."""
        self.wait_for_sealed()
        self._wait_for_merges(self.merges.unended())

    def wait_for_order(self, order: Order) -> None:
        """If its step fails, the memtable gets an ordinary flush."""
        self.wait(lambda: order.error is not None or self._is_done_with(order.number))
        if order.merge is not None:
            self._wait_for_merges([order.merge])
            if not order.merge.output.cancelled:  # by a clear, which has made it needless
                order.error, order.merge.error = order.merge.error, None
        if order.error is not None:
            try:
                raise order.error
            finally:
                order.error = None  # or it and these frames would keep each other alive

    def withdraw(self, order: Order) -> None:
        """After this, keys that are still there stay. A compaction under way is left to finish."""
        self.orders.pop(order.number, None)
        if order.plan.kind != "compact" and order.begun and not order.over:
            self.steps.commits.cancel()
            self.coordinator.poll(lambda: self.coordinator.try_turn(int), _PATIENCE_SECONDS)
        self.start()

    def cancel_long_merges(self) -> None:
        for merge in self.merges.pending():
            merge.output.cancel()

    def in_turn(self, work: Callable[[], None]) -> None:
        """Run `work` in the caller, between two jobs."""

        def if_open() -> None:
            if self.coordinator.phase is Phase.CLOSED:
                raise self.coordinator.closed_error()
            work()

        self.coordinator.check_not_in_a_step()
        self.coordinator.poll(lambda: self.coordinator.try_turn(if_open), math.inf)

    def reclaim(self) -> None:
        """Free what space can be freed on a full disk. The caller holds the write lock."""
        self._lock.reserve(self.space.reserve_wanted())
        self.wait_for_steps()
        self.in_turn(partial(self._reclaim, True, False))

    def stop(self) -> None:
        """Give up all work, and release the folder. The logs keep what is not in tables."""
        coordinator = self.coordinator
        coordinator.phase = Phase.CLOSED
        self.cancel_long_merges()
        if coordinator.in_a_step():  # it cannot go on before we return, and then it must fail
            self.steps.commits.cancel()
            self.directory.revoke()
            self._lock.release()
        else:  # if a thread is stuck, it releases the folder when it ends
            coordinator.poll(self._try_to_release, _PATIENCE_SECONDS)

    def _try_to_release(self) -> bool:
        self.steps.commits.cancel()
        if any(merge.progress is Progress.RUNNING for merge in self.merges.all):
            return False
        return self.coordinator.try_turn(self._release)

    def _release(self) -> None:
        while self.directory.descriptor >= 0 and (pending := self.merges.pending()):
            self.steps.commits.abandon(pending[0])
        if self.coordinator.gate is Gate.WRITING:  # a write may still be using the descriptor
            self.directory.revoke()
        elif self.directory.descriptor >= 0:
            self.directory.close()
        self._lock.release()

    def _is_done_with(self, number: int) -> bool:
        return self._tidied > number

    def _wait_for_merges(self, merges: list[LongMerge]) -> None:
        self.wait(lambda: all(merge.progress is Progress.ENDED for merge in merges))

    def _run_thread(self) -> None:
        try:
            self._run(True)
        except BaseException as error:  # no signal comes to this thread
            self.coordinator.fail(error)

    def _run(self, beside: bool) -> None:
        """It looks again after each turn, so it finds the work of a thread that got no turn."""
        with suppress(ClosedError):
            while self._next_job(beside) and self.coordinator.try_turn(partial(self._work, beside)):
                pass
        if self.coordinator.phase is Phase.CLOSED:
            self._try_to_release()

    def _work(self, beside: bool) -> None:
        try:
            if job := self._next_job(beside):
                job()
                self.steps.arm_read_step()
        except MustWait:
            self._awaited = self.merges.pending()
        except ClosedError:  # it was cancelled, and is due again unless the store is closed
            pass
        except Error as error:  # any other may be a signal handler's, and is for the caller
            self.coordinator.fail(error)

    def _next_job(self, beside: bool) -> Callable[[], object] | None:
        if self.coordinator.phase not in (Phase.OPEN, Phase.CLOSING):
            return None
        pending = self.merges.pending()
        for merge in pending:
            if merge.progress is Progress.WRITTEN:
                return partial(self._settle, merge)
        for merge in self.merges.startable():
            return partial(self._begin, merge)
        if not self.is_healthy():
            return None
        view = self.holder.current()
        if self._tidied < view.stack.manifest.first_log:
            return partial(self._tidy, beside)
        if not view.sealed:
            due = not pending and self.steps.read_step_is_due()
            return partial(self.steps.take, Plan("reads"), None, beside) if due else None
        memtable = view.sealed[-1]
        for later in view.sealed:  # what comes before a clear need not be flushed, and may not fit
            if (order := self.orders.get(later.number)) and order.plan.kind == "clear":
                memtable = later
        order = self.orders.get(memtable.number)
        alone = order is not None and order.plan.kind != "compact"
        if pending and (alone or len(pending) >= MOST_LONG_MERGES or pending == self._awaited):
            return None
        if order is not None:
            return partial(self._obey, order, memtable, beside and not alone)
        if memtable.number < self._first_own and len(view.stack.tables) > _DEEP_STACK:
            beside = False
        return partial(self.steps.take, Plan("flush"), memtable, beside)

    def _obey(self, order: Order, memtable: Memtable, beside: bool) -> None:
        try:
            order.begun = True
            if self.orders.pop(memtable.number, None) is order:  # else it was just withdrawn
                self._lock.reserve(self.space.reserve_wanted())
                order.merge = self.steps.take(order.plan, memtable, beside)
                if order.merge is not None:
                    order.merge.ordered = True
        except Exception as error:
            order.error = without_frames(error)
        finally:
            order.over = True

    def _tidy(self, beside: bool) -> None:
        """What follows a memtable's step."""
        try:
            self._reclaim(False, beside)
            self._lock.reserve(self.space.reserve_wanted())
        finally:
            self._tidied = self.holder.current().stack.manifest.first_log

    def _reclaim(self, disk_is_full: bool, beside: bool) -> None:
        while not self.long_merges() and (places := self.space.to_reclaim(disk_is_full)):
            if len(places) == len(self.steps.commits.sizes):
                self.steps.take(Plan("space"), None, beside)
                return
            self.steps.take(Plan("space", places.start, places.stop), None, False)

    def _begin(self, merge: LongMerge) -> None:
        inputs = [p.table for p in self.steps.commits.parts() if p.entry.number in merge.inputs]
        try:
            merge.progress = Progress.RUNNING
            system.start_thread(partial(self._run_merge, merge, inputs))
        except RuntimeError:  # no thread is to be had
            merge.run(inputs)
            self._settle(merge)
            merge.progress = Progress.ENDED

    def _run_merge(self, merge: LongMerge, inputs: list[Table]) -> None:
        def settled() -> bool:
            return merge.progress is Progress.SETTLED or self.coordinator.phase is Phase.CLOSED

        merge.run(inputs)
        while not settled() and not sys.is_finalizing():
            self.start()
            self.coordinator.poll(settled, 0.02)
        # Whoever lets go of a deleted file last has to free it, which takes long if it is large.
        # So this thread does it, after the puts and gets that began on the old stack have returned.
        if sum([table.file.size for table in inputs]) >= _SLOW_TO_FREE:
            self.coordinator.poll(lambda: merge.replaced() is None, _GRACE_SECONDS)
        inputs.clear()
        if merge.progress is Progress.SETTLED:
            merge.progress = Progress.ENDED
        if self.coordinator.phase is Phase.CLOSED:
            self._try_to_release()

    def _settle(self, merge: LongMerge) -> None:
        try:
            merge.replaced = weakref.ref(self.steps.commits.stack)
            self.steps.commits.settle(merge)
            self.steps.reads.note_merge(merge.output.tally.merged_bytes, merge.output.seconds)
            if merge.error is not None and not (merge.ordered or merge.output.cancelled):
                self.steps.warn(f"gave up a merge, so its stack grows deeper: {merge.error}")
                if getattr(merge.error, "errno", None) not in FULL_DISK:
                    self.coordinator.fail(merge.error)
                merge.error = None
        finally:
            merge.progress = Progress.SETTLED
