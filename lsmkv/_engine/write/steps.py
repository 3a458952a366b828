"""One step: ask the policy, merge in one pass, commit the manifest, and show the new stack."""

import math
import sys
import time
from collections.abc import Sequence

import compaction
from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, TableEntry, write_manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.memtable import Memtable
from lsmkv._engine.read.stack import Stack, open_table
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.recovery import garbage
from lsmkv._engine.table.merge import Merge, join_all
from lsmkv._engine.table.table import Table
from lsmkv._engine.table.table_writer import TableWriter
from lsmkv._engine.write import policies
from lsmkv._engine.write.flush import Flush
from lsmkv._engine.write.ledger import Ledger, Step
from lsmkv._errors import ClosedError

KeyRange = tuple[bytes, bytes | None]


class Steps:
    """Only one thread at a time may change anything here; the worker's `turn` sees to that."""

    def __init__(
        self,
        directory: Directory,
        holder: ViewHolder,
        ledger: Ledger,
        policy: compaction.Policy,
        options: Options,
    ) -> None:
        self.policy = policy
        self.cancelled = False
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._options = options
        self._next_table = self._stack.manifest.next_table  # a failed step's numbers are spent
        self._shown_reads = -self._stack.manifest.unshown_reads
        self._merge: Merge | None = None
        self._arm_read_step()

    @property
    def _stack(self) -> Stack:
        return self._holder.current().stack

    def take(self, kind: str, memtable: Memtable | None, erased: KeyRange | None = None) -> None:
        """Take a step with the oldest sealed memtable, or with none.

        If it raises, the store shows what it showed before, and the step can be taken again.
        """
        old = self._stack
        manifest = (
            old.manifest._replace(first_log=memtable.number + 1) if memtable else old.manifest
        )
        if kind == "flush" and memtable and not memtable.count():  # only logs to retire
            self._commit(manifest, memtable)
        else:
            self._merge_and_commit(kind, memtable, erased, manifest)
        del old  # so that removing its files frees their space, here and not in a reader
        self._directory.discard(garbage(self._directory, self._stack.manifest))

    def _merge_and_commit(
        self, kind: str, memtable: Memtable | None, erased: KeyRange | None, manifest: Manifest
    ) -> None:
        began = time.perf_counter()
        tally = Tally()
        flush = Flush(None if kind == "clear" else memtable, tally)
        reads = self._ledger.total_reads()
        read_weight = (reads - self._shown_reads) * self._options.read_cost
        sizes = [*self._stack.sizes, flush.total_length]
        state = None
        start, stop = 0, len(sizes)
        if kind in ("flush", "reads"):
            start, stop, state = policies.ask(
                self.policy, manifest.policy_state, sizes, read_weight
            )

        # Each output is a run of inputs, and whether that run includes the oldest file.
        inputs: list[Table | Flush] = [*self._stack.tables, flush]
        runs = [([flush] if kind == "clear" else inputs[start:stop], start == 0)]
        if stop < len(inputs):
            runs.append(([flush], False))
        outputs = self._write_tables(runs, tally, erased)

        files = list(zip(manifest.tables, self._stack.tables, strict=True))
        files = [*files[:start], outputs[0], *files[stop:], *outputs[1:]]
        manifest = manifest._replace(
            tables=tuple(entry for entry, _ in files),
            next_table=self._next_table,
            step=manifest.step + 1,
            policy_state=state,
            unshown_reads=0,
        )
        stack = Stack(manifest, [table for _, table in files])
        step = Step(
            number=manifest.step,
            kind=kind,
            policy=manifest.policy,
            length=flush.total_length,
            read_weight=read_weight,
            start=start,
            stop=stop,
            sizes=tuple(stack.sizes),
            depth=len(files),
            merged_bytes=tally.merged_bytes,
            dropped_bytes=tally.dropped_bytes,
            file_bytes=sum(entry.file_bytes for entry, _ in outputs),
            seconds=time.perf_counter() - began,
            merge_read_calls=tally.read_calls,
            read_cost=self._options.read_cost,
        )
        self._ledger.record(step, flush.sketch())
        new_names = [numbered_name("table", entry.number) for entry, _ in outputs]
        write_manifest(self._directory, manifest, new_names)
        self._ledger.watch(stack)
        self._shown_reads = reads
        self._holder.publish(stack)
        self._arm_read_step()

    def _write_tables(
        self,
        runs: Sequence[tuple[Sequence[Table | Flush], bool]],
        tally: Tally,
        erased: KeyRange | None,
    ) -> list[tuple[TableEntry, Table]]:
        """Leaves the tables and their names durable, or else leaves no file."""
        first = self._next_table
        try:
            entries = [self._write_table(run, oldest, tally, erased) for run, oldest in runs]
            self._directory.sync()
            return [(e, open_table(self._directory, e, self._options.mapped)) for e in entries]
        except BaseException:
            numbers = range(first, self._next_table)
            self._directory.discard([numbered_name("table", number) for number in numbers])
            raise

    def _write_table(
        self, run: Sequence[Table | Flush], oldest: bool, tally: Tally, erased: KeyRange | None
    ) -> TableEntry:
        number = self._next_table
        self._next_table += 1
        cursors = [part if isinstance(part, Flush) else part.merge_input(tally) for part in run]
        lengths = [part.total_length if isinstance(part, Flush) else part.length for part in run]
        source = join_all(cursors[::-1], lengths[::-1], False, tally)
        with self._directory.create(numbered_name("table", number)) as file:
            output = TableWriter(file, self._options.bloom_bits)
            # Only with the oldest file in the merge is nothing left for a tombstone to hide.
            self._merge = merge = Merge(source, output, tally, oldest, erased)
            try:
                while not self.cancelled and not merge.run_slice():
                    pass
            finally:
                self._merge = None
                if file.system.direct_writes:
                    file.count_written(output.written)
            if self.cancelled:
                raise ClosedError("the store was closed during a merge")
            file.sync()
        return TableEntry(number, output.written, output.length, output.records)

    def cancel(self) -> None:
        """Make the step under way, and every later one, give up."""
        self.cancelled = True
        if merge := self._merge:
            merge.cancelled = True

    def set_policy(self, policy: compaction.Policy) -> None:
        manifest = self._stack.manifest
        if policy.spec != manifest.policy:
            self._commit(manifest._replace(policy=policy.spec, policy_state=None), None)
        self.policy = policy
        self._arm_read_step()

    def save_reads(self) -> None:
        """Keep the reads since the last step, so that the next step's policy is shown them."""
        self._ledger.record()
        unshown = self._ledger.total_reads() - self._shown_reads
        if unshown != self._stack.manifest.unshown_reads:
            self._commit(self._stack.manifest._replace(unshown_reads=unshown), None)

    def _commit(self, manifest: Manifest, flushed: Memtable | None) -> None:
        """Commit a change that is no step, and leaves the tables as they are."""
        write_manifest(self._directory, manifest)
        stack = self._stack
        stack.manifest = manifest
        self._holder.publish(stack)

    def reads_until_step(self) -> float:
        """How many more reads earn the policy a step of length 0."""
        needed = policies.reads_for_step(
            self.policy, self._stack.sizes, self._options.memtable_bytes, self._options.read_cost
        )
        if needed == math.inf:  # spares a bounded policy the count of reads
            return needed
        return needed - (self._ledger.total_reads() - self._shown_reads)

    def _arm_read_step(self) -> None:
        tally = self._stack.tally
        tally.step_due = math.ceil(min(tally.reads + self.reads_until_step(), sys.maxsize))
