"""Runs on several cores: in child processes, each of which has I/O counters of its own."""

import contextlib
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar

_Result = TypeVar("_Result")

# A forked child starts at once, and inherits a trace. Only Linux can fork safely.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def in_children(
    tasks: Sequence[Callable[[], _Result]], max_children: int, folder: Path
) -> Iterator[Iterator[tuple[int, _Result]]]:
    """Start the tasks, and give an iterator of each one's index and result, as they finish.

    A task's exception is raised by the iterator. The children are killed when the block ends,
    which the standard pools cannot do, so their temporary files go in `folder`. Where children
    would not help, or cannot be sent the tasks, the iterator runs them in this process.
    """
    count = min(max_children, len(tasks))
    if count < 2 or not _can_be_sent(tasks):
        yield ((index, task()) for index, task in enumerate(tasks))
        return
    context: Any = multiprocessing.get_context(_START_METHOD)
    children: dict[Connection, BaseProcess] = {}
    with contextlib.ExitStack() as cleanup:
        for first in range(count):
            ours, theirs = context.Pipe()
            cleanup.callback(ours.close)
            child = children[ours] = context.Process(
                target=_serve, args=(tasks, first, theirs, ours, folder)
            )
            child.start()
            cleanup.callback(child.join)
            cleanup.callback(child.kill)
            theirs.close()
        yield _results(children, iter(range(count, len(tasks))))


def _can_be_sent(tasks: object) -> bool:
    try:
        return _START_METHOD == "fork" or bool(pickle.dumps(tasks))
    except TypeError:  # a trace is a mapped file
        return False


def _results(
    busy: dict[Connection, BaseProcess], waiting: Iterator[int]
) -> Iterator[tuple[int, Any]]:
    """Give each child that finishes the next task that is waiting."""
    while busy:
        ready = wait(list(busy))
        for pipe in [pipe for pipe in busy if pipe in ready]:
            try:
                index, result = pipe.recv()
                if (following := next(waiting, None)) is None:
                    del busy[pipe]
                else:
                    pipe.send(following)
            except (EOFError, ConnectionError):
                busy[pipe].join()
                raise ChildProcessError(
                    f"a child process ended early, with the exit code {busy[pipe].exitcode}"
                ) from None
            if isinstance(result, Exception):
                raise result
            yield index, result


def _serve(
    tasks: Sequence[Callable[[], object]],
    index: int,
    pipe: Connection,
    parents_end: Connection,
    folder: Path,
) -> None:
    """A child's life: run the task `index`, and then each one that the parent names."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parents_end.close()  # so that the pipe breaks if the parent is killed
    logging.getLogger("lsmkv").addHandler(logging.NullHandler())  # the parent reports an error
    tempfile.tempdir = str(folder)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            try:
                result = tasks[index]()
            except Exception as error:
                result = error
            pipe.send((index, result))
            index = pipe.recv()
