"""Tells the logger "lsmkv" what the stores of this process are doing.

Records reach the logger on a thread of their own. A handler runs under a lock, and may write to a
store. If the worker called it, the worker could wait for that lock while its holder waited for the
worker. No message may hold a key or a value.
"""

import logging
import traceback
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from lsmkv._engine.disk import system
from lsmkv._engine.waiting import poll

_MAX_QUEUED = 10_000  # behind a handler that is stuck, the oldest records are dropped
_DELIVERY_SECONDS = 0.5  # the caller may hold a lock that a handler needs

_logger = logging.getLogger("lsmkv")


class _Reporter:
    """Delivers queued records in order. Its thread exists only while there are some."""

    def __init__(self) -> None:
        self.queue: deque[tuple[int, str]] = deque(maxlen=_MAX_QUEUED)
        self.delivering = system.new_lock()
        self.thread: int | None = None

    def start(self) -> bool:
        """Have the queue delivered. Returns False if no thread can be had for that."""
        return self.delivering.locked() or system.try_start_thread(self.deliver)

    def deliver(self) -> None:
        # Checking the queue after the release finds a record that arrived just before it.
        while self.queue and self.delivering.acquire(False):
            try:
                self.thread = system.thread_id()
                while self.queue:
                    _emit(*self.queue.popleft())
            finally:
                self.thread = None
                self.delivering.release()

    def is_idle(self) -> bool:
        return not self.queue and not self.delivering.locked()


def info(path: str, message: str) -> None:
    """Log something that a healthy store does. By default it is not printed."""
    _log(logging.INFO, path, message)


def error(path: str, message: str) -> None:
    """Log a failure that no caller may be waiting to hear of."""
    _log(logging.ERROR, path, message)


def wait_for_delivery() -> None:
    """Give the handlers a moment to receive what has been logged so far."""
    reporter = _reporter
    if not reporter.is_idle() and reporter.thread != system.thread_id():
        if reporter.start():
            poll(reporter.is_idle, _DELIVERY_SECONDS)
        else:
            reporter.deliver()


@contextmanager
def delivered() -> Iterator[None]:
    """Wait for the delivery of the records of a block, also of one that fails."""
    try:
        yield
    finally:
        wait_for_delivery()


def _log(level: int, path: str, message: str) -> None:
    if level >= _logger.getEffectiveLevel():  # unlike `isEnabledFor`, it takes no lock
        _reporter.queue.append((level, f"{path}: {message}"))
        _reporter.start()


def _emit(level: int, message: str) -> None:
    try:
        _logger.log(level, "%s", message)
    except Exception:  # a handler's own fault, which `logging` reports in the same way
        if logging.raiseExceptions:
            traceback.print_exc()


def _forget_parents_records() -> None:
    global _reporter
    _reporter = _Reporter()


_reporter = _Reporter()
system.register_at_fork(after_in_child=_forget_parents_records)
