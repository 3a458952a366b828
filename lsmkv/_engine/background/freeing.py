"""Gives the space of large deleted tables back, on a thread that no caller waits for.

Whoever lets go of a deleted file last has to free its blocks, which can take half a second. That
must not be a put or a get that began before the file was deleted, nor the worker.
"""

import weakref
from functools import partial

from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.state import StoreState
from lsmkv._engine.table.table import Table
from lsmkv._engine.waiting import poll

_SLOW_TO_FREE = 64 << 20
_GRACE_SECONDS = 0.25  # for the calls on the old stack. A snapshot may outlast it


class TableFreer:
    """Holds deleted tables until nothing else does. Only the worker calls it."""

    def __init__(self, state: StoreState, in_flight: InFlight) -> None:
        self._state = state
        self._in_flight = in_flight
        self._held: list[tuple[weakref.ref[Stack], list[Table]]] = []

    def hold(self, old: Stack, new: Stack) -> None:
        """Keep the tables that `new` has replaced, if they are large."""
        replaced = [table for table in old.tables if table not in new.tables]
        if sum([table.file.size for table in replaced]) >= _SLOW_TO_FREE:
            self._held.append((weakref.ref(old), replaced))

    def start(self) -> None:
        """Hand them to a thread. The worker's own frames must have let go of the old stack."""
        while self._held:
            self._in_flight.freeing.append(None)
            self._state.start_thread(partial(self._free, *self._held.pop()))

    def _free(self, old: "weakref.ref[Stack]", tables: list[Table]) -> None:
        try:
            poll(lambda: old() is None, _GRACE_SECONDS)
            tables.clear()
        finally:
            self._in_flight.freeing.pop()
