"""Bounded policies that count steps and ignore sizes."""

from collections.abc import Sequence
from math import comb
from typing import Any

from compaction._policy import Bounded, Merge, built_in
from compaction._uniform import least, most_writes


class _Counting(Bounded):
    """Follows a fixed sequence of depths, as far as the stack that it is shown allows."""

    def reset(self) -> None:
        self._steps = 0

    def get_state(self) -> Any:
        return self._steps

    def set_state(self, state: Any) -> None:
        self._steps = state

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        if self._steps == 0:
            # Counting an inherited file as a step spares it a full merge straight after a swap.
            self._steps = len(sizes) - 1
        self._steps += 1
        return min(self._depth(self._steps), len(sizes)) - 1, len(sizes)

    def _depth(self, step: int) -> int:
        raise NotImplementedError


def _depth_within(m: int, k: int, step: int) -> int:
    """Mao et al.'s B(m, k, step), as a loop that updates one binomial coefficient."""
    depth = 0
    block = comb(m + k - 1, k) if step else 0
    while step:
        if k == 1:
            return depth + 1
        if step < block:
            block = block * (m - 1) // (m + k - 1)
            m -= 1
        else:
            step -= block
            block = block * k // (m + k - 1)
            depth, k = depth + 1, k - 1
    return depth


@built_in("min-latency")
class MinLatency(_Counting):
    """Follow the schedule that is best for equal flushes, keeping the stack as full as it can.

    Rule: the depth after step t is B(m, k, t), with m least such that C(m + k, k) > t. B(m, k, 0)
    is 0. B(m, k, t) is B(m − 1, k, t) if t < C(m + k − 1, k), and otherwise
    1 + B(m, k − 1, t − C(m + k − 1, k)).

    Guarantee: tends to the optimum, in expectation, on bounded lengths drawn independently from
    one distribution. None on other inputs.

    Source: Theorem 4 of Online Bigtable merge compaction, as named and given by Mao et al.,
    VLDB Journal 2021.
    """

    def _depth(self, step: int) -> int:
        return _depth_within(most_writes(step, self.k), self.k, step)


@built_in("binomial")
class Binomial(_Counting):
    """Like min-latency, but take up the k places gradually, for a shallower young stack.

    Rule: with T(m) the sum of C(i + min(i, k) − 1, i) for i from 1 to m, and m least such that
    T(m) ≥ t, the depth after step t is 1 + B(m, min(m, k) − 1, t − T(m − 1) − 1).

    Guarantee: as for min-latency.

    Source: Mao et al., VLDB Journal 2021, after Bentley and Saxe's k-binomial transform.
    """

    def _depth(self, step: int) -> int:
        k = self.k
        for m in range(1, k + 1):
            if step <= (block := comb(2 * m - 1, m)):
                return 1 + _depth_within(m, m - 1, step - 1)
            step -= block
        # From here on, T(m) − T(k) is C(m + k, k) − C(2k, k).
        step += comb(2 * k, k)
        m = least(lambda m: comb(m + k, k) >= step)
        return 1 + _depth_within(m, k - 1, step - comb(m + k - 1, k) - 1)
