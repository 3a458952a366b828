"""Writes the tables that a plan calls for. Nothing that it writes is part of the store yet."""

from typing import NamedTuple

from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import Plan
from lsmkv._engine.background.version_set import VersionSet
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.compressor import Compressor
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._engine.table_build.table_job import TableJob


class Outcome(NamedTuple):
    """What a plan has come to."""

    plan: Plan
    source: MemtableInput  # the new file. Its counters have what the step merged
    tables: list[Table]  # the next stack
    long_merge: LongMerge | None = None  # which is still to run on some of those tables


class Executor:
    """Only the worker calls it."""

    def __init__(
        self,
        directory: Directory,
        versions: VersionSet,
        in_flight: InFlight,
        options: Options,
        compression: str,
    ) -> None:
        self._directory = directory
        self._versions = versions
        self._in_flight = in_flight
        self._options = options
        self._compression = compression
        self._compressor = Compressor() if compression == "zstd" else None

    def sorted_input(self, memtable: Memtable | None) -> MemtableInput:
        """Sort and compress a memtable, for one pass of a merge. None stands for an empty one."""
        if self._compressor is not None:
            self._compressor.follow(self._versions.stack.decompressor.dictionaries)
        return MemtableInput(memtable, Counters(), self._compressor)

    def forget_dictionary(self) -> None:
        """Train the next dictionary afresh, so that it holds no pieces of deleted values."""
        if self._compressor is not None:
            self._compressor.forget()

    def merge(self, plan: Plan, source: MemtableInput) -> Outcome:
        """Carry out the whole plan now.

        A run that includes the new file is merged with the memtable in one pass, because a flush
        and then a merge would write bytes that the model does not charge.
        """
        stack = self._versions.stack
        places = stack.places(plan.start, plan.stop)
        older, newer = stack.tables[: places.start], stack.tables[places.stop :]
        run = stack.tables[places.start : places.stop]
        job = self._in_flight.begin(self._new_job(source.counters, plan.manual))
        if plan.stop > len(stack.model_sizes):
            merged = job.write([*run, source], plan.start == 0, plan.erased)
            return Outcome(plan, source, [*older, merged])
        merged = job.write(run, plan.start == 0, None, newer if plan.purges else ())
        try:
            return Outcome(plan, source, [*older, merged, *newer, self._write_alone(source)])
        except BaseException:
            self._directory.discard([job.name])
            raise

    def stage(self, plan: Plan, source: MemtableInput) -> Outcome:
        """Write the memtable as a table of its own, and leave the merge for another thread."""
        tables = list(self._versions.stack.tables)
        if plan.stop <= len(tables) or not source.is_empty():
            tables.append(self._write_alone(source))
        job = self._new_job(Counters(), plan.manual)
        merge = LongMerge(tables[plan.start : plan.stop], plan.start == 0, job, plan.manual)
        return Outcome(plan, source, tables, merge)

    def empty_stack(self) -> Outcome:
        """Write what a `clear` leaves: one empty table, as a merge that dropped everything."""
        self.forget_dictionary()
        source = self.sorted_input(None)
        plan = Plan("clear", 0, len(self._versions.stack.model_sizes) + 1)
        return Outcome(plan, source, [self._write_alone(source)])

    def _write_alone(self, source: MemtableInput) -> Table:
        return self._in_flight.begin(self._new_job(source.counters)).write([source], False)

    def _new_job(self, counters: Counters, recompresses: bool = False) -> TableJob:
        number = self._versions.new_table_number()
        converts_to = self._compression if recompresses else None
        return TableJob(self._directory, self._options, number, counters, converts_to)
