"""One step: merge the planned files or stage their merge, record that, and commit it."""

import math
import time
import warnings
from contextlib import suppress

import compaction
from lsmkv._engine import policies
from lsmkv._engine.accounting.ledger import SKETCHES_NAME, Ledger, Step
from lsmkv._engine.accounting.read_weight import ReadWeight
from lsmkv._engine.background.disk_space import (
    WORTH_WHEN_FULL,
    WORTH_WHEN_TIGHT,
    DiskSpace,
    without_reserve,
)
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import ERASING_KINDS, POLICY_KINDS, Picker, Plan
from lsmkv._engine.background.version_set import VersionSet
from lsmkv._engine.disk.files import FULL_DISK, Directory, numbered_name
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.state import StoreState, poll
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.compressor import Compressor
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._errors import ClosedError, StorageError


class Compactor:
    """Only the worker calls it, except for `cancel_all` and `backlog`."""

    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        state: StoreState,
        ledger: Ledger,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        self.options = options
        self.versions = VersionSet(directory, holder, state, ledger, options)
        self.space = DiskSpace(directory, holder, self.versions, options)
        self._picker = Picker(policy, self.versions, self.space, options)
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._awaits_long_merge = False
        manifest = self.versions.stack.manifest
        self.reads = ReadWeight(ledger, options.read_cost, manifest.unshown_reads)
        self.versions.stack.counters.clock = self.reads.clock
        self._compression = options.compression or manifest.compression
        self._compressor = Compressor() if self._compression == "zstd" else None
        self._store_settings(_with_policy(manifest, policy)._replace(compression=self._compression))
        self.arm_read_step()

    def _store_settings(self, manifest: Manifest) -> None:
        """A full disk must not keep a store from opening, so there they wait for a later commit."""
        try:
            self.versions.amend(manifest)
        except StorageError as error:
            if error.errno not in FULL_DISK:
                raise
            self.versions.adopt_settings(manifest)

    def take(self, plan: Plan, memtable: Memtable | None) -> LongMerge | None:
        """Take a step with a sealed memtable, which retires it and all before it, or with none.

        The policy chooses the run of a "flush" or "reads" step. A long merge is only staged, and is
        returned. If this raises, the store shows the same keys, and the step can be taken again.
        """
        if plan.kind == "flush" and memtable is not None and not memtable.count():
            self.versions.amend(self._retiring(memtable), [memtable])  # only its log is left
            return None
        began = time.perf_counter()
        if self._compressor is not None and plan.kind in ("clear", "compact"):
            self._compressor.forget()
        source = None if plan.kind == "clear" else memtable
        flush = self._flush(source)
        reading = self.reads.read()
        sorted_at = time.perf_counter()
        plan, state = self._choose(plan, flush.total_length, memtable, reading.weight)
        began += time.perf_counter() - sorted_at  # it may have waited for the long merge
        manifest = self._retiring(memtable)
        manifest = manifest._replace(step=manifest.step + 1, policy_state=state, unshown_reads=0)

        depth, begun = len(self.versions.sizes), None
        if self._picker.is_long(plan, flush.total_length):
            tables, begun = self._stage(plan, flush, source)
        else:
            try:
                tables = self._merge(plan, flush)
            except StorageError as error:
                chosen = plan.kind in POLICY_KINDS and plan.start < depth
                if error.errno not in FULL_DISK or not chosen:
                    raise
                # A quota, or another program, has left less room than the file system reported.
                plan, flush = Plan("no_room", depth, depth + 1), self._flush(source)
                tables = self._merge(plan, flush)

        stack = self.versions.stack_of(manifest, tables, begun or self.versions.long_merge)
        written = sum([new.file.size for new in set(tables) - set(self.versions.stack.tables)])
        staged = begun is not None and plan.stop > depth
        counters = (
            Counters() if staged else flush.counters
        )  # a merge counts the flush as it takes it in
        step = Step(
            number=manifest.step,
            kind=plan.kind,
            policy=manifest.policy,
            length=flush.total_length,
            read_weight=reading.weight,
            start=plan.start,
            stop=plan.stop,
            sizes=tuple(stack.model_sizes),
            depth=len(stack.model_sizes),
            merged_bytes=counters.merged_bytes,
            dropped_bytes=counters.dropped_bytes,
            file_bytes=0 if staged else written,
            seconds=time.perf_counter() - began,
            merge_read_calls=counters.read_calls,
            staged_bytes=written if staged else 0,
            read_cost=reading.read_cost,
            read_cost_measured=self.reads.clock is not None,
            tables=len(tables),
        )
        self._ledger.record(step, flush.sketch(), stack.merging)
        retired = [] if memtable is None else [memtable]
        if plan.kind == "clear" and memtable is not None:
            retired = self._sealed_up_to(memtable.number)
        self.versions.commit(stack, retired, begun, plan.kind in ERASING_KINDS)
        self.reads.mark_shown(reading)
        self.reads.note_merge(step.merged_bytes, step.seconds)
        if plan.kind == "no_room":
            self._warn("has no room on its disk for the policy's merge, so its stack grows deeper")
        return begun

    def merge_all(self, plan: Plan, number: int) -> LongMerge | None:
        """Follow a caller's plan, in place of the flush of the memtable `number`."""
        sealed = {memtable.number: memtable for memtable in self._holder.current().sealed}
        return self.take(plan, sealed.get(number))

    def clear(self, number: int) -> None:
        """Drop the tables, and the memtables up to `number`. It needs no free space."""
        self.abandon_long_merge()
        self._directory.discard(generations(SKETCHES_NAME))
        try:
            self.merge_all(Plan("clear"), number)
        except StorageError as error:
            if error.errno not in FULL_DISK:
                raise
            self._clear_in_reserve(number)

    def _clear_in_reserve(self, number: int) -> None:
        """Commit an empty stack over the reserve. Only a store that holds something has one."""
        manifest = self.versions.stack.manifest
        cleared = self._sealed_up_to(number)
        logs = [numbered_name("log", memtable.number) for memtable in cleared]
        if (
            any(entry.records for entry in manifest.tables)
            or any(memtable.count() for memtable in cleared)
            or any(map(self._directory.size_of, logs))  # a write that raised may be in its log
        ):
            emptied = manifest._replace(first_log=number + 1, policy_state=None)
            stack = self.versions.stack_of(emptied, [], None)
            try:
                self.versions.commit(stack, cleared, erases=True, in_reserve=True)
            except StorageError as error:
                raise without_reserve(error) from error.__cause__

    def flush(self, memtable: Memtable) -> None:
        """Take the policy's step, and then any that the disk's space calls for."""
        tight = self.space.is_tight()
        self.take(Plan("flush"), memtable)
        self._reclaim(WORTH_WHEN_TIGHT if tight or self.space.is_tight() else None)

    def make_room(self) -> None:
        """Free all that can be freed on a full disk."""
        self.space.drop_large_journals()
        self._reclaim(WORTH_WHEN_FULL)

    def _reclaim(self, worth: float | None) -> None:
        while not self.versions.long_merge and (places := self.space.to_reclaim(worth)):
            if len(places) == len(self.versions.sizes):
                self.take(Plan("space"), None)
                return
            self.take(Plan("space", places.start, places.stop), None)
            self._finish_merging()

    def end_long_merge(self) -> None:
        """Commit the long merge, whose thread has finished. A failure is warned of or raised."""
        merge = self.versions.long_merge
        assert merge is not None and merge.written
        self.versions.end_long_merge(merge)
        self.versions.free_replaced()
        self.reads.note_merge(merge.output.counters.merged_bytes, merge.output.seconds)
        if merge.error and merge.kind != "compact" and not merge.output.cancelled:
            self._warn(f"gave up a merge, so its stack grows deeper: {merge.error}")
            if getattr(merge.error, "errno", None) not in FULL_DISK:
                raise merge.take_error()

    def cancel_all(self) -> None:
        """Make the worker's present job and the long merge give up."""
        self.versions.cancel()
        if merge := self.versions.long_merge:
            merge.output.cancel()

    def abandon_long_merge(self) -> None:
        if merge := self.versions.long_merge:
            merge.output.cancel()
            poll(lambda: merge.written, math.inf)
            self.end_long_merge()

    def backlog(self) -> int:
        """How many bytes must still be merged before the worker's present step can end."""
        output, merge = self.versions.output, self.versions.long_merge
        if merge is not None and self._awaits_long_merge:
            output = merge.output
        return output.bytes_left() if output else 0

    def _sealed_up_to(self, number: int) -> list[Memtable]:
        return [memtable for memtable in self._holder.current().sealed if memtable.number <= number]

    def _retiring(self, memtable: Memtable | None) -> Manifest:
        manifest = self.versions.stack.manifest
        return manifest if memtable is None else manifest._replace(first_log=memtable.number + 1)

    def _choose(
        self, asked: Plan, length: int, memtable: Memtable | None, read_weight: float
    ) -> tuple[Plan, bytes | None]:
        """A plan that can be carried out now, and the policy's next state."""
        depth = len(self.versions.sizes)
        plan, state = self._picker.choose(asked, length, read_weight)
        if self._picker.must_wait(plan, memtable):
            self._finish_merging()
            if len(self.versions.sizes) != depth:  # the long merge was abandoned
                return self._choose(asked, length, memtable, read_weight)
            plan = self._picker.fitted(plan, length, memtable)
        return plan, state

    def _finish_merging(self) -> None:
        """Wait for the long merge, and until the space of deleted tables is free."""
        versions = self.versions
        try:
            self._awaits_long_merge = True
            if merge := versions.long_merge:
                poll(lambda: merge.written or versions.cancelled, math.inf)
                if not merge.written:
                    raise ClosedError("a step was cancelled")
                self.end_long_merge()
        finally:
            self._awaits_long_merge = False
        versions.free_replaced()
        poll(lambda: not versions.freeing, math.inf)

    def _flush(self, memtable: Memtable | None) -> MemtableInput:
        if self._compressor is not None:
            self._compressor.follow(self.versions.stack.decompressor.dictionaries)
        return MemtableInput(memtable, Counters(), self._compressor)

    def _converts_to(self, plan: Plan) -> str | None:
        return self._compression if plan.kind == "compact" else None

    def _merge(self, plan: Plan, flush: MemtableInput) -> list[Table]:
        """The next stack. One pass over run and flush writes only what the model charges."""
        tables = self.versions.stack.tables
        places = self.versions.stack.places(plan.start, plan.stop)
        older, newer = tables[: places.start], tables[places.stop :]
        run = () if plan.kind == "clear" else tables[places.start : places.stop]
        output = self.versions.next_output(flush.counters)
        output.converts_to = self._converts_to(plan)
        if plan.stop > len(self.versions.sizes):
            return [*older, output.write([*run, flush], plan.start == 0, plan.erased)]
        merged = output.write(run, plan.start == 0, None, newer if plan.kind == "space" else ())
        try:
            return [*older, merged, *newer, self._write_alone(flush)]
        except BaseException:
            self._directory.discard([output.name])
            raise

    def _stage(
        self, plan: Plan, flush: MemtableInput, memtable: Memtable | None
    ) -> tuple[list[Table], LongMerge]:
        """The next stack, with the flush as a table of its own, and a merge for another thread."""
        tables = list(self.versions.stack.tables)
        if plan.stop <= len(tables) or (memtable is not None and memtable.count()):
            tables.append(self._write_alone(flush))
        output = self.versions.new_job(Counters())
        output.converts_to = self._converts_to(plan)
        inputs = tables[plan.start : plan.stop]
        return tables, LongMerge(plan.kind, inputs, plan.start == 0, output)

    def _write_alone(self, flush: MemtableInput) -> Table:
        return self.versions.next_output(flush.counters).write([flush], False)

    def _warn(self, problem: str) -> None:
        with suppress(RuntimeWarning):  # as an error, it would fail a step that has succeeded
            warnings.warn(f"{self._directory.path} {problem}", RuntimeWarning, stacklevel=1)

    def set_policy(self, policy: compaction.Policy) -> None:
        self.versions.amend(_with_policy(self.versions.stack.manifest, policy))
        self._picker.policy = policy
        self.arm_read_step()

    def save_reads(self) -> None:
        """Keep the reads since the last step, so that the next step's policy is shown them."""
        self._ledger.record_reads()
        manifest = self.versions.stack.manifest
        self.versions.amend(manifest._replace(unshown_reads=self.reads.unshown_reads()))

    def read_step_is_due(self) -> bool:
        return self.reads.reaches(self._weight_for_step())

    def arm_read_step(self) -> None:
        self.reads.arm(self.versions.stack.counters, self._weight_for_step())

    def _weight_for_step(self) -> float:
        """The weight of reads that earns the policy a step of length 0."""
        sizes = self.versions.sizes
        weight = policies.reads_for_step(self._picker.policy, sizes, self.options.memtable_bytes, 1)
        # A measured weight is time that was really lost, once for each file above the oldest.
        return weight / max(len(sizes) - 1, 1) if self.reads.clock else weight


def _with_policy(manifest: Manifest, policy: compaction.Policy) -> Manifest:
    """Another policy starts afresh."""
    if policy.spec == manifest.policy:
        return manifest
    return manifest._replace(policy=policy.spec, policy_state=None)
