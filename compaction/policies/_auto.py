"""The store's default policy. docs/theory.md proves its guarantee."""

from collections.abc import Sequence

from compaction._policy import Merge, built_in
from compaction.policies._competitive import GreedyDual

# The proof holds for any share up to 1. At 1, equal flushes would merge while there is still room.
_SHARE = 0.9


@built_in("auto")
class Auto(GreedyDual):
    """Follow greedy-dual, and let a merge take in older files that are cheap beside it.

    Rule: a file owes its size less its credit. Start from greedy-dual's merge, which may be the new
    file alone. Add the next older file while it owes at most 0.9 of the merge's largest file.

    Guarantee: at most k times the optimum.

    Source: this project.
    """

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        start, stop = super().choose(sizes, read_weight)
        credits = self._accounts
        largest = max(sizes[start:])
        while start and sizes[start - 1] - credits[start - 1] <= _SHARE * largest:
            start -= 1
            largest = max(largest, sizes[start])
        credits[start:] = [0]
        return start, stop
