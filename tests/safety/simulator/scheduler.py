"""Simulated threads and time, so that a seed chooses how the threads interleave.

Each thread is a greenlet, so only one runs. It gives way at every file operation, pause and lock,
and a seeded delay on a simulated clock decides which thread goes on.
"""

import heapq
import itertools
import math
import signal
import time
from contextlib import contextmanager
from unittest import mock

from greenlet import getcurrent, greenlet

from lsmkv._engine import events
from lsmkv._engine.disk import system
from tests.safety.harness.disk import Killed

LOCK_POLL_SECONDS = 0.0003
# Far longer than any honest call, and shorter than the engine's waits that give up.
HANG_SECONDS = 4
SPIN_SECONDS = 20  # of real CPU time, for a run that needs a fraction of one


class Hang(AssertionError):
    """Threads are waiting, and none of the program's calls has ended for a long time."""


@contextmanager
def no_spinning():
    """Raise Hang in a loop that never gives way, and so stops the simulated clock."""

    def stop(*_):
        raise Hang("a thread spins")

    handler = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, SPIN_SECONDS, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


class Scheduler:
    def __init__(self, rng):
        self.now = 0.0
        self.may_start_thread = lambda: True
        self.after_wait = lambda: None
        self.before_clock = lambda: None
        self._rng = rng
        self._stall_chance = rng.choice([0, 0.01, 0.04])
        self._ready = []  # a heap of (when, order, thread)
        self._order = itertools.count(1)
        self._loop = getcurrent()
        self._last_progress = 0.0
        self._dead = False

    def spawn(self, work, *arguments):
        """Start a thread. Each has a speed of its own, so some fall far behind the others."""
        thread = greenlet(lambda: work(*arguments), self._loop)
        thread.number = next(self._order)
        thread.mean_delay = 1e-5 * 40 ** self._rng.random()
        heapq.heappush(self._ready, (self.now + self._delay(thread), thread.number, thread))

    def run(self):
        """Run until every thread has ended, or one has called `kill`."""
        self._dead = False
        self.note_progress()
        try:
            while self._ready:
                self.now, _, thread = heapq.heappop(self._ready)
                if self.now > self._last_progress + HANG_SECONDS:
                    thread.throw(Hang)  # its traceback shows one of the waits
                    raise Hang
                thread.switch()
        except Killed:
            pass
        finally:
            self._unwind()

    def note_progress(self):
        self._last_progress = self.now

    def give_way(self):
        """Let other threads run for as long as one operation of this thread takes."""
        self.sleep(self._delay(getcurrent()))

    def sleep(self, seconds):
        if self._dead:
            raise Killed
        when = self.now + seconds
        if when < min(self._ready[0][0] if self._ready else math.inf, self._last_progress + 1):
            self.now = when  # it would be the next to run anyway
        else:
            heapq.heappush(self._ready, (when, next(self._order), getcurrent()))
            self._loop.switch()

    def kill(self):
        """End the process at once. It does not return."""
        self.sleep(0)
        heapq.heappush(self._ready, (self.now, next(self._order), getcurrent()))
        self._loop.throw(Killed)

    def thread_id(self):
        return getattr(getcurrent(), "number", 0)

    @contextmanager
    def installed(self):
        """Give the engine these threads, locks and clocks in place of the system's."""
        replacements = {
            "start_new_thread": self._start_new_thread,
            "get_ident": self.thread_id,
            "allocate_lock": lambda: Lock(self),
            "sleep": self._pause,
        }
        clock = {"monotonic": self._clock, "perf_counter": self._clock}
        with (
            mock.patch.object(system, "_unpatched", lambda _, name: replacements[name]),
            mock.patch.object(system, "RLock", lambda: RLock(self)),
            mock.patch.object(system, "_own_threads", set()),
            mock.patch.object(events, "_reporter", events._Reporter()),
            mock.patch.multiple(time, sleep=self._pause, **clock),
        ):
            yield

    def _clock(self):
        self.before_clock()
        return self.now

    def _pause(self, seconds):
        self.sleep(seconds)
        self.after_wait()

    def _start_new_thread(self, work, arguments):
        if not self.may_start_thread():
            raise RuntimeError("can't start new thread")
        self.spawn(work, *arguments)
        self.give_way()
        self.after_wait()

    def _delay(self, thread):
        if self._rng.random() < self._stall_chance:
            return self._rng.random() * 0.01
        return self._rng.expovariate(1 / thread.mean_delay)

    def _unwind(self):
        """Make the threads of a dead process let go of its files. They can do nothing else."""
        self._dead = True
        while self._ready:
            try:
                self._ready.pop()[2].throw(Killed)
            except Killed:
                continue


class Lock:
    def __init__(self, scheduler):
        self._scheduler = scheduler
        self._locked = False

    def acquire(self, blocking=True, timeout=-1):
        deadline = math.inf if timeout < 0 else self._scheduler.now + timeout
        while self._locked:
            if not blocking or self._scheduler.now >= deadline:
                return False
            self._scheduler.sleep(LOCK_POLL_SECONDS)
        self._locked = True
        return True

    def release(self):
        if not self._locked:
            raise RuntimeError("release unlocked lock")
        self._locked = False

    def locked(self):
        return self._locked


class RLock:
    def __init__(self, scheduler):
        self._scheduler = scheduler
        self._owners = []  # the owner, once for each time that it has taken the lock

    def acquire(self):
        self._scheduler.give_way()
        while self._owners and not self._is_owned():
            self._scheduler.sleep(LOCK_POLL_SECONDS)
        self._owners.append(getcurrent())
        return True

    def release(self, *_):
        self._owners.pop()

    def _is_owned(self):
        return getcurrent() in self._owners

    __enter__, __exit__ = acquire, release
