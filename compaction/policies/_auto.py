"""The store's default policy. docs/policies.md proves its guarantee."""

from collections.abc import Sequence

from compaction._policy import Merge, built_in
from compaction.policies._competitive import GreedyDual

# The proof holds for any share s with s(1 + s) <= 1. Measured costs barely move from 0.4 to 0.6.
_SHARE = 0.5


@built_in("auto")
class Auto(GreedyDual):
    """Follow greedy-dual, and let a merge take in older files that are cheap beside it.

    Rule: a file owes its size less its credit. Start from greedy-dual's merge, which may be the new
    file alone. While the next older file owes at most half of the merge's size so far, add it.

    Guarantee: at most k times the optimum.

    Source: this project.
    """

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        start, stop = super().choose(sizes, read_weight)
        credits = self._accounts
        total = sum(sizes[start:])
        while start and sizes[start - 1] - credits[start - 1] <= _SHARE * total:
            start -= 1
            total += sizes[start]
        credits[start:] = [0]
        return start, stop
