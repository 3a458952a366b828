"""Whether a background store merges as its policy chooses.

Timing decides when a long merge's output shrinks to its true size, and how many reads come before
a step, so no prediction can say what the policy is shown. This notes it, holds it against what the
policy could rightly have been shown, and replays it on a policy that no store has touched.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import compaction
from lsmkv import Step
from lsmkv.lab.validation.prediction import READ_COST, PredictedStep


class Shown(NamedTuple):
    """The arguments of one call of `Policy.choose`."""

    sizes: tuple[float, ...]
    read_weight: float


class _Watched(compaction.Policy):
    def __init__(self, policy: compaction.Policy, shown: list[Shown]) -> None:
        self._policy, self._shown = policy, shown
        self.read_aware = policy.read_aware

    @property
    def spec(self) -> str:
        return self._policy.spec

    def choose(self, sizes: Sequence[float], read_weight: float) -> tuple[int, int]:
        self._shown.append(Shown(tuple(sizes), read_weight))
        return self._policy.choose(sizes, read_weight)

    def reset(self) -> None:
        self._policy.reset()

    def get_state(self) -> Any:
        return self._policy.get_state()

    def set_state(self, state: Any) -> None:
        self._policy.set_state(state)


class _WatchedBounded(_Watched, compaction.Bounded):
    """The store takes its limit on files from the `k` of a `Bounded` policy."""

    def __init__(self, policy: compaction.Bounded, shown: list[Shown]) -> None:
        super().__init__(policy, shown)
        self.k = policy.k


def watched(policy: compaction.Policy, shown: list[Shown]) -> compaction.Policy:
    """A stand-in for `policy`, which appends to `shown` whenever it is asked to choose."""
    if isinstance(policy, compaction.Bounded):
        return _WatchedBounded(policy, shown)
    return _Watched(policy, shown)


def wrong_merges(
    policy: compaction.Policy, shown: Sequence[Shown], steps: Sequence[Step]
) -> Iterator[str]:
    """The steps whose merge is not the one that `policy` chooses on what it was shown."""
    policy.reset()
    for step, (sizes, read_weight) in zip(steps, shown, strict=False):
        chosen = compaction.decide(policy, sizes, read_weight)
        if (step.start, step.stop) != chosen:
            yield (
                f"background step {step.number}: (start, stop) is {step.start, step.stop}, "
                f"and the policy chooses {chosen}"
            )
    # A run ends under another policy, which may get a last step that reads have earned.
    if len(shown) > len(steps) or any(step.length for step in steps[len(shown) :]):
        yield f"the policy was asked {len(shown):,} times in {len(steps):,} background steps"


def wrong_sizes(
    shown: Sequence[Shown], predicted: Sequence[PredictedStep], undropped: Mapping[int, int]
) -> Iterator[str]:
    """The steps at which the policy was not shown the predicted stack and the new file.

    A running merge may be shown as large as its inputs. `undropped` has how much larger that is,
    by the number of each step during whose stack it ran.
    """
    before: tuple[int, ...] = ()
    for number, (step, (sizes, _)) in enumerate(zip(predicted, shown, strict=False), 1):
        right, before = (*before, step.length), step.sizes
        excess = [a - b for a, b in zip(sizes, right, strict=False) if a != b]
        if len(sizes) != len(right) or excess not in ([], [undropped.get(number - 1)]):
            yield f"background step {number}: the policy was shown {sizes}, and not {right}"


def wrong_weights(shown: Sequence[Shown], steps: Sequence[Step]) -> Iterator[str]:
    """The steps by which the policy had been shown more reads than were made, or too few.

    Reads go on while a step merges. So it need not yet have been shown those of the latest stack,
    nor the one read that may still be under way on an older stack.
    """
    made = [0, 0, *itertools.accumulate(step.reads for step in steps)]
    totals = itertools.accumulate(each.read_weight / READ_COST for each in shown[: len(steps)])
    for number, total in enumerate(totals, 1):
        if not made[number - 1] - 1 <= total <= made[number]:
            yield (
                f"background step {number}: the policy has been shown {total:,.0f} reads, "
                f"of {made[number]:,}"
            )
