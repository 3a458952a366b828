"""Merges that run beside later flushes, and the stack as the model sees it meanwhile.

The model has taken such a step already: its policy is shown the merge as one file, as large as its
inputs together. The manifest names the inputs until the merge commits, so a crash loses only work.
A later merge may take that file in, and then waits for it.
"""

from collections.abc import Callable, Iterator
from enum import Enum
from typing import NamedTuple

from lsmkv._engine.disk.manifest import TableEntry
from lsmkv._engine.steps.coordinator import without_frames
from lsmkv._engine.steps.new_table import NewTable, Part
from lsmkv._engine.table.table import Table


class Progress(Enum):
    WAITING = "for its inputs, or for a thread"
    RUNNING = "on a thread of its own"
    WRITTEN = "or failed, and waits for its commit"
    COMMITTING = "or being abandoned, and no longer a file of the model"
    SETTLED = "and its thread lets go of the inputs"
    ENDED = "and can be forgotten"


class ModelFile(NamedTuple):
    """A table, or a merge that has not committed."""

    number: int
    length: int
    tables: range  # its place in the manifest
    pending: bool = False


class LongMerge:
    def __init__(self, step: int, inputs: list[int], oldest: bool, output: NewTable) -> None:
        self.step = step
        self.inputs = inputs  # the numbers of adjacent files of the model
        self.oldest = oldest
        self.output = output
        self.progress = Progress.WAITING
        self.result: Part | None = None
        self.error: BaseException | None = None
        self.ordered = False  # a caller waits for it, and is the one to be told of a failure
        self.replaced: Callable[[], object] = lambda: None  # the stack before its commit, weakly

    def run(self, inputs: list[Table]) -> None:
        """It changes nothing that another thread uses."""
        try:
            self.result = self.output.write(inputs, self.oldest)
        except Exception as error:
            self.error = without_frames(error)
        finally:
            self.progress = Progress.WRITTEN


class LongMerges:
    """Only the holder of the turn changes the list, and it replaces it whole."""

    def __init__(self) -> None:
        self.all: list[LongMerge] = []

    def add(self, merge: LongMerge) -> None:
        self.all = [*self.unended(), merge]

    def unended(self) -> list[LongMerge]:
        return [merge for merge in self.all if merge.progress is not Progress.ENDED]

    def pending(self) -> list[LongMerge]:
        early = (Progress.WAITING, Progress.RUNNING, Progress.WRITTEN)
        return [merge for merge in self.all if merge.progress in early]

    def startable(self) -> list[LongMerge]:
        pending = self.pending()
        unwritten = {merge.output.number for merge in pending}
        waiting = [merge for merge in pending if merge.progress is Progress.WAITING]
        return [merge for merge in waiting if unwritten.isdisjoint(merge.inputs)]

    def with_dependents(self, first: LongMerge) -> Iterator[LongMerge]:
        lost = {first.output.number}
        yield first
        for merge in self.pending():
            if not lost.isdisjoint(merge.inputs):
                lost.add(merge.output.number)
                yield merge


def model_files(tables: tuple[TableEntry, ...], pending: list[LongMerge]) -> list[ModelFile]:
    """Oldest first."""
    files = [ModelFile(t.number, t.length, range(at, at + 1)) for at, t in enumerate(tables)]
    for merge in pending:
        start = [file.number for file in files].index(merge.inputs[0])
        run = files[start : start + len(merge.inputs)]
        place = range(run[0].tables.start, run[-1].tables.stop)
        joined = ModelFile(merge.output.number, sum([file.length for file in run]), place, True)
        files[start : start + len(run)] = [joined]
    return files


def model_probes(files: list[ModelFile]) -> tuple[int, ...] | None:
    """For `Stack`. None if every file is one table."""
    depths = [depth for depth, file in enumerate(reversed(files), 1) for _ in file.tables]
    return None if len(depths) == len(files) else (0, *depths)
