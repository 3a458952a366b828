"""A merge that runs beside later flushes.

The model has taken its step already: the policy is shown the merge as one file, as large as its
inputs together. The manifest names the inputs until the merge commits, so a crash loses only work.
"""

from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.state import without_frames
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.table_job import TableJob


class LongMerge:
    def __init__(self, kind: str, inputs: list[Table], oldest: bool, output: TableJob) -> None:
        """`inputs` are adjacent, and `oldest` says whether they begin the stack."""
        self.kind = kind
        self.inputs = [table.entry for table in inputs]
        self.output = output
        self._tables = inputs
        self._oldest = oldest
        self.written = False  # its thread has left a result or an error
        self.result: Table | None = None
        self.error: BaseException | None = None

    def place(self, tables: tuple[TableEntry, ...]) -> range:
        """Where its inputs are in a manifest."""
        first = tables.index(self.inputs[0])
        return range(first, first + len(self.inputs))

    def run(self) -> None:
        """Write the output, and let go of the inputs. It changes nothing that is shared."""
        try:
            self.result = self.output.write(self._tables, self._oldest)
        except BaseException as error:
            self.error = without_frames(error)
        self._tables.clear()
        self.written = True

    def take_error(self) -> BaseException:
        """Once raised it holds the caller's frames, so it must not stay here."""
        error, self.error = self.error, None
        assert error is not None
        return error
