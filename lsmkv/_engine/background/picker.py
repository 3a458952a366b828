"""Which files a step merges, and whether beside later flushes.

The policy chooses. The store overrules it only to keep to `max_files`, or to the disk's room.
"""

import sys
from typing import NamedTuple

import compaction
from lsmkv._engine import policies
from lsmkv._engine.background.disk_space import DiskSpace
from lsmkv._engine.background.version_set import VersionSet
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.table_build.table_job import KeyRange

# A merge is long from this many memtables and bytes of tables. During a shorter one, the memtables
# can take the writes, so it need not cost a staged table or extra probes.
_LONG_MEMTABLES = 16
_LONG_BYTES = 4 << 20

# How many tables a long merge may add to the model's depth, if there is no limit on files.
_MAX_EXTRA_TABLES = 16

POLICY_KINDS = ("flush", "reads", "max_files")
ERASING_KINDS = ("clear", "delete_range")


class Plan(NamedTuple):
    """Merge `files[start:stop]` of the model's stack with the new file on top."""

    kind: str
    start: int = 0
    stop: int = sys.maxsize
    erased: KeyRange | None = None


class Picker:
    def __init__(
        self, policy: compaction.Policy, versions: VersionSet, space: DiskSpace, options: Options
    ) -> None:
        self.policy = policy
        self._versions = versions
        self._space = space
        self._options = options

    def choose(self, asked: Plan, length: int, read_weight: float) -> tuple[Plan, bytes | None]:
        """The plan for a new file of this length, and the policy's next state."""
        sizes = [*self._versions.sizes, length]
        if asked.kind not in POLICY_KINDS:
            return asked._replace(stop=min(asked.stop, len(sizes))), None
        saved = self._versions.stack.manifest.policy_state
        start, stop, state = policies.ask(self.policy, saved, sizes, read_weight)
        plan = Plan(asked.kind, start, stop)
        if self._depth_after(plan) > self._limit():
            plan = Plan("max_files", min(start, self._limit() - 1), len(sizes))
        return plan, state

    def must_wait(self, plan: Plan, memtable: Memtable | None) -> bool:
        """Whether the plan needs the running merge's output, or the room that its end will give."""
        merging = self._versions.stack.merging
        return (
            (bool(merging) and plan.start <= merging.start < plan.stop)
            or self._depth_after(plan) + len(merging[1:]) > self._limit()
            or not self._fits(plan, memtable)
        )

    def fitted(self, plan: Plan, length: int, memtable: Memtable | None) -> Plan:
        """The plan if the disk has room for it, or else one that merges less."""
        if self._fits(plan, memtable):
            return plan
        sizes = [*self._versions.sizes, length]
        plan = Plan("no_room", len(sizes) - 1, len(sizes))
        # Merging files of like size keeps both the depth and the writes down.
        while plan.start and sizes[plan.start - 1] <= sum(sizes[plan.start :]):
            wider = plan._replace(start=plan.start - 1)
            if not self._fits(wider, memtable):
                break
            plan = wider
        return plan

    def is_long(self, plan: Plan, length: int) -> bool:
        """Whether to merge beside later flushes. Only one merge at a time does."""
        sizes = self._versions.sizes
        if self._versions.long_merge or not self._options.background or plan.kind in ERASING_KINDS:
            return False
        if plan.kind == "space" and plan.stop <= len(sizes):  # it reads the newer tables too
            return False
        least = max(_LONG_MEMTABLES * max(self._options.memtable_bytes, length), _LONG_BYTES)
        # Its inputs must fit beside the deepest stack that the policy can build meanwhile.
        room = self._limit() - (self._depth_bound() or self._depth_after(plan))
        if self._limit() == sys.maxsize:
            room = _MAX_EXTRA_TABLES
        return sum(sizes[plan.start : plan.stop]) >= least and plan.stop - plan.start - 1 <= room

    def _fits(self, plan: Plan, memtable: Memtable | None) -> bool:
        """The callers of other kinds of step have checked for themselves."""
        places = self._versions.stack.places(plan.start, plan.stop)
        if not places or plan.kind not in (*POLICY_KINDS, "no_room"):
            return True
        newer = [memtable] if memtable is not None and plan.stop > len(self._versions.sizes) else []
        return self._space.fits(places, newer)

    def _depth_after(self, plan: Plan) -> int:
        return len(self._versions.sizes) + 2 - (plan.stop - plan.start)

    def _depth_bound(self) -> int:
        return self.policy.k if isinstance(self.policy, compaction.Bounded) else 0

    def _limit(self) -> int:
        """The most tables that a read may meet. 2k leaves room for the inputs of any one merge."""
        return self._options.max_files or 2 * self._depth_bound() or sys.maxsize
