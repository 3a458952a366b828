"""Our policy for the linear model."""

from collections.abc import Sequence

from compaction._policy import Merge, built_in
from compaction.policies._competitive import Accounts
from compaction.policies._deployed import Bigtable

# Plain rent-or-buy would use 1. A merge also spares later merges a file, so buying early pays.
_RENT_WEIGHT = 2

# The model lets a stack that nobody reads grow for ever, but each file takes a descriptor.
_MOST_FILES = 256


@built_in("adaptive")
class Adaptive(Accounts):
    """Make the merge that the reads so far have most clearly paid for.

    Rule: a file's rent is the read weight of the steps since it was written. Merging the newest
    files, down to some file, earns twice the rent of those above that one, plus the probes that it
    saves in this step. It costs the old bytes that it rewrites. Make the merge that earns most over
    its cost, or push if each would lose. Past 256 files, merge at least what bigtable would.

    Guarantee: none; its costs are only measured.

    Source: this project.
    """

    read_aware = True

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        new = len(sizes) - 1
        rents = self._accounts if len(self._accounts) == new else [0.0] * new
        most_earned = _RENT_WEIGHT * sum(rents) + new * read_weight
        start, best, earned, cost = new, 0.0, 0.0, 0.0
        for file in reversed(range(new)):
            earned += read_weight
            cost += sizes[file]
            if cost > most_earned:
                break
            if earned - cost >= best:
                start, best = file, earned - cost
            # The next step of length 0 would put an empty file back, so removing one earns nothing.
            if sizes[file]:
                earned += _RENT_WEIGHT * rents[file]
        if start >= _MOST_FILES:
            start, _ = Bigtable(_MOST_FILES).choose(sizes, read_weight)
        if read_weight:
            rents = [rent + read_weight for rent in rents]
        # If a step of length 0 cleared the rent, a small top file could be rewritten for ever, and
        # never earn its way into the large one below.
        kept = rents[start] if start < new and not sizes[new] else 0.0
        rents[start:] = [kept]
        self._accounts = rents
        return start, len(sizes)
