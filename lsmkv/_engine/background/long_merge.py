"""A compaction that runs on a thread of its own, beside later flushes.

The model has taken its step already: the policy is shown the merge as one file, as large as its
inputs together. The manifest names the inputs until the merge is installed, so a crash loses only
work.
"""

from lsmkv._engine.background.failure import for_another_thread
from lsmkv._engine.disk import system
from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.table_job import TableJob


class LongMerge:
    """Its thread sets `output` or `error`, then `finished`. After that they are the worker's."""

    def __init__(self, inputs: list[Table], oldest: bool, job: TableJob, manual: bool) -> None:
        """`inputs` are adjacent, and `oldest` says whether they begin the stack.

        A `manual` merge has a caller, which takes its error.
        """
        self.inputs = [table.entry for table in inputs]
        self.job = job
        self.manual = manual
        self.finished = False
        self.output: Table | None = None
        self.error: BaseException | None = None
        self._tables = inputs
        self._oldest = oldest
        self._thread: int | None = None

    def place(self, tables: tuple[TableEntry, ...]) -> range:
        """Where its inputs are among a manifest's tables."""
        first = tables.index(self.inputs[0])
        return range(first, first + len(self.inputs))

    def run(self) -> None:
        """Write the output, and let go of the inputs."""
        self._thread = system.thread_id()
        try:
            self.output = self.job.write(self._tables, self._oldest)
        except BaseException as error:
            self.error = for_another_thread(error)
        self._tables.clear()
        self.finished = True

    def is_interrupted_by_caller(self) -> bool:
        """Whether the caller is a finalizer on the merge's own thread."""
        return not self.finished and self._thread == system.thread_id()

    def take_error(self) -> BaseException:
        """Hand over the error. Once raised it holds the caller's frames, so it must not stay."""
        error, self.error = self.error, None
        assert error is not None
        return error
