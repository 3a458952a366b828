"""Takes the steps in order, on a background thread or in the caller, and holds writers back."""

import math
import sys
from collections.abc import Callable

from lsmkv._engine.disk.system import RLock, pause, start_thread
from lsmkv._engine.options import Options
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.write.steps import KeyRange, Steps
from lsmkv._errors import ClosedError, Error

# Between these numbers of memtables ahead of the tables, writers take pauses that grow
# exponentially. A merge of seconds is then felt as many waits of milliseconds, and not as one stop.
_SLOW_AHEAD = 3
_STOP_AHEAD = 5
_MOST_PAUSES = 1000

NESTED_USE = "a signal handler, finalizer or policy used the store during a step"


class Worker:
    """A thread exists only while there is work. After a failure, the next caller tries again."""

    def __init__(self, holder: ViewHolder, steps: Steps, options: Options) -> None:
        self.steps = steps
        self.turn = RLock()
        self.failure: Exception | None = None
        self.failure_reported = False
        self.holds_write_lock: Callable[[], bool] = bool  # the Writer sets it
        self._holder = holder
        self._options = options
        self._thread_waiting = False

    def start(self) -> None:
        """Take the steps that are due. A failure is kept for the next caller that waits."""
        if not self._options.background:
            self._run()
        elif not self._thread_waiting:
            try:
                self._thread_waiting = True
                start_thread(self._run)
            except BaseException as error:
                self._thread_waiting = False
                if not isinstance(error, RuntimeError):
                    raise
                self._run()  # no thread is to be had, as when the interpreter is exiting

    def start_for_reader(self) -> None:
        """As `start`, but a reader never waits for another thread's step."""
        if self._options.background:
            self.start()
        elif self.turn.acquire(blocking=False):
            self.turn.release()
            self._run()

    def pauses_due(self) -> float:
        """How many pauses a writer must take before it goes on."""
        view = self._holder.current()
        ahead = len(view.sealed) + view.active.written / self._options.memtable_bytes
        failed = self.failure is not None
        if failed or ahead >= _STOP_AHEAD or any(each.barrier for each in view.sealed):
            return math.inf
        share = (ahead - _SLOW_AHEAD) / (_STOP_AHEAD - _SLOW_AHEAD)
        return 0 if share < 0 else math.pow(_MOST_PAUSES, share)

    def wait_for_room(self) -> int:
        """Take the pauses that are due, and return how many that was."""
        if self.failure is not None:  # find out whether it persists before taking more writes
            self.wait_for_sealed()
        return self._wait(lambda pauses: pauses >= self.pauses_due())

    def wait_for_sealed(self) -> None:
        """Return when every memtable that is sealed now is in a table."""
        active = self._holder.current().active.number
        self._wait(lambda _: self._oldest_number() >= active)

    def take_claimed(self, memtable: Memtable, kind: str, erased: KeyRange | None) -> None:
        """Take a manual step in the caller. If it fails, the memtable gets an ordinary flush."""
        self._wait(lambda _: self._oldest_number() == memtable.number)
        with self.turn:
            self.steps.take(kind, memtable, erased)

    def _oldest_number(self) -> int:
        view = self._holder.current()
        return (view.sealed[-1] if view.sealed else view.active).number

    def _wait(self, done: Callable[[int], bool]) -> int:
        """Pause until `done(pauses so far)`. Raises the failure of a step."""
        if self.in_a_step():
            raise Error(NESTED_USE)
        # A full disk may have room by now. Any other failure is reported before it is retried.
        if isinstance(self.failure, OSError) or self.failure_reported:
            self.failure = None
        self.start()
        pauses = 0
        while True:
            if (failure := self.failure) is not None:
                self.failure_reported = True
                raise failure
            if done(pauses):
                return pauses
            if sys.is_finalizing():
                raise ClosedError("the interpreter is exiting, so no step can finish")
            # The lock is re-entrant, so it would not keep this thread's other greenlets out. And a
            # greenlet that has claimed a memtable must not give way to one that then holds it.
            claimed = any(memtable.claimed for memtable in self._holder.current().sealed)
            pause(let_greenlets_run=not (claimed or self.holds_write_lock()))
            pauses += 1

    def in_a_step(self) -> bool:
        """Whether this very thread is. A step inside a step would commit a stale manifest."""
        return bool(self.turn._is_owned())  # type: ignore[attr-defined]

    def _run(self) -> None:
        if self.in_a_step():
            return
        with self.turn:
            self._thread_waiting = False
            try:
                while self.failure is None and not self.steps.cancelled and self._take_next():
                    self.failure_reported = False
            except Exception as error:
                self.failure = error

    def _take_next(self) -> bool:
        if sealed := self._holder.current().sealed:
            memtable = sealed[-1]
            del sealed
            if memtable.claimed:
                return False
            self.steps.take("flush", memtable)
        elif self.steps.reads_until_step() <= 0:
            self.steps.take("reads", None)
        else:
            return False
        return True
