"""The costs of an engine that writes each flush to disk, and only then merges it.

The model merges a flush straight from memory, so it writes a merged flush once where RocksDB,
LevelDB and Cassandra write it twice. The cheapest schedule differs too.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import compaction


def charged(run: compaction.Run, lengths: Sequence[float]) -> compaction.Run:
    """The run's depths and its costs with the flushes added. To save memory, nothing else stays."""
    steps = zip(run.merge_costs, run.merges, [0, *run.depths], lengths, strict=False)
    costs = []
    for cost, (start, stop), files, length in steps:
        if stop - start == 1:
            costs.append(length)
        else:  # The model already charges for a flush that is pushed beside a merge.
            costs.append(cost + length if stop > files else cost)
    return compaction.Run(run.depths, [], costs, [])


def optimum(lengths: Sequence[float], k: int) -> compaction.Run:
    """The cheapest schedule of depth at most k. It takes one step fewer than `optimum_limit`.

    Beyond the flushes, a schedule pays for each file that a merge writes. `compaction.optimum`
    pays for a file when a later merge reads it, which comes to the same if flushes are free and
    every file is read in the end. One more step, with reads that cost more than any merge unless
    it leaves a single file, sees to that.
    """
    n = len(lengths)
    depths = list(range(1, n + 1))
    if k < n:
        ends = [0, *accumulate(lengths)]
        depths = compaction.optimum(
            [0] * (n + 1),
            [0] * n + [2 * ends[n] + 1],
            f=lambda depth: min(depth - 1, 1) if depth <= k else math.inf,
            size_of=lambda i, j: ends[min(j, n)] - ends[i] if j - i > 1 else 0,
        ).depths[:n]
    return charged(compaction.replay(depths, lengths), lengths)


def lower_bound(lengths: Sequence[float], k: int) -> float:
    """The model's bound, plus the least flush of each k in a row, as one of them must merge."""
    groups = range(1, len(lengths) - k + 1, k)
    return compaction.lower_bound(lengths, k=k) + sum(min(lengths[i : i + k]) for i in groups)
