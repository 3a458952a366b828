"""The one way in which the engine waits for another thread: it polls.

A thread that blocks on a condition variable cannot be woken by its own signal handler, as when the
handler closes the store, and under gevent it stops every other greenlet. A poll has neither fault,
and keeps no state that an exception could leave half changed.
"""

import sys
import time
from collections.abc import Callable

from lsmkv._engine.disk import system

_POLL_SECONDS = 0.0003


def poll(
    done: Callable[[], bool], seconds: float, pause: Callable[[float], None] | None = None
) -> bool:
    """Wait until another thread has made `done()` true. Returns whether it did in time."""
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline or sys.is_finalizing():
            return False
        (pause or system.pause)(_POLL_SECONDS)
    return True
