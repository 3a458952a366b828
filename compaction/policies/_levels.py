"""The baselines of the LSM literature: files lie in levels, each t times the size of the last."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from compaction._policy import Merge, Policy, built_in

_LARGEST_RATIO = 1_000_000


class _Levelled(Policy):
    """Keeps larger levels below smaller ones, with a limit on the files in each.

    A file's level follows from its size in mean flushes, so nothing is remembered about any one
    file, and it does not matter who wrote it or how much it has shrunk.

    t: the size ratio of two levels, a whole number from 2 to 1,000,000.
    """

    def __init__(self, t: int = 4) -> None:
        if not hasattr(t, "__index__") or not 2 <= t <= _LARGEST_RATIO:
            raise ValueError(
                "t is the size ratio of two levels: "
                f"choose a whole number from 2 to {_LARGEST_RATIO:,}, not {t!r}"
            )
        self.t = operator.index(t)
        self.reset()

    def reset(self) -> None:
        self._flushes, self._flushed = 0, 0.0

    def get_state(self) -> Any:
        return [self._flushes, self._flushed]

    def set_state(self, state: Any) -> None:
        self._flushes, self._flushed = state

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        if sizes[-1]:
            self._flushes += 1
            self._flushed += sizes[-1]
        unit = (
            self._flushed / self._flushes if self._flushes else min([*filter(None, sizes)] or [1])
        )
        levels = [self._level(file, size / unit) for file, size in enumerate(sizes)]
        while (start := self._oldest_misplaced(levels)) is not None:
            levels[start:] = [self._level(start, sum(sizes[start:]) / unit)]
        return len(levels) - 1, len(sizes)

    def _is_alone(self, file: int) -> bool:
        """Whether the file at this place in the stack must have its level to itself."""
        raise NotImplementedError

    def _level(self, file: int, flushes: float) -> int:
        # On equal flushes, a lone file holds t^i to (t - 1) t^i of them, and any other just t^i.
        # Each border lies between two such sizes, so that nearly equal flushes act as equal ones.
        border = self.t - 0.5 if self._is_alone(file) else math.sqrt(self.t)
        return 0 if flushes < border else 1 + int(math.log(flushes / border, self.t))

    def _oldest_misplaced(self, levels: list[int]) -> int | None:
        for file, level in enumerate(levels[:-1]):
            one_too_many = file + (1 if self._is_alone(file) else self.t - 1)
            is_full = one_too_many < len(levels) and levels[one_too_many] >= level
            if is_full or levels[file + 1] > level:
                return file
        return None


@built_in("leveling")
class Leveling(_Levelled):
    """Keep one file per level, with each level t times as large as the one before.

    Rule: level i, counted from 0, holds a file of fewer than about t^(i + 1) mean flushes. Merge
    from the oldest file whose level is no higher than the next file's, and repeat with the result.
    The whole cascade is one merge. On equal flushes, the depth after step n is the number of
    digits of n in base t that are not 0.

    Guarantee: a depth of about log_t n. None against the optimum.

    Source: O'Neil, Cheng, Gawlick and O'Neil, The log-structured merge-tree, 1996; as given by
    Dayan and Idreos, Dostoevsky, SIGMOD 2018.
    """

    def _is_alone(self, file: int) -> bool:
        return True


@built_in("tiering")
class Tiering(_Levelled):
    """Let t files of about one size gather in a level, then merge them into the next.

    Rule: level i, counted from 0, holds up to t - 1 files of about t^i mean flushes. One more
    merges them all, and a file takes in those of lower levels that lie under it. The whole cascade
    is one merge. On equal flushes, the depth after step n is the sum of n's digits in base t.

    Guarantee: a depth of about (t - 1) log_t n. None against the optimum.

    Source: Dayan and Idreos, Dostoevsky, SIGMOD 2018.
    """

    def _is_alone(self, file: int) -> bool:
        return False


@built_in("lazy-leveling")
class LazyLeveling(_Levelled):
    """Use tiering, but keep one file in the largest level.

    Rule: the oldest file follows leveling's rule, and all others follow tiering's. On equal
    flushes, the depth after step n is 1 plus the sum of n's digits in base t, less the first.

    Guarantee: a depth of about (t - 1) log_t n. None against the optimum.

    Source: Dayan and Idreos, Dostoevsky, SIGMOD 2018.
    """

    def _is_alone(self, file: int) -> bool:
        return file == 0
