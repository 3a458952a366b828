"""Ways for a test to decide when and how a small store takes its steps."""

import itertools
from contextlib import contextmanager
from functools import partial
from unittest import mock

import compaction
from lsmkv._engine import events
from lsmkv._engine.background import picker
from lsmkv._engine.disk import system


@contextmanager
def lazy_thread():
    """A thread runs only when a caller waits, so that a run repeats.

    Long merges come last, so that flushes and crashes find them under way. They start at a size
    that suits the tests.
    """
    queue = []
    idle = itertools.count()

    def pause(*_):
        assert queue or next(idle) < 10_000, "a caller waits for a step that nobody will take"
        if queue:
            queue.sort(key=lambda work: isinstance(work.args[0], partial))
            queue.pop(0)()

    with (
        mock.patch.multiple(system, start_thread=queue.append, pause=pause),
        mock.patch.object(events, "wait_for_delivery"),
        mock.patch.object(picker, "on_own_thread", return_value=True),
        short_merges_are_long(),
    ):
        yield queue


def short_merges_are_long():
    return mock.patch.multiple(picker, _LONG_BYTES=0, _LONG_MEMTABLES=1)


class MergesBeneath(compaction.Policy):
    """Merges older files and pushes the new one too, so that one step writes two tables."""

    def choose(self, sizes, read_weight):
        return max(len(sizes) - 3, 0), max(len(sizes) - 1, 1)
