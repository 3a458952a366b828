"""Quick bounds on the optimum, for inputs of any length. docs/theory.md has the proof."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from compaction._model import ReadCost, Run, checked_input, read_prices, replay
from compaction._policy import checked_k

_ROUNDING = 1e-12  # The share of f's value by which a float may make it look convex.


def approximation(
    lengths: Iterable[float], reads: Iterable[float] | None = None, *, f: ReadCost | None = None
) -> Run:
    """An offline schedule that costs at most twice the optimum, in linear time (Corollary 2).

    The model is the linear one, or that of `f`, which must be concave. The arguments, the result
    and the errors are as for `simulate`, and an `f` that is not concave raises ValueError.
    """
    lengths, reads = checked_input(lengths, reads)
    depths = [0] * len(lengths)
    for step, depth, _, _ in _balanced_tree(lengths, reads, _concave_prices(f, len(lengths))):
        depths[step] = depth
    return replay(depths, lengths, reads, f=f)


def lower_bound(
    lengths: Iterable[float],
    reads: Iterable[float] | None = None,
    *,
    k: int | None = None,
    f: ReadCost | None = None,
) -> float:
    """A cost that no schedule beats: the merge cost with `k`, else merges plus reads.

    For the linear model or a concave `f` it is the paper's bound on the tree of `approximation`,
    and at least half the optimum. With `k` it is exact for equal lengths, and loosens as they
    spread.

    The arguments are as for `optimum`. Raises ValueError for input that `simulate` refuses, for an
    `f` that is not concave, and for both `k` and `f`.

    >>> import compaction
    >>> compaction.lower_bound([1] * 20, k=2)
    70
    """
    lengths, reads = checked_input(lengths, reads)
    if k is not None:
        if f is not None:
            raise ValueError("give k or f, not both")
        return _sorted_bound(lengths, checked_k(k))
    price = _concave_prices(f, len(lengths))
    total = sum(lengths) + price[1] * sum(reads)
    for step, depth, left, right in _balanced_tree(lengths, reads, price):
        # Not in the paper: without it, an f such as log, which is 0 at 1, loses the factor of 2.
        own = max(0, price[depth + 1] - price[depth] - price[1]) * reads[step]
        total += min(left, right + own)
    return total


def _concave_prices(f: ReadCost | None, steps: int) -> Sequence[float]:
    price = read_prices(f, steps + 1)
    before = math.inf
    for depth, (below, at) in enumerate(pairwise(price[1:] if f else ()), 2):
        if at == math.inf or at - below > before + _ROUNDING * at:
            raise ValueError(
                f"f must be finite and concave, but it rises faster to f({depth}) = {at} than it "
                "did before; compaction.optimum takes any f"
            )
        before = at - below
    return price


def _balanced_tree(
    lengths: list[float], reads: list[float], price: Sequence[float]
) -> Iterator[tuple[int, int, float, float]]:
    """Root each subtree where the lengths on its left balance the reads on its right.

    Yields each step, its depth, and what its left and its right subtree pay for lying under it.
    """
    written, read = [0, *accumulate(lengths)], [0, *accumulate(reads)]
    pending = [(0, len(lengths), 1)]
    while pending:
        first, stop, depth = pending.pop()
        if first < stop:
            rise = price[depth + 1] - price[depth]
            root = _balance_point(written, read, rise, first, stop)
            yield root, depth, written[root] - written[first], rise * (read[stop] - read[root + 1])
            pending += (first, root, depth), (root + 1, stop, depth + 1)


def _balance_point(
    written: Sequence[float], read: Sequence[float], rise: float, first: int, stop: int
) -> int:
    """The last step whose earlier lengths weigh no more than the reads from it on.

    Searching inwards from both ends takes time in the logarithm of the smaller side, which sums to
    O(n) over any tree. The paper's plain binary search sums to O(n log n) over a lopsided one.
    """

    def is_past(step: int) -> bool:
        return written[step] - written[first] > rise * (read[stop] - read[step])

    low, high, stride = first, stop, 1  # The answer is in range(low, high).
    while high - low > 2 * stride:
        if is_past(low + stride):
            high = low + stride
        elif not is_past(high - stride):
            low = high - stride
        else:
            low, high, stride = low + stride, high - stride, 2 * stride
    return bisect_right(range(high), False, low + 1, high, key=is_past) - 1


def _sorted_bound(lengths: list[float], k: int) -> float:
    """At most C(m + k, k) - 1 flushes are written m times or fewer; at best, the longest ones."""
    shortest = [0, *accumulate(sorted(lengths))]
    total: float = 0
    writes = 0
    while (written_again := len(lengths) - math.comb(writes + k, k) + 1) > 0:
        total += shortest[written_again]
        writes += 1
    return total
