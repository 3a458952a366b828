"""One step: choose a run of files, merge it or begin to, and record that in the ledger."""

import sys
import time
import warnings
from contextlib import suppress
from typing import NamedTuple

import compaction
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.steps import policies
from lsmkv._engine.steps.commits import Commits
from lsmkv._engine.steps.compressor import Compressor
from lsmkv._engine.steps.flush import Flush
from lsmkv._engine.steps.ledger import Ledger, Step
from lsmkv._engine.steps.long_merges import LongMerge, ModelFile, model_files
from lsmkv._engine.steps.new_table import KeyRange, NewTable, Part
from lsmkv._engine.steps.read_weight import ReadWeight
from lsmkv._engine.steps.space import FULL_DISK, Space
from lsmkv._engine.table.table import Table
from lsmkv._errors import StorageError

# A merge is long from this many memtables and bytes of tables. So staging a flush for it adds at
# most a quarter to what it writes, and its extra commit is small beside it.
_LONG_MEMTABLES = 4
_LONG_BYTES = 4 << 20

_POLICY_KINDS = ("flush", "reads")


class MustWait(Exception):
    """The step cannot be chosen until the long merges have ended."""


class Plan(NamedTuple):
    """Merge `files[start:stop]` of the model's stack with the new file on top."""

    kind: str
    start: int = 0
    stop: int = sys.maxsize
    erased: KeyRange | None = None


class _Outcome(NamedTuple):
    parts: list[Part]  # the new stack
    made: list[Part]  # those of its tables that are new
    tally: Tally
    begun: LongMerge | None = None
    staged_bytes: int = 0


class Steps:
    """Only the holder of the turn may call it, except for `read_step_is_due`."""

    def __init__(
        self,
        directory: Directory,
        holder: ViewHolder,
        ledger: Ledger,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        self.policy = policy
        self.commits = Commits(directory, holder, ledger, options)
        self.space = Space(directory, holder, self.commits.merges, options)
        self._directory = directory
        self._ledger = ledger
        self._options = options
        stack = self.commits.stack
        self.reads = ReadWeight(ledger, options.read_cost, stack.manifest.unshown_reads)
        stack.tally.clock = self.reads.clock
        manifest = self.commits.stack.manifest
        self._compression = options.compression or manifest.compression
        self._compressor = Compressor() if self._compression == "zstd" else None
        if self._compression != manifest.compression:
            self.commits.amend(manifest._replace(compression=self._compression))

    def take(self, plan: Plan, memtable: Memtable | None, beside: bool) -> LongMerge | None:
        """Take a step with a sealed memtable, which retires it and all before it, or with none.

        The policy chooses the run of a "flush" or "reads" step. With `beside`, a long merge is
        only begun, and is returned. If this raises, the store shows what it showed before, and the
        step can be taken again.
        """
        manifest = self.commits.stack.manifest
        if memtable is not None:
            manifest = manifest._replace(first_log=memtable.number + 1)
        begun = None
        if plan.kind == "flush" and memtable is not None and not memtable.count():
            self.commits.amend(manifest)  # only logs to retire
        else:
            begun = self._take(plan, None if plan.kind == "clear" else memtable, manifest, beside)
        self.commits.collect_garbage()
        return begun

    def _take(
        self, plan: Plan, memtable: Memtable | None, manifest: Manifest, beside: bool
    ) -> LongMerge | None:
        began = time.perf_counter()
        if self._compressor is not None and plan.kind in ("clear", "compact"):
            self._compressor.forget()
        flush = self._flush(memtable)
        files = self.commits.files()
        sizes = [*[file.length for file in files], flush.total_length]
        reading = self.reads.read()
        state = None
        plan = plan._replace(stop=min(plan.stop, len(sizes)))
        if plan.kind in _POLICY_KINDS:
            start, stop, state = policies.ask(
                self.policy, manifest.policy_state, sizes, reading.weight
            )
            plan = self._fitted(Plan(plan.kind, start, stop), files, sizes, memtable)

        run = files[plan.start : plan.stop]
        long = max(_LONG_MEMTABLES * max(self._options.memtable_bytes, sizes[-1]), _LONG_BYTES)
        if any(file.pending for file in run) or (beside and _length(run) >= long):
            outcome = self._begin(plan, files, flush, memtable, manifest.step + 1)
        else:
            try:
                outcome = self._merge(plan, files, flush)
            except StorageError as error:
                if error.errno not in FULL_DISK or plan.kind not in _POLICY_KINDS or not run:
                    raise
                # A quota, or another program, has left less room than the file system reported.
                plan = Plan("no_room", len(files), len(sizes))
                outcome = self._merge(plan, files, self._flush(memtable))

        parts, made, tally, begun, staged_bytes = outcome
        pending = self.commits.merges.pending() + ([] if begun is None else [begun])
        files = model_files(tuple([part.entry for part in parts]), pending)
        manifest = manifest._replace(step=manifest.step + 1, policy_state=state, unshown_reads=0)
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
            file_bytes=sum([part.entry.file_bytes for part in made]) - staged_bytes,
            seconds=time.perf_counter() - began,
            merge_read_calls=tally.read_calls,
            staged_bytes=staged_bytes,
            read_cost=reading.read_cost,
            read_cost_measured=self.reads.clock is not None,
            tables=len(parts),
        )
        self._ledger.record(step, flush.sketch(), [file.number for file in files], begun is None)
        self.commits.commit(manifest, parts, made, begun)
        self.reads.mark_shown(reading)
        self.reads.note_merge(step.merged_bytes, step.seconds)
        if plan.kind == "no_room":
            self.warn("has no room on its disk for the policy's merge, so its stack grows deeper")
        return begun

    def _flush(self, memtable: Memtable | None) -> Flush:
        if self._compressor is not None:
            self._compressor.follow(self.commits.stack.decompressor.dictionaries)
        return Flush(memtable, Tally(), self._compressor)

    def _output(self, plan: Plan, tally: Tally) -> NewTable:
        output = self.commits.new_table(tally)
        output.converts_to = self._compression if plan.kind == "compact" else None
        return output

    def _merge(self, plan: Plan, files: list[ModelFile], flush: Flush) -> _Outcome:
        """In one pass with the flush, so that no byte is written that the model does not charge."""
        parts = self.commits.parts()
        edges = [*[file.tables.start for file in files], len(parts), len(parts)]
        first, last = edges[plan.start], edges[plan.stop]
        run: list[Table | Flush] = [part.table for part in parts[first:last]]
        output = self._output(plan, flush.tally)
        if plan.stop > len(files):
            run = [flush] if plan.kind == "clear" else [*run, flush]
            made = [output.write(run, plan.start == 0, plan.erased)]
        else:
            newer = [part.table for part in parts[last:]] if plan.kind == "space" else []
            made = [output.write(run, plan.start == 0, None, newer)]
            try:
                made.append(self.commits.new_table(flush.tally).write([flush], False))
            except BaseException:
                self._directory.discard([numbered_name("table", output.number)])
                raise
        return _Outcome([*parts[:first], made[0], *parts[last:], *made[1:]], made, flush.tally)

    def _begin(
        self, plan: Plan, files: list[ModelFile], flush: Flush, memtable: Memtable | None, step: int
    ) -> _Outcome:
        """Write the flush as a table of its own, and leave the merge to another thread."""
        inputs = [file.number for file in files[plan.start : plan.stop]]
        joins = plan.stop > len(files)
        made = []
        if not joins or (memtable is not None and memtable.count()):
            made = [self.commits.new_table(flush.tally).write([flush], False)]
        staged = made if joins else []
        inputs += [part.entry.number for part in staged]
        merge = LongMerge(step, inputs, plan.start == 0, self._output(plan, Tally()))
        tally = Tally() if joins else flush.tally  # the merge will count what it takes in
        staged_bytes = sum([part.entry.file_bytes for part in staged])
        return _Outcome(self.commits.parts() + made, made, tally, merge, staged_bytes)

    def _fitted(
        self, plan: Plan, files: list[ModelFile], sizes: list[int], memtable: Memtable | None
    ) -> Plan:
        """The policy's plan if the disk has room for it, or else one that merges less."""

        def fits(start: int, stop: int) -> bool:
            run = files[start:stop]
            newer = [memtable] if memtable is not None and stop == len(sizes) else []
            return not run or self.space.fits(
                range(run[0].tables.start, run[-1].tables.stop), newer
            )

        if fits(plan.start, plan.stop):
            return plan
        if self.commits.merges.pending():
            raise MustWait
        start = len(files)  # merging files of like size keeps both the depth and the writes down
        while start and sizes[start - 1] <= sum(sizes[start:]) and fits(start - 1, len(sizes)):
            start -= 1
        return Plan("no_room", start, len(sizes))

    def warn(self, problem: str) -> None:
        with suppress(RuntimeWarning):  # as an error, it would fail a step that has succeeded
            warnings.warn(f"{self._directory.path} {problem}", RuntimeWarning, stacklevel=1)

    def set_policy(self, policy: compaction.Policy) -> None:
        manifest = self.commits.stack.manifest
        if policy.spec != manifest.policy:
            self.commits.amend(manifest._replace(policy=policy.spec, policy_state=None))
        self.policy = policy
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
        weight = policies.reads_for_step(self.policy, sizes, self._options.memtable_bytes, 1)
        # A measured weight is time that was really lost, once for each file above the oldest.
        return weight / max(len(sizes) - 1, 1) if self.reads.clock else weight


def _length(files: list[ModelFile]) -> int:
    return sum([file.length for file in files])
