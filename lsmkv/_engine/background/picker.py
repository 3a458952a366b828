"""Which files a step merges, and whether beside later flushes.

The policy chooses. The store overrules it only to keep to `max_files`, or to the disk's room.
"""

import sys
from typing import NamedTuple

import compaction
from lsmkv._engine import policies
from lsmkv._engine.background.disk_space import DiskSpace
from lsmkv._engine.disk.system import on_own_thread
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.read.stack import Stack

# A merge is long from this many memtables and bytes of tables. During a shorter one, the memtables
# can take the writes, so it need not cost a staged table or extra probes.
_LONG_MEMTABLES = 16
_LONG_BYTES = 4 << 20

# How many tables a long merge may add to the model's depth, if there is no limit on files.
_MAX_EXTRA_TABLES = 16

KeyRange = tuple[bytes, bytes | None]


class Plan(NamedTuple):
    """One step: push a new file on the model's stack, and merge `files[start:stop]`."""

    kind: str  # what the ledger calls the step. No code depends on it
    start: int = 0
    stop: int = sys.maxsize
    by_policy: bool = False  # the policy names the run, and the store may overrule it
    policy_state: bytes | None = None  # after the step. With None, the policy starts afresh
    manual: bool = False  # a caller waits for the merge, which also compresses every value afresh
    purges: bool = False  # the merge also leaves out the records that newer tables hide
    deletes: KeyRange | None = None  # from every table that the step leaves


class Picker:
    """Turns the kind of step that is due into a plan. Only the worker calls it."""

    def __init__(
        self, policy: compaction.Policy, holder: ReadStateHolder, space: DiskSpace, options: Options
    ) -> None:
        self.policy = policy
        self._holder = holder
        self._space = space
        self._options = options

    def pick(self, asked: Plan, length: int, read_weight: float) -> Plan:
        """The plan for a new file of this length, on the stack as it is now."""
        sizes = [*self._stack.model_sizes, length]
        if not asked.by_policy:
            return asked._replace(stop=min(asked.stop, len(sizes)))
        saved = self._stack.manifest.policy_state
        start, stop, state = policies.ask(self.policy, saved, sizes, read_weight)
        plan = asked._replace(start=start, stop=stop, policy_state=state)
        if self._depth_after(plan) > self._max_files():
            start = min(start, self._max_files() - 1)
            plan = plan._replace(kind="max_files", start=start, stop=len(sizes))
        return plan

    def must_wait(self, plan: Plan, memtable: Memtable | None) -> bool:
        """Whether the plan needs the long merge's output, or the room that its end will give."""
        merging = self._stack.merging
        return (
            (bool(merging) and plan.start <= merging.start < plan.stop)
            or self._depth_after(plan) + len(merging[1:]) > self._max_files()
            or not self._fits(plan, memtable)
        )

    def fitted(self, plan: Plan, length: int, memtable: Memtable | None) -> Plan:
        """The plan if the disk has room for it, or else one that merges less."""
        if self._fits(plan, memtable):
            return plan
        sizes = [*self._stack.model_sizes, length]
        plan = self.without_merge(plan)
        # Merging files of like size keeps both the depth and the writes down.
        while plan.start and sizes[plan.start - 1] <= sum(sizes[plan.start :]):
            wider = plan._replace(start=plan.start - 1)
            if not self._fits(wider, memtable):
                break
            plan = wider
        return plan

    def without_merge(self, plan: Plan) -> Plan:
        """What is left of a plan where no merge has room: it only pushes the new file."""
        depth = len(self._stack.model_sizes)
        return plan._replace(kind="no_room", start=depth, stop=depth + 1)

    def is_long(self, plan: Plan, length: int) -> bool:
        """Whether to merge beside later flushes. Only one merge at a time does."""
        if self._stack.merging or not self._options.background or plan.purges:
            return False
        # On a program's thread, Ctrl-C could come between its step's install and its start.
        if not on_own_thread():
            return False
        merged = sum(self._stack.model_sizes[plan.start : plan.stop])
        least = max(_LONG_MEMTABLES * max(self._options.memtable_bytes, length), _LONG_BYTES)
        # Its inputs must fit beside the deepest stack that the policy can build meanwhile.
        room = self._max_files() - (self._depth_bound() or self._depth_after(plan))
        if self._max_files() == sys.maxsize:
            room = _MAX_EXTRA_TABLES
        return merged >= least and plan.stop - plan.start - 1 <= room

    @property
    def _stack(self) -> Stack:
        return self._holder.current().stack

    def _fits(self, plan: Plan, memtable: Memtable | None) -> bool:
        """Whether the disk has room for a policy's merge. Other plans were checked when made."""
        places = self._stack.places(plan.start, plan.stop)
        if not places or not plan.by_policy:
            return True
        takes_memtable = plan.stop > len(self._stack.model_sizes)
        return self._space.fits(places, [memtable] if memtable and takes_memtable else [])

    def _depth_after(self, plan: Plan) -> int:
        return len(self._stack.model_sizes) + 2 - (plan.stop - plan.start)

    def _depth_bound(self) -> int:
        return self.policy.k if isinstance(self.policy, compaction.Bounded) else 0

    def _max_files(self) -> int:
        """The most tables that a read may meet. 2k leaves room for the inputs of any one merge."""
        return self._options.max_files or 2 * self._depth_bound() or sys.maxsize
