"""The store's default policy."""

from collections.abc import Sequence

from compaction._policy import Merge, built_in
from compaction.policies._competitive import Accounts


@built_in("auto")
class Auto(Accounts):
    """Follow greedy-dual, and take in older files that are nearly paid for."""

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        credits = self._accounts_for(sizes)
        owed = [max(size - credit, 0) for size, credit in zip(sizes, credits, strict=False)]
        start = len(credits)
        rise = min(owed) if start == self.k else 0
        if start == self.k:
            start = owed.index(rise)
        while start and owed[start - 1] - rise <= 0.6 * sizes[-1]:
            start -= 1
        self._accounts = [*(credit + rise for credit in credits[:start]), 0]
        return start, len(sizes)
