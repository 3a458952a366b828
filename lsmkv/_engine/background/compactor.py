"""Runs flushes and compactions: asks the policy, writes the tables, records the step in the ledger,
and installs the manifest.

Each public method is one job of the worker, and only the worker calls them. If a job raises, the
store shows the same keys as before, and the job can be done again.
"""

import math
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress

import compaction
from lsmkv._engine import events, policies
from lsmkv._engine.accounting.ledger import SKETCHES_NAME, Ledger
from lsmkv._engine.accounting.read_weight import Reading, ReadWeight
from lsmkv._engine.background import step_record
from lsmkv._engine.background.disk_space import WORTH_WHEN_FULL, WORTH_WHEN_TIGHT, DiskSpace
from lsmkv._engine.background.executor import Executor, NewFile, Outcome
from lsmkv._engine.background.failure import for_another_thread, log_failure
from lsmkv._engine.background.freeing import TableFreer
from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import KeyRange, Picker, Plan
from lsmkv._engine.background.version_set import VersionSet
from lsmkv._engine.disk.files import INGEST_NAME, Directory, numbered_name
from lsmkv._engine.disk.full_disk import is_full_disk, without_reserve
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.read_state import ReadStateHolder
from lsmkv._engine.table_build.ingest import IngestedFile
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._engine.waiting import poll
from lsmkv._errors import ClosedError, Error, StorageError


class Compactor:
    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        ledger: Ledger,
        reads: ReadWeight,
        in_flight: InFlight,
        freer: TableFreer,
        space: DiskSpace,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        """Take over the tables of a store that has just been opened, and store its settings."""
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._reads = reads
        self._in_flight = in_flight
        self._freer = freer
        self._space = space
        self._options = options
        self._versions = VersionSet(directory, holder, ledger, in_flight, freer)
        manifest = self._versions.stack.manifest
        compression = options.compression or manifest.compression
        self._picker = Picker(policy, holder, space, options)
        self._executor = Executor(directory, self._versions, in_flight, options, compression)
        self._store_settings(_with_policy(manifest, policy)._replace(compression=compression))
        self.arm_read_step()

    # The jobs that take steps.

    def flush(self, memtable: Memtable) -> None:
        """Take the policy's step with the oldest sealed memtable, and any that space calls for."""
        was_tight = self._space.is_tight()
        if memtable.count():
            self._take_step(Plan("flush", by_policy=True), memtable)
        else:  # there is only a WAL to retire
            self._versions.amend(self._retiring([memtable]), [memtable])
        self._reclaim(WORTH_WHEN_TIGHT if was_tight or self._space.is_tight() else None)

    def take_read_step(self) -> None:
        """Give a read-aware policy a step of length 0, which reads alone have earned."""
        self._take_step(Plan("reads", by_policy=True), None)

    def compact(self, number: int) -> LongMerge | None:
        """Merge every table with the memtable `number`. Returns the merge, if it is a long one."""
        self._executor.forget_dictionary()
        return self._take_step(Plan("compact", manual=True), self._sealed(number))

    def delete_range(self, number: int, keys: KeyRange) -> None:
        """Take the policy's step with the memtable `number`, and hide a range in what it leaves.

        So no memtable ever holds a key that a range has deleted.
        """
        self._take_step(Plan("delete_range", by_policy=True, deletes=keys), self._sealed(number))

    def ingest(self, number: int, ingested: IngestedFile) -> None:
        """Take the policy's step with an ingested file, in place of the empty memtable `number`."""
        memtable = self._sealed(number)
        assert memtable is None or not memtable.count()
        if not self._directory.size_of(INGEST_NAME):  # an earlier try at this step has renamed it
            raise Error(f"an ingest into {self._directory.path} was interrupted: run it again")
        self._take_step(Plan("flush", by_policy=True), memtable, ingested)

    def clear(self, number: int) -> None:
        """Drop the tables, and the memtables up to `number`. It needs no free space."""
        self.abandon_long_merge()
        self._directory.discard(generations(SKETCHES_NAME))
        cleared = [each for each in self._holder.current().sealed if each.number <= number]
        try:
            began, reading = time.perf_counter(), self._reads.read()
            outcome = self._executor.empty_stack()
            self._record_and_install(outcome, cleared, reading, began, unlogged=True)
        except StorageError as error:
            if not is_full_disk(error):
                raise
            self._clear_in_reserve(cleared)

    def reclaim_space(self) -> None:
        """Take the steps that `max_space` or a tight disk calls for, if any."""
        self._reclaim(WORTH_WHEN_TIGHT if self._space.is_tight() else None)

    def make_room(self) -> None:
        """Free all that can be freed on a full disk."""
        self._space.drop_large_ledger_files()
        self._reclaim(WORTH_WHEN_FULL)

    # One step: pick, execute, record, install.

    def _take_step(
        self, asked: Plan, memtable: Memtable | None, ingested: IngestedFile | None = None
    ) -> LongMerge | None:
        """Take a step that retires the oldest sealed memtable, or none. Returns its long merge."""
        began = time.perf_counter()
        source = ingested or self._executor.sorted_input(memtable)
        sorting = time.perf_counter() - began
        reading = self._reads.read()
        plan = self._pick(asked, source.total_length, memtable, reading.weight)

        began = time.perf_counter() - sorting  # a wait for the long merge is not this step's time
        outcome = self._execute(plan, source, memtable)
        retired = [] if memtable is None else [memtable]
        unlogged = plan.deletes is not None or ingested is not None
        self._record_and_install(outcome, retired, reading, began, unlogged)
        return outcome.long_merge

    def _pick(
        self, asked: Plan, length: int, memtable: Memtable | None, read_weight: float
    ) -> Plan:
        """A plan that can be carried out now, if need be after a wait for the long merge."""
        depth = len(self._versions.stack.model_sizes)
        plan = self._picker.pick(asked, length, read_weight)
        if self._picker.must_wait(plan, memtable):
            self._wait_for_long_merge()
            if len(self._versions.stack.model_sizes) != depth:  # it failed, and the plan is stale
                return self._pick(asked, length, memtable, read_weight)
            plan = self._fitted(plan, self._picker.fitted(plan, length, memtable))
        return plan

    def _execute(self, plan: Plan, source: NewFile, memtable: Memtable | None) -> Outcome:
        if self._picker.is_long(plan, source.total_length):
            return self._executor.stage(plan, source)
        try:
            return self._executor.merge(plan, source)
        except StorageError as error:
            merges_tables = plan.start < len(self._versions.stack.model_sizes)
            if not (is_full_disk(error) and plan.by_policy and merges_tables):
                raise
        # A quota, or another program, has left less room than the file system reported.
        plan = self._fitted(plan, self._picker.without_merge(plan))
        if isinstance(source, MemtableInput):  # the failed merge has used it up
            source = self._executor.sorted_input(memtable)
        return self._executor.merge(plan, source)

    def _record_and_install(
        self,
        outcome: Outcome,
        retired: Sequence[Memtable],
        reading: Reading,
        began: float,
        unlogged: bool,
    ) -> None:
        """The ledger comes first: a reader ignores a step that the manifest does not count."""
        before = self._versions.stack
        manifest = self._retiring(retired)._replace(
            step=before.manifest.step + 1, policy_state=outcome.plan.policy_state, unshown_reads=0
        )
        if outcome.plan.deletes is not None:
            manifest = self._versions.with_range(manifest, *outcome.plan.deletes)
        long_merge = outcome.long_merge or self._in_flight.long_merge
        after = self._versions.next_stack(manifest, outcome.tables, long_merge)
        seconds = time.perf_counter() - began
        step = step_record.ledger_step(outcome, before, after, reading, seconds)
        self._ledger.record(step, outcome.source.sketch.encoded(), after.merging)

        self._versions.install(after, retired, unlogged)
        self._in_flight.long_merge = long_merge
        self._reads.mark_shown(reading)
        self._reads.note_merge(step.merged_bytes, step.seconds)
        events.info(self._directory.path, step_record.describe_step(step, outcome.long_merge))

    def _retiring(self, memtables: Sequence[Memtable]) -> Manifest:
        """The present manifest, with the WALs of these memtables left behind."""
        manifest = self._versions.stack.manifest
        first_log = max([manifest.first_log, *(each.number + 1 for each in memtables)])
        return manifest._replace(first_log=first_log)

    def _sealed(self, number: int) -> Memtable | None:
        """The sealed memtable of this number, unless it has been flushed or cleared since."""
        return next((m for m in self._holder.current().sealed if m.number == number), None)

    # The long merge.

    def end_long_merge(self) -> bool:
        """Install the long merge, whose thread has finished, and return whether that worked.

        If not, its inputs stay apart. Either way the keys are the same, and no memtable is touched.
        """
        merge = self._in_flight.long_merge
        assert merge is not None and merge.finished
        output, merge.output = merge.output, None
        try:
            if output is not None:
                self._versions.install_long_merge(merge, output)
        except StorageError as error:
            merge.error, output = for_another_thread(error), None
        self._in_flight.long_merge = None
        self._ledger.settle(merge.job, None if output is None else output.entry)
        self._reads.note_merge(merge.job.counters.merged_bytes, merge.job.seconds)
        if output is None:
            self._versions.keep_inputs_apart()
            self._report_failed_merge(merge)
        else:
            message = step_record.describe_long_merge(merge, output.file.size)
            events.info(self._directory.path, message)
        return output is not None

    def abandon_long_merge(self) -> None:
        """Stop the long merge, if there is one. If it has finished already, install it."""
        if merge := self._in_flight.long_merge:
            merge.job.cancel()
            poll(lambda: merge.finished, math.inf)
            self.end_long_merge()

    def _wait_for_long_merge(self) -> None:
        """Wait for the long merge, and until the space of deleted tables is free."""
        in_flight = self._in_flight
        try:
            in_flight.awaits_long_merge = True
            if merge := in_flight.long_merge:
                poll(lambda: merge.finished or in_flight.cancelled, math.inf)
                if not merge.finished:
                    raise ClosedError("a step was cancelled")
                self.end_long_merge()
        finally:
            in_flight.awaits_long_merge = False
        self._freer.start()
        poll(lambda: not in_flight.freeing, math.inf)

    def _report_failed_merge(self, merge: LongMerge) -> None:
        """A full disk only makes the stack deeper. Any other error stops the flushes too."""
        if merge.error is None or merge.job.cancelled:
            return
        if merge.manual or is_full_disk(merge.error):
            log_failure(self._directory.path, "a long merge has failed", merge.error)
        if not merge.manual:
            self._warn(f"gave up a merge, so its stack grows deeper: {merge.error}")
            if not is_full_disk(merge.error):
                raise merge.take_error()

    # Disk space.

    def _reclaim(self, worth: float | None) -> None:
        """Rewrite tables without their dead records, for as long as `DiskSpace` names some."""
        while not self._in_flight.long_merge and (places := self._space.to_reclaim(worth)):
            if len(places) == len(self._versions.stack.tables):
                self._take_step(Plan("space"), None)
                return
            self._take_step(Plan("space", places.start, places.stop, purges=True), None)
            self._wait_for_long_merge()

    def _clear_in_reserve(self, cleared: list[Memtable]) -> None:
        """Install an empty stack over the reserve. Only a store that holds something has one."""
        logs = [numbered_name("log", memtable.number) for memtable in cleared]
        if (
            any(table.records for table in self._versions.stack.tables)
            or any(memtable.count() for memtable in cleared)
            or any(map(self._directory.size_of, logs))  # a write that raised may be in its WAL
        ):
            manifest = self._retiring(cleared)._replace(policy_state=None)
            stack = self._versions.next_stack(manifest, [], None)
            try:
                self._versions.install(stack, cleared, unlogged=True, in_reserve=True)
            except StorageError as error:
                without_reserve(error)
                raise
            events.info(self._directory.path, "cleared on a full disk, over the reserve")

    def _fitted(self, wanted: Plan, fitted: Plan) -> Plan:
        if fitted != wanted:
            self._warn("has no room on its disk for the policy's merge, so its stack grows deeper")
        return fitted

    def _warn(self, problem: str) -> None:
        with suppress(RuntimeWarning):  # as an error, it would fail a step that can succeed
            warnings.warn(f"{self._directory.path} {problem}", RuntimeWarning, stacklevel=1)

    # The policy and its reads.

    def set_policy(self, policy: compaction.Policy) -> None:
        self._versions.amend(_with_policy(self._versions.stack.manifest, policy))
        self._picker.policy = policy

    def save_reads(self) -> None:
        """Store the count of reads since the last step, to show the policy after a reopen."""
        self._ledger.record_reads()
        manifest = self._versions.stack.manifest
        self._versions.amend(manifest._replace(unshown_reads=self._reads.unshown_reads()))

    def read_step_is_due(self) -> bool:
        return self._reads.reaches(self._weight_for_read_step())

    def arm_read_step(self) -> None:
        """Make the read that earns the next read step wake the worker."""
        self._reads.arm(self._versions.stack.counters, self._weight_for_read_step())

    def _weight_for_read_step(self) -> float:
        sizes, policy = self._versions.stack.model_sizes, self._picker.policy
        weight = policies.reads_for_step(policy, sizes, self._options.memtable_bytes, 1)
        # A measured weight is time that was really lost, once for each file above the oldest.
        return weight / max(len(sizes) - 1, 1) if self._reads.clock else weight

    def _store_settings(self, manifest: Manifest) -> None:
        """A full disk must not keep a store from opening, so there they wait for a later step."""
        try:
            self._versions.amend(manifest)
        except StorageError as error:
            if not is_full_disk(error):
                raise
            self._versions.adopt_settings(manifest)


def _with_policy(manifest: Manifest, policy: compaction.Policy) -> Manifest:
    """The manifest for a store with this policy. Another policy than the last starts afresh."""
    if policy.spec == manifest.policy:
        return manifest
    return manifest._replace(policy=policy.spec, policy_state=None)
