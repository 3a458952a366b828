"""The costs of an engine that writes each flush to disk, and only then merges it.

The model merges a flush straight from memory, so it writes a merged flush once where RocksDB,
LevelDB and Cassandra write it twice. The cheapest schedule differs too.
"""

import math

import compaction
from lsmkv.lab.simulation.merged_sizes import MergedSizes


def simulate(policy: compaction.Policy, sizes: MergedSizes) -> compaction.Run:
    return _charged(compaction.simulate(policy, sizes.lengths, size_of=sizes.size_of), sizes)


def optimum(sizes: MergedSizes, k: int) -> compaction.Run:
    """The cheapest schedule of depth at most k. It takes one step fewer than `optimum_limit`.

    Beyond the flushes, a schedule pays for each file that a merge writes. `compaction.optimum`
    pays for a file when a later merge reads it, which comes to the same if flushes are free and
    every file is read in the end. One more step, with reads that cost more than any merge unless
    it leaves a single file, sees to that.
    """
    n = len(sizes.lengths)
    depths = list(range(1, n + 1))
    if k < n:
        depths = compaction.optimum(
            [0] * (n + 1),
            [0] * n + [2 * sum(sizes.lengths) + 1],
            f=lambda depth: min(depth - 1, 1) if depth <= k else math.inf,
            size_of=lambda i, j: sizes.size_of(i, min(j, n)) if j - i > 1 else 0,
        ).depths[:n]
    return _charged(compaction.replay(depths, sizes.lengths), sizes)


def lower_bound(sizes: MergedSizes, k: int) -> float:
    """The model's bound, plus the least flush of each k in a row, as one of them must merge."""
    lengths = sizes.lengths[sizes.older :]
    if sizes.shrinks:  # Neither holds then.
        return sum(lengths)
    groups = range(1, len(lengths) - k + 1, k)
    return compaction.lower_bound(lengths, k=k) + sum(min(lengths[i : i + k]) for i in groups)


def _charged(run: compaction.Run, sizes: MergedSizes) -> compaction.Run:
    """The depths and the bytes written, from the log's first flush on. Nothing else is kept."""
    costs, edges = [], [0]
    for length, (start, stop) in zip(sizes.lengths, run.merges, strict=True):
        edges.append(edges[-1] + 1)
        costs.append(length + (sizes.size_of(edges[start], edges[stop]) if stop > start + 1 else 0))
        del edges[start + 1 : stop]
    return compaction.Run(run.depths[sizes.older :], [], costs[sizes.older :], [])
