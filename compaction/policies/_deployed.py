"""The rules of three production systems. They look at sizes alone and remember nothing."""

from collections.abc import Sequence

from compaction._policy import Bounded, Merge, built_in


@built_in("bigtable")
class Bigtable(Bounded):
    """When full, merge until each file is larger than all newer ones together.

    Rule: push while there is room. Otherwise merge the fewest newest files, at least two, that
    leave every file strictly larger than the sum of those newer than it.

    Guarantee: none. On equal flushes the cost of a step grows in proportion to their number.

    Source: Google Bigtable's default, as given by Mao, Jacobs, Amjad, Hristidis, Tsotras and Young,
    Comparison and evaluation of state-of-the-art LSM merge policies, VLDB Journal 2021.
    """

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        n = len(sizes)
        if n <= self.k:
            return n - 1, n
        newer = sum(sizes)
        for file in range(self.k - 1):
            newer -= sizes[file]
            if sizes[file] <= newer:
                return file, n
        return self.k - 1, n
