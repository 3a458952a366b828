"""The exact offline optimum: what it accepts, and how large an input it takes."""

import math
from collections.abc import Iterable
from itertools import pairwise

from compaction._model import ReadCost, Run, SizeOf, checked_input, read_prices, replay
from compaction._policy import checked_k

# Time grows as tables × n³ and memory as tables × n². This allows 4,000 steps with three tables.
_MOST_CELLS = 3 * 4000**2
_LEAST_LIMIT = 364  # What that allows when every depth up to n needs a table.


def optimum(
    lengths: Iterable[float],
    reads: Iterable[float] | None = None,
    *,
    k: int | None = None,
    f: ReadCost | None = None,
    size_of: SizeOf | None = None,
) -> Run:
    """Return the Run of the cheapest schedule, found with the whole input known.

    With `k`, it has the least `merge_cost` at a depth of at most k. With `f`, it has the least
    `cost` when a step's reads cost `f(depth)` times their weight; f must not decrease, and a depth
    at which it is infinite is ruled out. With neither, f(depth) is the depth: the linear model.

    `lengths`, `reads` and `size_of` are as in `simulate`, and `size_of` is called once for each of
    the n²/2 runs of flushes. Raises ValueError at once for more steps than `optimum_limit`, for
    both `k` and `f`, and for input that `simulate` refuses.

    >>> import compaction
    >>> compaction.optimum([4, 1, 1], k=2).depths
    [1, 2, 2]
    """
    lengths, reads = checked_input(lengths, reads)
    n = len(lengths)
    if k is not None and f is not None:
        raise ValueError("give k or f, not both: an f that is infinite past k bounds the depth")
    prices = None  # What one unit of read weight pays for the file at each depth.
    if f is not None:
        prices = [at - below for below, at in pairwise(read_prices(f, n)) if at < math.inf]
    elif k is not None:
        if checked_k(k) >= n and size_of is None:
            return replay(range(1, n + 1), lengths, reads)
        prices = [0.0] * min(k, n)
    limit = optimum_limit(None if prices is None else max(len(prices), 1))
    if n > limit:
        instead = "compaction.lower_bound"
        if k is None:
            instead += " and compaction.approximation, for the linear model or a concave f, take"
        else:
            instead += " takes"
        raise ValueError(
            f"the exact optimum of this model takes at most {limit:,} steps, not {n:,}; "
            f"{instead} any number, as does compaction.uniform_optimum for equal steps"
        )

    from compaction._tables import cheapest_depths  # Loads numpy.

    depths = cheapest_depths(lengths, reads, prices, size_of)
    return replay(depths, lengths, reads, size_of=size_of, f=f)


def optimum_limit(k: int | None = None) -> int:
    """The most steps that `optimum` takes: 4,000 for the linear model and for k up to 5.

    An `f` counts as the greatest depth at which it is finite. The limit is never below 364. Raises
    ValueError for a k below 1.
    """
    tables = 1 if k is None else min(checked_k(k), _LEAST_LIMIT) - 2
    return math.isqrt(_MOST_CELLS // max(3, tables))
