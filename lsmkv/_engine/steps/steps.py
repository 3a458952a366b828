"""One step: merge the planned files or stage their merge, record that, and commit it."""

import math
import time
import warnings
from contextlib import suppress
from typing import NamedTuple

import compaction
from lsmkv._engine.disk.files import FULL_DISK, Directory
from lsmkv._engine.disk.journal import generations
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.steps import policies
from lsmkv._engine.steps.commits import Commits
from lsmkv._engine.steps.compressor import Compressor
from lsmkv._engine.steps.coordinator import poll
from lsmkv._engine.steps.flush import Flush
from lsmkv._engine.steps.ledger import SKETCHES_NAME, Ledger, Step
from lsmkv._engine.steps.long_merge import LongMerge, ModelFile, model_files
from lsmkv._engine.steps.new_table import Part
from lsmkv._engine.steps.planner import ERASING_KINDS, POLICY_KINDS, Plan, Planner
from lsmkv._engine.steps.read_weight import ReadWeight
from lsmkv._engine.steps.space import WORTH_WHEN_FULL, WORTH_WHEN_TIGHT, Space
from lsmkv._engine.table.table import Table
from lsmkv._errors import ClosedError, StorageError


class _Outcome(NamedTuple):
    parts: list[Part]  # the new stack
    file_bytes: int  # of its new tables, without a staged one
    tally: Tally
    begun: LongMerge | None = None
    staged_bytes: int = 0


class Steps:
    """Only the worker calls it, except for `cancel_all` and `backlog`."""

    def __init__(
        self,
        directory: Directory,
        holder: ViewHolder,
        ledger: Ledger,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        self.options = options
        self.commits = Commits(directory, holder, ledger, options)
        self.space = Space(directory, holder, self.commits, options)
        self._planner = Planner(policy, self.commits, self.space, options)
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._awaits_long_merge = False
        stack = self.commits.stack
        self.reads = ReadWeight(ledger, options.read_cost, stack.manifest.unshown_reads)
        stack.tally.clock = self.reads.clock
        manifest = self.commits.stack.manifest
        self._compression = options.compression or manifest.compression
        self._compressor = Compressor() if self._compression == "zstd" else None
        if self._compression != manifest.compression:
            self.commits.amend(manifest._replace(compression=self._compression))

    def take(self, plan: Plan, memtable: Memtable | None) -> LongMerge | None:
        """Take a step with a sealed memtable, which retires it and all before it, or with none.

        The policy chooses the run of a "flush" or "reads" step. A long merge is only staged, and is
        returned. If this raises, the store shows the same keys, and the step can be taken again.
        """
        if plan.kind == "flush" and memtable is not None and not memtable.count():
            self.commits.amend(self._retiring(memtable))  # there are only logs to retire
            return None
        began = time.perf_counter()
        if self._compressor is not None and plan.kind in ("clear", "compact"):
            self._compressor.forget()
        source = None if plan.kind == "clear" else memtable
        flush = self._flush(source)
        reading = self.reads.read()
        sorted_at = time.perf_counter()
        plan, state = self._choose(plan, flush.total_length, memtable, reading.weight)
        began += (
            time.perf_counter() - sorted_at
        )  # a wait for the long merge is not this step's time
        manifest = self._retiring(memtable)
        manifest = manifest._replace(step=manifest.step + 1, policy_state=state, unshown_reads=0)

        files = self.commits.files()
        if self._planner.is_long(plan, flush.total_length):
            outcome = self._stage(plan, files, flush, source, manifest.step)
        else:
            try:
                outcome = self._merge(plan, files, flush)
            except StorageError as error:
                chosen = plan.kind in POLICY_KINDS and plan.start < len(files)
                if error.errno not in FULL_DISK or not chosen:
                    raise
                # A quota, or another program, has left less room than the file system reported.
                plan = Plan("no_room", len(files), len(files) + 1)
                outcome = self._merge(plan, files, self._flush(source))

        parts, file_bytes, tally, begun, staged_bytes = outcome
        tables = tuple([part.entry for part in parts])
        files = model_files(tables, begun or self.commits.long_merge)
        step = Step(
            number=manifest.step,
            kind=plan.kind,
            policy=manifest.policy,
            length=flush.total_length,
            read_weight=reading.weight,
            start=plan.start,
            stop=plan.stop,
            sizes=tuple([file.length for file in files]),
            depth=len(files),
            merged_bytes=tally.merged_bytes,
            dropped_bytes=tally.dropped_bytes,
            file_bytes=file_bytes,
            seconds=time.perf_counter() - began,
            merge_read_calls=tally.read_calls,
            staged_bytes=staged_bytes,
            read_cost=reading.read_cost,
            read_cost_measured=self.reads.clock is not None,
            tables=len(parts),
        )
        self._ledger.record(step, flush.sketch(), [file.number for file in files], begun is None)
        if plan.kind == "flush" and memtable and not begun and not self.space.is_tight():
            self.commits.commit_flush(manifest, parts, memtable)
        else:
            self.commits.commit(manifest, parts, begun, plan.kind in ERASING_KINDS)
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
            view = self._holder.current()
            records = [entry.records for entry in view.stack.manifest.tables]
            if any(records) or any(memtable.count() for memtable in view.sealed):
                emptied = view.stack.manifest._replace(first_log=number + 1, policy_state=None)
                self.commits.commit(emptied, [], erases=True, in_reserve=True)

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
        while not self.commits.long_merge and (places := self.space.to_reclaim(worth)):
            if len(places) == len(self.commits.sizes):
                self.take(Plan("space"), None)
                return
            self.take(Plan("space", places.start, places.stop), None)
            self._finish_merging()

    def end_long_merge(self) -> None:
        """Commit the long merge, whose thread has finished. A failure is warned of or raised."""
        merge = self.commits.long_merge
        assert merge is not None and merge.written
        self.commits.end_long_merge(merge)
        self.commits.free_replaced()
        self.reads.note_merge(merge.output.tally.merged_bytes, merge.output.seconds)
        if merge.error and merge.kind != "compact" and not merge.output.cancelled:
            self._warn(f"gave up a merge, so its stack grows deeper: {merge.error}")
            if getattr(merge.error, "errno", None) not in FULL_DISK:
                raise merge.take_error()

    def cancel_all(self) -> None:
        """Make the worker's present job and the long merge give up."""
        self.commits.cancel()
        if merge := self.commits.long_merge:
            merge.output.cancel()

    def abandon_long_merge(self) -> None:
        if merge := self.commits.long_merge:
            merge.output.cancel()
            poll(lambda: merge.written, math.inf)
            self.end_long_merge()

    def backlog(self) -> int:
        """How many bytes must still be merged before the worker's present step can end."""
        output, merge = self.commits.output, self.commits.long_merge
        if merge is not None and self._awaits_long_merge:
            output = merge.output
        return output.bytes_left() if output else 0

    def _retiring(self, memtable: Memtable | None) -> Manifest:
        manifest = self.commits.stack.manifest
        return manifest if memtable is None else manifest._replace(first_log=memtable.number + 1)

    def _choose(
        self, asked: Plan, length: int, memtable: Memtable | None, read_weight: float
    ) -> tuple[Plan, bytes | None]:
        """A plan that can be carried out now, and the policy's next state."""
        depth = len(self.commits.sizes)
        plan, state = self._planner.choose(asked, length, read_weight)
        if self._planner.must_wait(plan, memtable):
            self._finish_merging()
            if len(self.commits.sizes) != depth:  # the long merge was abandoned
                return self._choose(asked, length, memtable, read_weight)
            plan = self._planner.fitted(plan, length, memtable)
        return plan, state

    def _finish_merging(self) -> None:
        """Wait for the long merge, and until the space of deleted tables is free."""
        commits = self.commits
        try:
            self._awaits_long_merge = True
            if merge := commits.long_merge:
                poll(lambda: merge.written or commits.cancelled, math.inf)
                if not merge.written:
                    raise ClosedError("a step was cancelled")
                self.end_long_merge()
        finally:
            self._awaits_long_merge = False
        commits.free_replaced()
        poll(lambda: not commits.freeing, math.inf)

    def _flush(self, memtable: Memtable | None) -> Flush:
        if self._compressor is not None:
            self._compressor.follow(self.commits.stack.decompressor.dictionaries)
        return Flush(memtable, Tally(), self._compressor)

    def _converts_to(self, plan: Plan) -> str | None:
        return self._compression if plan.kind == "compact" else None

    def _merge(self, plan: Plan, files: list[ModelFile], flush: Flush) -> _Outcome:
        """Merge the run and the flush in one pass, which writes only what the model charges."""
        parts = self.commits.parts()
        edges = [*[file.tables.start for file in files], len(parts), len(parts)]
        first, last = edges[plan.start], edges[plan.stop]
        run: list[Table | Flush] = [part.table for part in parts[first:last]]
        output = self.commits.next_output(flush.tally)
        output.converts_to = self._converts_to(plan)
        if plan.stop > len(files):
            run = [flush] if plan.kind == "clear" else [*run, flush]
            made = [output.write(run, plan.start == 0, plan.erased)]
        else:
            newer = [part.table for part in parts[last:]] if plan.kind == "space" else []
            made = [output.write(run, plan.start == 0, None, newer)]
            try:
                made.append(self.commits.next_output(flush.tally).write([flush], False))
            except BaseException:
                self._directory.discard([output.name])
                raise
        parts = [*parts[:first], made[0], *parts[last:], *made[1:]]
        return _Outcome(parts, sum([part.entry.file_bytes for part in made]), flush.tally)

    def _stage(
        self, plan: Plan, files: list[ModelFile], flush: Flush, memtable: Memtable | None, step: int
    ) -> _Outcome:
        """Write the flush as a table of its own, and leave the merge to another thread."""
        joins = plan.stop > len(files)
        parts = self.commits.parts()
        file_bytes = 0
        if not joins or (memtable is not None and memtable.count()):
            parts.append(self.commits.next_output(flush.tally).write([flush], False))
            file_bytes = parts[-1].entry.file_bytes
        output = self.commits.new_table(Tally())
        output.converts_to = self._converts_to(plan)
        merge = LongMerge(step, plan.kind, parts[plan.start : plan.stop], plan.start == 0, output)
        if joins:  # the merge will count the flush as it takes it in
            return _Outcome(parts, 0, Tally(), merge, file_bytes)
        return _Outcome(parts, file_bytes, flush.tally, merge)

    def _warn(self, problem: str) -> None:
        with suppress(RuntimeWarning):  # as an error, it would fail a step that has succeeded
            warnings.warn(f"{self._directory.path} {problem}", RuntimeWarning, stacklevel=1)

    def set_policy(self, policy: compaction.Policy) -> None:
        manifest = self.commits.stack.manifest
        if policy.spec != manifest.policy:
            self.commits.amend(manifest._replace(policy=policy.spec, policy_state=None))
        self._planner.policy = policy
        self.arm_read_step()

    def save_reads(self) -> None:
        """Keep the reads since the last step, so that the next step's policy is shown them."""
        self._ledger.record_reads()
        manifest = self.commits.stack.manifest
        unshown = self.reads.unshown_reads()
        if unshown != manifest.unshown_reads:
            self.commits.amend(manifest._replace(unshown_reads=unshown))

    def read_step_is_due(self) -> bool:
        return self.reads.reaches(self._weight_for_step())

    def arm_read_step(self) -> None:
        self.reads.arm(self.commits.stack.tally, self._weight_for_step())

    def _weight_for_step(self) -> float:
        """The weight of reads that earns the policy a step of length 0."""
        sizes = self.commits.sizes
        weight = policies.reads_for_step(
            self._planner.policy, sizes, self.options.memtable_bytes, 1
        )
        # A measured weight is time that was really lost, once for each file above the oldest.
        return weight / max(len(sizes) - 1, 1) if self.reads.clock else weight
