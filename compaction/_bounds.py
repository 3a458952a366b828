"""Quick bounds on the optimum, for inputs of any length."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from compaction._model import Run, checked_input, replay
from compaction._policy import checked_k
from compaction._trees import Tree


def approximation(lengths: Iterable[float], reads: Iterable[float] | None = None) -> Run:
    """An offline schedule that costs at most twice the linear model's optimum (Corollary 2)."""
    lengths, reads = checked_input(lengths, reads)
    return replay(_balanced_depths(lengths, reads), lengths, reads)


def lower_bound(
    lengths: Iterable[float], reads: Iterable[float] | None = None, *, k: int | None = None
) -> float:
    """A cost that no schedule beats: the merge cost with `k`, else the linear model's cost.

    The linear bound is the paper's, on the tree of `approximation`, and is at least half the
    optimum. The bounded one is exact for equal lengths, and loosens as they spread.
    """
    lengths, reads = checked_input(lengths, reads)
    if k is not None:
        return _sorted_bound(lengths, checked_k(k))
    written, read = [0, *accumulate(lengths)], [0, *accumulate(reads)]
    tree = Tree.from_depths(_balanced_depths(lengths, reads))
    lighter_sides = (
        min(written[step] - written[first], read[stop] - read[step + 1])
        for first, step, stop in tree.spans()
    )
    return written[-1] + read[-1] + sum(lighter_sides)


def _balanced_depths(lengths: list[float], reads: list[float]) -> list[int]:
    """Root each subtree where the lengths on its left balance the reads on its right."""
    written, read = [0, *accumulate(lengths)], [0, *accumulate(reads)]
    both = [w + r for w, r in zip(written, read, strict=True)]
    depths = [0] * len(lengths)
    pending = [(0, len(lengths), 1)]
    while pending:
        first, stop, depth = pending.pop()
        if first < stop:
            root = bisect_right(both, written[first] + read[stop], first + 1, stop) - 1
            depths[root] = depth
            pending += (first, root, depth), (root + 1, stop, depth + 1)
    return depths


def _sorted_bound(lengths: list[float], k: int) -> float:
    """At most C(m + k, k) - 1 flushes are written m times or fewer; at best, the longest ones."""
    shortest = [0, *accumulate(sorted(lengths))]
    total: float = 0
    writes = 0
    while (written_again := len(lengths) - math.comb(writes + k, k) + 1) > 0:
        total += shortest[written_again]
        writes += 1
    return total
