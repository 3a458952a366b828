"""Changing which tables make up the store: write the manifest, then show the new stack."""

from contextlib import suppress

from lsmkv._engine.disk.files import Directory, numbered_name
from lsmkv._engine.disk.manifest import Manifest, write_manifest
from lsmkv._engine.options import Options
from lsmkv._engine.raw.tally import Tally
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.recovery import garbage
from lsmkv._engine.steps.coordinator import without_frames
from lsmkv._engine.steps.ledger import Ledger
from lsmkv._engine.steps.long_merges import (
    LongMerge,
    LongMerges,
    ModelFile,
    Progress,
    model_files,
    model_probes,
)
from lsmkv._engine.steps.new_table import NewTable, Part
from lsmkv._errors import StorageError


class Commits:
    """Only the holder of the turn may call it, except for `cancel`."""

    def __init__(
        self, directory: Directory, holder: ViewHolder, ledger: Ledger, options: Options
    ) -> None:
        self.merges = LongMerges()
        self._directory = directory
        self._holder = holder
        self._ledger = ledger
        self._options = options
        self.sizes = self.stack.sizes  # as the model has them; any thread may read this
        self._next_table = self.stack.manifest.next_table  # a failed step's numbers are spent
        self._newest: NewTable | None = None

    @property
    def stack(self) -> Stack:
        return self._holder.current().stack

    def parts(self) -> list[Part]:
        stack = self.stack
        return list(map(Part, stack.manifest.tables, stack.tables))

    def files(self) -> list[ModelFile]:
        return model_files(self.stack.manifest.tables, self.merges.pending())

    def new_table(self, tally: Tally) -> NewTable:
        self._next_table += 1
        self._newest = NewTable(self._directory, self._options, self._next_table - 1, tally)
        return self._newest

    def cancel(self) -> None:
        """Make the table that was begun last give up."""
        if table := self._newest:
            table.cancel()

    def commit(
        self, manifest: Manifest, parts: list[Part], made: list[Part], begun: LongMerge | None
    ) -> None:
        """Make `parts` the stack, of which `made` are new."""
        manifest = self._write(manifest, parts, made)
        if begun is not None:
            self.merges.add(begun)
        self._show(manifest, parts)

    def amend(self, manifest: Manifest) -> None:
        """Commit a change that leaves the tables as they are."""
        write_manifest(self._directory, manifest)
        stack = self.stack
        stack.manifest = manifest
        self._holder.publish(stack)

    def settle(self, merge: LongMerge) -> None:
        """Commit a long merge that is written. If it or the commit has failed, abandon it."""
        manifest, parts = self.stack.manifest, self.parts()
        made, merge.result = merge.result, None
        if made is not None:
            first = [part.entry.number for part in parts].index(merge.inputs[0])
            merged = [*parts[:first], made, *parts[first + len(merge.inputs) :]]
            try:
                manifest, parts = self._write(manifest, merged, [made]), merged
            except Exception as error:
                merge.error, made = without_frames(error), None
        if made is None:
            self.abandon(merge)
        else:
            self._ledger.settle(merge.step, merge.output, made.entry)
            merge.progress = Progress.COMMITTING
        self._show(manifest, parts)
        if made is not None:
            self.collect_garbage()

    def abandon(self, merge: LongMerge) -> None:
        """Its inputs stay as files of their own, and so do those of the merges that wait for it."""
        for lost in list(self.merges.with_dependents(merge)):
            lost.error, lost.result = merge.error, None
            self._ledger.settle(lost.step, lost.output, None)
            threadless = lost.progress is Progress.WAITING
            lost.progress = Progress.ENDED if threadless else Progress.COMMITTING

    def collect_garbage(self) -> None:
        """Only after a commit that succeeded, as a failed one may have left either manifest."""
        unfinished = [merge.output.number for merge in self.merges.pending()]
        with suppress(StorageError):
            self._directory.discard(garbage(self._directory, self.stack.manifest, unfinished))

    def _write(self, manifest: Manifest, parts: list[Part], made: list[Part]) -> Manifest:
        tables = tuple([part.entry for part in parts])
        manifest = manifest._replace(tables=tables, next_table=self._next_table)
        names = [numbered_name("table", part.entry.number) for part in made]
        write_manifest(self._directory, manifest, names)
        return manifest

    def _show(self, manifest: Manifest, parts: list[Part]) -> None:
        files = model_files(manifest.tables, self.merges.pending())
        stack = Stack(manifest, [part.table for part in parts], model_probes(files))
        stack.tally.clock = self.stack.tally.clock
        self._ledger.watch(stack)
        self._holder.publish(stack)
        self.sizes = [file.length for file in files]
