"""A merge that runs beside later flushes, and the stack as the model sees it meanwhile.

The model has taken its step already: the policy is shown the merge as one file, as large as its
inputs together. The manifest names the inputs until the merge commits, so a crash loses only work.
"""

from typing import NamedTuple

from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.steps.coordinator import without_frames
from lsmkv._engine.steps.new_table import NewTable, Part


class LongMerge:
    def __init__(
        self, step: int, kind: str, inputs: list[Part], oldest: bool, output: NewTable
    ) -> None:
        """`inputs` are adjacent, and `oldest` says whether they begin the stack."""
        self.step = step
        self.kind = kind
        self.inputs = [part.entry for part in inputs]
        self.output = output
        self._tables = [part.table for part in inputs]
        self._oldest = oldest
        self.written = False  # its thread has left a result or an error
        self.result: Part | None = None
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


class ModelFile(NamedTuple):
    """A table, or the inputs of the running merge."""

    number: int
    length: int
    tables: range  # its place in the manifest
    merging: bool = False


def model_files(tables: tuple[TableEntry, ...], merge: LongMerge | None) -> list[ModelFile]:
    """The stack that the policy is shown, oldest first."""
    files = [ModelFile(t.number, t.length, range(at, at + 1)) for at, t in enumerate(tables)]
    if merge is not None:
        place = merge.place(tables)
        length = sum([tables[at].length for at in place])
        files[place.start : place.stop] = [ModelFile(merge.output.number, length, place, True)]
    return files


def model_probes(files: list[ModelFile]) -> tuple[int, ...] | None:
    """For each n, the model's depth of the n newest tables. None if every file is one table."""
    depths = [depth for depth, file in enumerate(reversed(files), 1) for _ in file.tables]
    return None if len(depths) == len(files) else (0, *depths)
