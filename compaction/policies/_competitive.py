"""Bounded policies that keep an account for each file, and pay for a merge once it is full."""

from collections.abc import Sequence
from typing import Any

from compaction._policy import Bounded, Merge, Policy, built_in


class Accounts(Policy):
    """Remembers one number for each file, oldest first."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._accounts: list[float] = []

    def get_state(self) -> Any:
        return list(self._accounts)

    def set_state(self, state: Any) -> None:
        self._accounts = list(state)


class _BoundedAccounts(Bounded, Accounts):
    def _accounts_for(self, sizes: Sequence[float]) -> list[float]:
        """The accounts of the old files that may stay. Those of a foreign stack start at 0."""
        old_files = len(sizes) - 1
        if len(self._accounts) != old_files:
            return [0] * min(old_files, self.k)
        return self._accounts[: self.k]


@built_in("brb")
class BalancedRentOrBuy(_BoundedAccounts):
    """Merge from a file once the merges above it have cost enough to justify that.

    Rule: with k = 1, merge everything. Otherwise run the policy with k - 1 above the oldest file.
    When its cost since that file was written, this step included, reaches k - 1 times the cost of
    merging everything, merge everything.

    Guarantee: at most k times the optimum. No deterministic policy can promise less.

    Source: Mathieu, Staelin, Young and Yousefi, Online Bigtable merge compaction, Theorem 1.
    """

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        spent_above = self._accounts_for(sizes)
        start = min(len(sizes), self.k) - 1
        cost = total = sum(sizes[start:])
        for file in reversed(range(start)):
            total += sizes[file]
            spent_above[file] += cost
            if spent_above[file] >= (self.k - 1 - file) * total:
                start, cost = file, total
        self._accounts = [*spent_above[:start], 0]
        return start, len(sizes)


@built_in("greedy-dual")
class GreedyDual(_BoundedAccounts):
    """When full, give all files equal credit, and merge from the first to be paid for.

    Rule: push while there is room. Otherwise raise every file's credit by the same amount, until
    one file's credit reaches its size. Merge from the oldest such file. The result has no credit.

    Guarantee: at most k times the optimum.

    Source: Mathieu, Rajaraman, Young and Yousefi, Competitive data-structure dynamization,
    SODA 2021.
    """

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        credits = self._accounts_for(sizes)
        start = len(credits)
        if start == self.k:
            owed = [max(size - credit, 0) for size, credit in zip(sizes, credits, strict=False)]
            rise = min(owed)
            start = owed.index(rise)
            credits = [credit + rise for credit in credits]
        self._accounts = [*credits[:start], 0]
        return start, len(sizes)
