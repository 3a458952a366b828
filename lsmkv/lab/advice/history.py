"""A store's past, as an input that any policy can be run on: flushes, reads and merged sizes."""

import itertools
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

import lsmkv
from lsmkv import Step
from lsmkv.lab.advice.sketches import NO_SKETCH, Sketch, merged_sizes

MOST_FLUSHES = 4000  # the table of sizes then takes 128 MB

_USUAL_READ_COST = 4096
_FEW_SKETCHES = 20  # with fewer, a long history without them says more than a short one with
_ERASING_KINDS = ("delete_range", "clear")


def sketches_of(store: lsmkv.Store) -> dict[int, Sketch]:
    return store._engine.ledger.sketches()


class History:
    """The longest stretch of a ledger that has no gap and erases no range, or its latest flushes.

    If the store had files before that, they stand as one first flush, whose length is `base`.
    """

    def __init__(
        self, ledger: Sequence[Step], sketches: Mapping[int, Sketch], most: int = MOST_FLUSHES
    ) -> None:
        before, self.steps = _replayable(ledger, sketches, most)
        self.flushes = [step for step in self.steps if step.kind != "reads"]
        if not self.flushes:
            raise ValueError("the store's ledger has no flushes to replay")
        self.is_whole = len(self.steps) == ledger[-1].number
        self.unsketched = sum(step.number not in sketches for step in self.flushes)
        self.base = sum(before)
        self.read_cost = _read_cost(self.steps)

        self.lengths = [self.base] if before else []
        self.reads = [0] * len(self.lengths)
        """For each flush, the reads between it and the next."""
        self._real_sizes: dict[tuple[int, int], int] = {}
        self._follow(len(before))
        samples = [NO_SKETCH] * bool(before)
        samples += [sketches.get(step.number, NO_SKETCH) for step in self.flushes]
        self._sizes, live = merged_sizes(self.lengths, samples)
        self._sizes[0] = self.base + self._corrected(live - self.base)
        for run, size in self._real_sizes.items():
            self._sizes[run] = size

    def size_of(self, first: int, stop: int) -> float:
        """For `compaction.simulate`: an estimate, unless the store wrote that very file."""
        return self._sizes.item(first, stop)

    def _follow(self, files_before: int) -> None:
        """Go through the store's own steps, noting which flushes each of its files held."""
        # File i holds flushes edges[i] to edges[i + 1] - 1. An edge inside the base is -1.
        edges = [0, *[-1] * (files_before - 1), 1] if files_before else [0]
        for step in self.steps:
            if step.kind != "reads":
                self.lengths.append(step.length)
                self.reads.append(0)
            self.reads[-1] += step.reads
            edges.append(len(self.lengths))
            del edges[step.start + 1 : step.stop]
            first, stop = edges[step.start : step.start + 2]
            if 0 <= first < stop:
                self._real_sizes[first, stop] = step.sizes[step.start]

    def _corrected(self, added: np.ndarray) -> np.ndarray:
        """Scale the live data added to the base, to pass through the oldest file's real sizes.

        No sketch shows which of the base's keys were overwritten, so this is the only sign of it.
        """
        scales = {
            stop: (size - self.base) / added[stop]
            for (first, stop), size in sorted(self._real_sizes.items())
            if first == 0 and added[stop] >= 1
        }
        if scales:
            added = added * np.interp(range(len(added)), list(scales), list(scales.values()))
        return np.asarray(np.maximum(added, -self.base))


def _replayable(
    ledger: Sequence[Step], sketches: Mapping[int, Sketch], most: int
) -> tuple[tuple[int, ...], list[Step]]:
    """The steps to replay, and the stack before them."""
    # Sketches are larger than steps, so they are the first to be forgotten.
    first_sketched = min(sketches, default=0) if len(sketches) >= _FEW_SKETCHES else 0
    stretches: list[tuple[tuple[int, ...], list[Step]]] = [((), [])]
    previous = 0
    for step in ledger:
        forgotten = step.number < first_sketched
        if step.number != previous + 1 or step.kind in _ERASING_KINDS or forgotten:
            stretches.append((step.sizes, []))
        else:
            stretches[-1][1].append(step)
        previous = step.number
    before, steps = max(reversed(stretches), key=lambda stretch: len(stretch[1]))
    flushes = [index for index, step in enumerate(steps) if step.kind != "reads"]
    if len(flushes) > most:
        return steps[flushes[-most] - 1].sizes, steps[flushes[-most] :]
    return before, steps


def _read_cost(steps: Sequence[Step]) -> float:
    """The store does not keep this option, but each step has the weight of the reads before it."""
    pairs = itertools.pairwise(steps)
    costs = [step.read_weight / earlier.reads for earlier, step in pairs if earlier.reads]
    return statistics.median_high(costs) if costs else _USUAL_READ_COST
