"""The dynamic program behind `optimum`, in numpy.

A file is paid for when a later merge reads it. Let closed[d][i, j] be the least cost of steps i to
j - 1, run above d untouched files, when step j then merges all that they leave. If s is the last of
those steps to leave one file there,

    closed[d][i, j] = min over s of  closed[d][i, s] + size(i, s + 1)
                                     + price[d] * reads(s, j) + closed[d + 1][s + 1, j]

The files on the final stack are never read again, so the runs that end the input have the same
recurrence without the size. The lengths themselves cost the same in every schedule.

Costs are compared as 64-bit floats: exactly, for whole numbers whose costs stay below 2**53.
"""

import math

import numpy as np
from numpy.typing import NDArray

from compaction._model import SizeOf

Floats = NDArray[np.float64]
Choices = NDArray[np.int16]

# Rows are filled in blocks whose three operands stay in a core's cache.
_BLOCK_CELLS = 64_000


def cheapest_depths(
    lengths: list[float], reads: list[float], prices: list[float] | None, size_of: SizeOf | None
) -> list[int]:
    """An optimal schedule no deeper than `len(prices)`. None is the linear model."""
    n = len(lengths)
    if n == 0:
        return []
    # numpy copies rows shorter than its buffer into that buffer, which doubles the time.
    buffer_size = np.setbufsize(16)
    try:
        with np.errstate(over="raise"):
            sizes, read = _sizes(lengths, size_of), np.cumsum([0.0, *map(float, reads)])
            if prices is None:
                return _walk([_fill(sizes, read, 1, None, rows=n)[1]] * n, n)
            above, choices = _one_file(sizes, read, prices[-1])
            levels = [choices]
            for depth in reversed(range(len(prices) - 1)):
                # At the bottom of the stack, every run starts with the first step.
                above, choices = _fill(sizes, read, prices[depth], above, rows=n if depth else 1)
                levels.append(choices)
            return _walk(levels[::-1], n)
    except (FloatingPointError, OverflowError):
        raise ValueError("the costs are too large for 64-bit floats; use a larger unit") from None
    finally:
        np.setbufsize(buffer_size)


def _sizes(lengths: list[float], size_of: SizeOf | None) -> Floats:
    """sizes[i, a] is the size of the file that holds flushes i to i + a."""
    n = len(lengths)
    sizes, alone = np.zeros((n, n)), np.array(lengths, dtype=float)
    for i in range(n):
        if size_of is None:
            sizes[i, : n - i] = np.cumsum(alone[i:])
        else:
            sizes[i, 0] = alone[i] if i else size_of(0, 1)
            sizes[i, 1 : n - i] = [size_of(i, j) for j in range(i + 2, n + 1)]
    return sizes


def _new_table(n: int) -> Floats:
    """table[j, n - m] will be the cost of the m steps before j, so that a minimum scans one row."""
    table = np.full((n + 1, n + 1), math.inf)
    table[:, n] = 0
    return table


def _one_file(sizes: Floats, read: Floats, price: float) -> tuple[Floats, Choices]:
    """The top level, where every step must merge with the only file."""
    n = len(sizes)
    table, paid = _new_table(n), np.zeros(n)
    for m in range(1, n + 1):
        runs = n - m + 1
        paid[: runs - 1] += sizes[: runs - 1, m - 1]
        table[m:, n - m] = paid[:runs] + price * (read[m:] - read[:runs])
    return table, np.broadcast_to(np.arange(-1, n, dtype=np.int16), (n, n + 1))


def _fill(
    sizes: Floats, read: Floats, price: float, above: Floats | None, rows: int
) -> tuple[Floats, Choices]:
    """One level, for runs that start before `rows`. With no level `above`, it is its own.

    Also returns choices[i, m], which is s - i for the m steps from i.
    """
    n = len(sizes)
    table, choices = _new_table(n), np.zeros((rows, n + 1), np.int16)
    above = table if above is None else above
    rent = price * read
    high = rows
    while high:
        low = max(0, high - min(128, max(8, _BLOCK_CELLS // (n - high + 1))))
        # before[i - low, s - i] holds the terms that do not depend on j.
        before = np.empty((high - low, n - low))
        scratch, numbers = np.empty(before.size), np.arange(high - low)
        cost = np.zeros(high - low)
        for m in range(1, n - low + 1):
            end = min(high, n - m + 1)
            count = end - low
            before[:count, m - 1] = cost[:count] + sizes[low:end, m - 1]
            before[:count, m - 1] -= rent[low + m - 1 : end + m - 1]
            totals = scratch[: count * m].reshape(count, m)
            np.add(before[:count, :m], above[low + m : end + m, n - m + 1 :], out=totals)
            if end + m > n:  # The last of these runs ends the input.
                totals[-1] -= sizes[end - 1, :m]
            choices[low:end, m] = best = totals.argmin(axis=1)
            cost = totals[numbers[:count], best] + rent[low + m : end + m]
            table[low + m : end + m, n - m] = cost
        high = low
    return table, choices


def _walk(levels: list[Choices], n: int) -> list[int]:
    depths = [0] * n
    pending = [(0, n, 0)]
    while pending:
        first, stop, below = pending.pop()
        if first < stop:
            root = first + int(levels[below][first, stop - first])
            depths[root] = below + 1
            pending += (first, root, below), (root + 1, stop, below + 1)
    return depths
