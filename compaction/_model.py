"""The cost model: what a sequence of merges costs on a sequence of flushes."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from compaction._fields import document_fields
from compaction._policy import Merge, Policy, decide

SizeOf = Callable[[int, int], float]
ReadCost = Callable[[int], float]


@document_fields
class Run(NamedTuple):
    """A schedule and its costs, as `simulate` returns it. Each list has one entry per step.

    depths: The number of files after the step.
    merges: The run `(start, stop)` that was merged, in the stack with the new file on top.
    merge_costs: The summed size of the merge's inputs and the new file.
    read_costs: The read weight times the depth, or times `f(depth)`.
    """

    depths: list[int]
    merges: list[Merge]
    merge_costs: list[float]
    read_costs: list[float]

    @property
    def merge_cost(self) -> float:
        """The total of `merge_costs`, which is the bounded model's objective."""
        return sum(self.merge_costs)

    @property
    def read_cost(self) -> float:
        """The total of `read_costs`."""
        return sum(self.read_costs)

    @property
    def cost(self) -> float:
        """Merges plus reads, which is the linear model's objective."""
        return self.merge_cost + self.read_cost

    def __repr__(self) -> str:
        costs = f"merge_cost={self.merge_cost}, read_cost={self.read_cost}"
        return f"<Run of {len(self.depths)} steps, {costs}>"


def simulate(
    policy: Policy,
    lengths: Iterable[float],
    reads: Iterable[float] | None = None,
    *,
    size_of: SizeOf | None = None,
    f: ReadCost | None = None,
) -> Run:
    """Reset `policy`, run it on an empty stack with one step for each length, and return the Run.

    `reads` has each step's read weight, and is all zeros by default.

    `size_of(i, j)` is the size of a file that holds flushes i to j - 1, once overwritten records
    are dropped; by default, their sum. It is called once for each file that a merge writes. A file
    pushed alone onto others keeps its length.

    With `f`, a step's reads cost `f(depth)` times their weight. The policy is not told of it.

    Raises TypeError for an argument of the wrong type, and PolicyError as `decide` does. Raises
    ValueError for an amount that is negative or not finite, for more or fewer reads than lengths,
    and for an `f` that is negative or decreases.

    >>> import compaction
    >>> run = compaction.simulate(compaction.policy("bigtable:k=2"), [4, 1, 1], [0, 0, 10])
    >>> run.depths, run.merge_costs, run.read_cost
    ([1, 2, 2], [4, 1, 2], 20)
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, such as compaction.policy('brb:k=5'), not {policy!r}")
    lengths, reads = checked_input(lengths, reads)
    policy.reset()
    return _run(functools.partial(decide, policy), lengths, reads, size_of, f)


def replay(
    depths: Iterable[int],
    lengths: Iterable[float],
    reads: Iterable[float] | None = None,
    *,
    size_of: SizeOf | None = None,
    f: ReadCost | None = None,
) -> Run:
    """Return the Run of the schedule that has these depths and no interior merges, in linear time.

    `depths` has the number of files after each step. Raises ValueError unless there is one for each
    length, from 1 to one more than the depth before. The rest is as for `simulate`.

    >>> import compaction
    >>> compaction.replay([1, 2, 1], [4, 1, 1]).merge_costs
    [4, 1, 6]
    """
    depths = checked_depths(depths)
    lengths, reads = checked_input(lengths, reads)
    if len(depths) != len(lengths):
        raise ValueError(f"{len(depths)} depths for {len(lengths)} lengths: give one per step")
    script = iter(depths)
    return _run(lambda sizes, _: (next(script) - 1, len(sizes)), lengths, reads, size_of, f)


def _run(
    choose: Callable[[Sequence[float], float], Merge],
    lengths: list[float],
    reads: list[float],
    size_of: SizeOf | None,
    f: ReadCost | None,
) -> Run:
    run = Run([], [], [], [])
    sizes: list[float] = []
    edges = [0]  # File i holds flushes edges[i] to edges[i + 1] - 1.
    for length, read_weight in zip(lengths, reads, strict=True):
        sizes.append(length)
        edges.append(edges[-1] + 1)
        start, stop = merge = choose(sizes, read_weight)
        merged = sum(sizes[start:stop])
        run.merge_costs.append(merged if stop == len(sizes) else merged + length)
        # The oldest file can shrink even alone, as it needs no tombstones.
        if size_of and (stop - start > 1 or start == 0):
            merged = size_of(edges[start], edges[stop])
        sizes[start:stop] = [merged]
        del edges[start + 1 : stop]
        run.merges.append(merge)
        run.depths.append(len(sizes))
    price = read_prices(f, max(run.depths, default=0))
    # A depth at which f is infinite is ruled out, even for a step with no reads.
    run.read_costs.extend(
        weight * price[depth] if price[depth] < math.inf else math.inf
        for weight, depth in zip(reads, run.depths, strict=True)
    )
    return run


def read_prices(f: ReadCost | None, deepest: int) -> Sequence[float]:
    """What a unit of read weight costs at each depth from 0, where it is 0, to `deepest`."""
    if f is None:
        return range(deepest + 1)
    if not callable(f):
        raise TypeError(f"f must be a function of the depth, such as math.sqrt, not {f!r}")
    prices: list[float] = [0]
    for depth in range(1, deepest + 1):
        value = f(depth)
        if not value >= prices[-1] or (depth == 1 and value == math.inf):
            raise ValueError(
                f"f({depth}) is {value}, but f must start finite, at 0 or more, and never decrease"
            )
        prices.append(value)
    return prices


def checked_depths(depths: Iterable[int]) -> list[int]:
    depths = list(depths)
    for step, (before, depth) in enumerate(zip([0, *depths], depths, strict=False)):
        if not 1 <= depth <= before + 1:
            raise ValueError(f"depths[{step}] is {depth}, but must be from 1 to {before + 1}")
    return depths


def checked_input(
    lengths: Iterable[float], reads: Iterable[float] | None
) -> tuple[list[float], list[float]]:
    """Both sequences as equally long lists of Python numbers, finite and not negative."""
    lengths = checked_amounts("lengths", lengths)
    reads = checked_amounts("reads", [0] * len(lengths) if reads is None else reads)
    if len(reads) != len(lengths):
        raise ValueError(f"{len(reads)} reads for {len(lengths)} lengths: give one per step")
    return lengths, reads


def checked_amounts(name: str, values: Iterable[float]) -> list[float]:
    # numpy's integers would wrap around when summed.
    amounts = [value.item() if hasattr(value, "item") else value for value in values]
    for step, value in enumerate(amounts):
        try:
            valid = 0 <= value < math.inf
        except TypeError:
            raise TypeError(f"{name}[{step}] is {value!r}, not a number") from None
        if not valid:
            raise ValueError(f"{name}[{step}] is {value}, but must be finite and 0 or more")
    return amounts
