"""Inputs whose flushes are all alike: the exact optimum for any n, and the paper's constants.

By the bijection with trees, such an optimum takes the n cheapest nodes of the infinite binary tree.
There are C(a + b, a) nodes with a left turns and b right turns, so they can be counted in bulk.
"""

import heapq
import math
import operator
from collections.abc import Callable, Iterable

from compaction._model import checked_amounts, checked_input
from compaction._policy import checked_k

_MOST_STRAY = 0.02  # From proportion, as a share of the total. It lets rounded inputs through.


def uniform_optimum(
    n: int, length: float = 1, read_weight: float = 0, *, k: int | None = None
) -> float:
    """The least cost of n equal steps: the merge cost with `k`, else the linear model's cost.

    Each step has this `length` and `read_weight`, and n may be of any size. Raises TypeError if n
    is not a whole number, and ValueError for a negative amount or a k below 1.

    >>> import compaction
    >>> compaction.uniform_optimum(20, k=2)
    70
    """
    n = operator.index(n)
    _, length, read_weight = checked_amounts("(n, length, read_weight)", [n, length, read_weight])
    if k is not None:
        k = checked_k(k)
        writes = most_writes(n, k)
        return length * (writes * (n + 1) - math.comb(writes + k, k + 1))
    roots = n * (length + read_weight)
    if not (n and length and read_weight):
        return roots
    (a, b), (c, d) = length.as_integer_ratio(), read_weight.as_integer_ratio()
    paths = _cheapest_paths(n, *sorted([a * d, c * b]))
    return roots + (paths if b * d == 1 else paths / (b * d))


def most_writes(n: int, k: int) -> int:
    """The least m such that n flushes fit in k files with none written more than m times."""
    return least(lambda m: math.comb(m + k, k) > n)


def least(holds: Callable[[int], bool]) -> int:
    """The least whole number from which `holds` is true."""
    low, high = 0, 1
    while not holds(high):
        low, high = high + 1, 2 * high
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low


def _cheapest_paths(n: int, cheap: int, dear: int) -> int:
    """The total cost of the n cheapest paths from the root, given the costs of the two turns."""

    def within(limit: int) -> tuple[int, int]:
        count = cost = 0
        for a in range(limit // dear + 1):
            b = (limit - a * dear) // cheap
            paths = math.comb(a + b + 1, a + 1)
            count += paths
            cost += paths * a * dear + (a + 1) * math.comb(a + b + 1, a + 2) * cheap
        return count, cost

    dearest = least(lambda limit: within(limit)[0] >= n)
    count, cost = within(dearest)
    return cost - (count - n) * dearest


def uniform_depths(n: int, length: float, read_weight: float) -> list[int]:
    """An optimal schedule for n equal steps in the linear model."""
    children = [[-1, -1] for _ in range(n + 1)]  # Node 0 holds the root as its right child.
    frontier: list[tuple[float, int, int]] = [(0, 0, 1)]
    for node in range(1, n + 1):
        cost, parent, side = heapq.heappop(frontier)
        children[parent][side] = node
        heapq.heappush(frontier, (cost + length, node, 0))
        heapq.heappush(frontier, (cost + read_weight, node, 1))
    depths: list[int] = []
    ancestors: list[tuple[int, int]] = []
    node, depth = children[0][1], 1
    while len(depths) < n:
        while node >= 0:
            ancestors.append((node, depth))
            node = children[node][0]
        node, depth = ancestors.pop()
        depths.append(depth)
        node, depth = children[node][1], depth + 1
    return depths


def c_k(k: int) -> float:
    """(k + 1) / k!^(1/k). A unit flush costs the optimum about k n^(1/k) / c_k, for large n.

    Raises ValueError for a k below 1.
    """
    k = checked_k(k)
    return (k + 1) / math.exp(math.lgamma(k + 1) / k)


def beta(length: float, read_weight: float) -> float:
    """The β with 2^(−length/β) + 2^(−read_weight/β) = 1, or 0 if either is 0.

    In the linear model a step costs the optimum about β log2(n), for large n. Raises ValueError for
    an amount that is negative or not finite.
    """
    small, large = sorted(checked_amounts("(length, read_weight)", [length, read_weight]))
    low, high = small, large if small else 0
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        # expm1 keeps the digits that 1 − 2^(−x) would lose for a tiny x.
        if 2 ** (-large / middle) < -math.expm1(-small / middle * math.log(2)):
            low = middle
        else:
            high = middle
    return high


def entropy_estimate(lengths: Iterable[float], reads: Iterable[float]) -> float:
    """About the linear model's optimum, where each length is one multiple of its read weight.

    It is β H: the `beta` of the two totals, times the entropy in bits of the steps' shares of them.
    Like `beta` it is asymptotic, and is near the optimum only when the entropy is large.

    Raises ValueError if the lengths are not in proportion to the reads, or `simulate` would refuse
    them.
    """
    lengths, reads = checked_input(lengths, reads)
    written, read = sum(lengths), sum(reads)
    if not (written and read):
        return 0.0
    shares = [weight / read for weight in reads]
    strays = [abs(length / written - share) for length, share in zip(lengths, shares, strict=True)]
    if sum(strays) > _MOST_STRAY:
        step = strays.index(max(strays))
        raise ValueError(
            f"the lengths must be proportional to the reads, but step {step} has "
            f"{lengths[step] / written:.3g} of the lengths and {shares[step]:.3g} of the reads; "
            "compaction.lower_bound and compaction.approximation take any input"
        )
    return beta(written, read) * sum(-share * math.log2(share) for share in shares if share)
