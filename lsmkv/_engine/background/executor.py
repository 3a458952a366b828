"""Writes the tables that a plan calls for. Nothing that it writes is part of the store yet."""

from collections.abc import Sequence
from typing import NamedTuple

from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.background.long_merge import LongMerge
from lsmkv._engine.background.picker import Plan
from lsmkv._engine.background.version_set import VersionSet
from lsmkv._engine.disk.files import INGEST_NAME, Directory, numbered_name
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.raw.counters import Counters
from lsmkv._engine.read.stack import open_table, table_file
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.compressor import Compressor
from lsmkv._engine.table_build.ingest import IngestedFile
from lsmkv._engine.table_build.memtable_input import MemtableInput
from lsmkv._engine.table_build.table_job import TableJob

NewFile = MemtableInput | IngestedFile


class Outcome(NamedTuple):
    """What a plan has come to."""

    plan: Plan
    source: NewFile
    tables: list[Table]  # the next stack
    counters: Counters  # of what has been merged, as the model counts it
    staged: Table | None = None  # holds the new file only until a merge takes it in
    long_merge: LongMerge | None = None  # which is still to run on some of the tables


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

    def merge(self, plan: Plan, source: NewFile) -> Outcome:
        """Carry out the whole plan now."""
        stack = self._versions.stack
        places = stack.places(plan.start, plan.stop)
        older, newer = stack.tables[: places.start], stack.tables[places.stop :]
        run = stack.tables[places.start : places.stop]
        if plan.stop <= len(stack.model_sizes):  # the new file stays apart, above the merge
            job = self._begin_job(source.counters)
            merged = job.write(run, plan.start == 0, newer if plan.purges else ())
            try:
                tables = [*older, merged, *newer, self._as_table(source)]
            except BaseException:
                self._directory.discard([job.name])
                raise
            return Outcome(plan, source, tables, source.counters)
        if isinstance(source, IngestedFile):
            return self._merge_ingested(plan, source, older, run)
        # In one pass, because a flush and then a merge would write bytes that the model lacks.
        merged = self._begin_job(source.counters, plan.manual).write(
            [*run, source], plan.start == 0
        )
        return Outcome(plan, source, [*older, merged], source.counters)

    def stage(self, plan: Plan, source: NewFile) -> Outcome:
        """Make the new file a table of its own, and leave the merge for another thread."""
        tables = list(self._versions.stack.tables)
        counters, staged = source.counters, None
        if plan.stop <= len(tables):
            tables.append(self._as_table(source))
        elif not source.is_empty():  # the merge will count it as it takes it in
            counters, staged = Counters(), self._as_table(source)
            tables.append(staged)
        job = self._new_job(Counters(), plan.manual)
        merge = LongMerge(tables[plan.start : plan.stop], plan.start == 0, job, plan.manual)
        return Outcome(plan, source, tables, counters, staged, merge)

    def empty_stack(self) -> Outcome:
        """Write what a `clear` leaves: one empty table, as a merge that dropped everything."""
        self.forget_dictionary()
        source = self.sorted_input(None)
        plan = Plan("clear", 0, len(self._versions.stack.model_sizes) + 1)
        return Outcome(plan, source, [self._as_table(source)], source.counters)

    def _merge_ingested(
        self, plan: Plan, source: IngestedFile, older: Sequence[Table], run: Sequence[Table]
    ) -> Outcome:
        if not any(table.records for table in run):  # a merge would only copy it
            return Outcome(plan, source, [*older, self._as_table(source)], source.counters)
        staged = open_table(self._directory.open(INGEST_NAME), source.entry, self._options.mapped)
        job = self._begin_job(Counters())
        merged = job.write([*run, staged], plan.start == 0)
        return Outcome(plan, source, [*older, merged], job.counters, staged)

    def _as_table(self, source: NewFile) -> Table:
        """The new file alone. An ingested one is renamed, so its step cannot be taken again."""
        if isinstance(source, MemtableInput):
            return self._begin_job(source.counters).write([source], False)
        entry = source.entry._replace(number=self._versions.new_table_number())
        self._directory.rename(INGEST_NAME, numbered_name("table", entry.number))
        return open_table(table_file(self._directory, entry), entry, self._options.mapped)

    def _begin_job(self, counters: Counters, recompresses: bool = False) -> TableJob:
        return self._in_flight.begin(self._new_job(counters, recompresses))

    def _new_job(self, counters: Counters, recompresses: bool) -> TableJob:
        number, manifest = self._versions.new_table_number(), self._versions.stack.manifest
        return TableJob(self._directory, self._options, number, counters, manifest, recompresses)
