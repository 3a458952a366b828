"""A store's past, as an input that any policy can be run on: flushes, reads and merged sizes."""

import itertools
import sys
from collections.abc import Mapping, Sequence

import numpy as np

from lsmkv import Step
from lsmkv.lab.advice.sketches import NO_SKETCH, Floats, Sketch, merged_sizes

MOST_FLUSHES = 4000  # the table of sizes then takes 128 MB
NO_LIMIT = sys.maxsize  # on files

_FEW_SKETCHES = 20  # with fewer, a long history without them says more than a short one with
_ERASING_KINDS = ("delete_range", "clear")
_ODD_KINDS = ("abandoned", "space")  # what they leave is not what a merge of its inputs would

Edges = tuple[float, ...]
"""A stack whose file i holds flushes `edges[i]` to `edges[i + 1] - 1`."""
Start = tuple[Edges, tuple[int, ...]]
"""The stack on which a replay starts, with its sizes."""


def is_flush(step: Step) -> bool:
    """A step of another kind, such as a manual compaction, can take a memtable with it."""
    return step.kind == "flush" or step.length > 0


def files_limit(ledger: Sequence[Step]) -> int:
    """The store's `max_files`, if it has overruled the policy and has not been raised since."""
    limit = NO_LIMIT
    for step in ledger:
        if step.kind == "max_files":
            limit = step.depth
        elif step.kind == "flush" and step.depth > limit:
            limit = NO_LIMIT
    return limit


class History:
    """The longest stretch of a ledger that has no gap and erases no range, or its latest flushes.

    If the store had files before that, they stand as one first flush, whose length is `base`.
    """

    def __init__(
        self, ledger: Sequence[Step], sketches: Mapping[int, Sketch], most: int = MOST_FLUSHES
    ) -> None:
        before, self.steps = _replayable(ledger, sketches, most)
        self.flushes = [step for step in self.steps if is_flush(step)]
        if not self.flushes:
            raise ValueError("the store's ledger has no flushes to replay")
        self.is_whole = not before and len(self.steps) == len(ledger)
        self.unsketched = sum(step.number not in sketches for step in self.flushes)
        self.before, self.base = before, sum(before)
        self.start: Start = ((0, 1), (self.base,)) if before else ((0,), ())

        self.lengths = [self.base] if before else []
        self.reads = [0] * len(self.lengths)
        """For each flush, the reads between it and the next."""
        self.stacks: list[Edges] = []
        """After each step. An edge between two files of the base is a fraction."""
        self._real_sizes: dict[tuple[int, int], int] = {}
        self._follow(before)
        self.sketches = [NO_SKETCH] * bool(before)
        self.sketches += [sketches.get(step.number, NO_SKETCH) for step in self.flushes]
        self._sizes, live = merged_sizes(self.lengths, self.sketches)
        self._sizes[0] = self.base + self._corrected(live - self.base)
        for run, size in self._real_sizes.items():
            self._sizes[run] = size

    def size_of(self, first: float, stop: float) -> float:
        """For `compaction.simulate`: an estimate, unless the store wrote that very file."""
        return self._sizes.item(int(first), int(stop))

    def growth(self, flush: int) -> Floats:
        """What a flush adds to a merged file that holds the 0, 1, 2 and more flushes before it."""
        return (self._sizes[: flush + 1, flush + 1] - self._sizes[: flush + 1, flush])[::-1]

    def _follow(self, before: tuple[int, ...]) -> None:
        """Go through the store's own steps, noting which flushes each of its files held."""
        # The 1 keeps the edges of an empty file apart, and so strictly inside the base.
        ends = list(itertools.accumulate(size + 1 for size in before))
        edges = [0, *(end / ends[-1] for end in ends)]
        for step in self.steps:
            if is_flush(step):
                self.lengths.append(step.length)
                self.reads.append(0)
            self.reads[-1] += step.reads
            edges.append(len(self.lengths))
            del edges[step.start + 1 : step.stop]
            self.stacks.append(tuple(edges))
            first, stop = edges[step.start : step.start + 2]
            if first < stop and first % 1 == stop % 1 == 0 and step.kind not in _ODD_KINDS:
                self._real_sizes[int(first), int(stop)] = step.sizes[step.start]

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


class Future:
    """As many flushes again as a history has, on the stack that the store has now.

    They repeat the lengths and reads of its last half, and overwrite as much as that half did.
    """

    def __init__(self, history: History) -> None:
        now, count = len(history.lengths), len(history.flushes)
        last_half = range(now - (count + 1) // 2, now)
        self.repeats = [*range(now), *last_half, *last_half][: now + count]
        """For each flush, past or to come, the flush of the history that it is like."""
        self.lengths = [history.lengths[flush] for flush in self.repeats]
        self.reads = [history.reads[flush] for flush in self.repeats]
        self.start: Start = (history.stacks[-1], history.steps[-1].sizes)
        self._history, self._now, self._lengths = history, now, np.array(self.lengths)
        growth = sum(np.pad(history.growth(t), (0, 2 * now - t), "edge") for t in last_half)
        self._kept_share = np.asarray(growth) / (self._lengths[last_half].sum() or 1)

    def size_of(self, first: float, stop: float) -> float:
        if first % 1 or stop % 1:  # Only some of the files that make up the base.
            return self._history.base * (min(stop, 1) - first) + self.size_of(1, max(stop, 1))
        first, stop = int(first), int(stop)
        new = max(first, min(stop, self._now))
        past = self._history.size_of(first, new) if first < new else 0
        added = self._lengths[new:stop] @ self._kept_share[new - first : stop - first]
        return max(past + float(added), 0)


def _replayable(
    ledger: Sequence[Step], sketches: Mapping[int, Sketch], most: int
) -> tuple[tuple[int, ...], list[Step]]:
    """The stack before the steps to replay, and those steps."""
    # Sketches are larger than steps, so they are the first to be forgotten.
    first_sketched = min(sketches, default=0) if len(sketches) >= _FEW_SKETCHES else 0
    stretches: list[tuple[tuple[int, ...], list[Step]]] = [((), [])]
    previous = None
    for step in ledger:
        forgotten = step.number < first_sketched
        if _follows(step, previous) and step.kind not in _ERASING_KINDS and not forgotten:
            stretches[-1][1].append(step)
        else:
            stretches.append((step.sizes, []))
        previous = step
    before, steps = max(reversed(stretches), key=lambda stretch: sum(map(is_flush, stretch[1])))
    flushes = [index for index, step in enumerate(steps) if is_flush(step)]
    if len(flushes) > most:
        return steps[flushes[-most] - 1].sizes, steps[flushes[-most] :]
    return before, steps


def _follows(step: Step, previous: Step | None) -> bool:
    """Whether `step` was taken on the stack that `previous` left, with no flush lost between."""
    number, sizes = (previous.number, previous.sizes) if previous else (0, ())
    stack = [*sizes, step.length]
    if not 0 <= step.start < step.stop <= len(stack) or not (sizes or is_flush(step)):
        return False
    if len(step.sizes) != len(stack) - (step.stop - step.start - 1):
        return False
    # A skipped number lost nothing if the step's bytes are all accounted for without it.
    merged = sum(stack[step.start : step.stop]) + (step.length if step.stop < len(stack) else 0)
    kept = step.sizes[: step.start] == sizes[: step.start]
    return step.number == number + 1 or (kept and step.merged_bytes == merged)
