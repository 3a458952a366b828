"""The rules of three production systems. They look at sizes alone and remember nothing."""

from collections.abc import Iterator, Sequence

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


@built_in("exploring")
class Exploring(Bounded):
    """Merge the best run of similar files, anywhere in the stack.

    Rule: a candidate is a run of 3 to 10 files whose largest is at most 1.2 times the rest. Within
    depth k, take the longest candidate and, of those, the smallest. Past k, take the one of least
    mean size or, with none, the smallest run of 3. Past k a run must also be long enough to
    restore the bound in this step, which can take more than 10 files after k is lowered.

    Guarantee: none.

    Source: HBase's default, ExploringCompactionPolicy.
    """

    _FEWEST, _MOST, _RATIO = 3, 10, 1.2

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        n = len(sizes)
        fewest = max(self._FEWEST, n - self.k + 1)
        ranked = [
            (-width if n <= self.k else total / width, total, start, width)
            for start, width, total in self._candidates(sizes, fewest)
        ]
        if ranked:
            *_, start, width = min(ranked)
            return start, start + width
        if n <= self.k:
            return n - 1, n
        width = min(fewest, n)
        start = min(range(n - width + 1), key=lambda start: sum(sizes[start : start + width]))
        return start, start + width

    def _candidates(self, sizes: Sequence[float], fewest: int) -> Iterator[tuple[int, int, float]]:
        for start in range(len(sizes) - fewest + 1):
            total = largest = sizes[start]
            for width, size in enumerate(sizes[start + 1 : start + self._MOST], 2):
                total += size
                if size > largest:
                    largest = size
                if width >= fewest and largest <= self._RATIO * (total - largest):
                    yield start, width, total


@built_in("universal")
class Universal(Bounded):
    """Merge to limit wasted space, then runs of similar size, then to limit the depth.

    Rule: with 4 files or more, the first of these that applies. (1) If the newer files total twice
    the oldest or more, merge everything. (2) From the newest file, add the next older one while it
    is at most 1.01 times the run so far; a run of one starts again one file older. (3) Past depth
    k, merge the newest files down to k. Rule 3 also applies below 4 files, and in place of a run
    from rule 2 that would leave more than k.

    Guarantee: none on cost.

    Source: the core rules of RocksDB's universal compaction, with its default options.
    """

    _TRIGGER, _SPACE_RATIO, _SIZE_RATIO = 4, 2, 1.01

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        n = len(sizes)
        if n >= self._TRIGGER:
            if sum(sizes[1:]) >= self._SPACE_RATIO * sizes[0]:
                return 0, n
            start, stop = self._similar_run(sizes)
            if n - (stop - start - 1) <= self.k:
                return start, stop
        return min(n, self.k) - 1, n

    def _similar_run(self, sizes: Sequence[float]) -> Merge:
        for stop in range(len(sizes), 1, -1):
            start, total = stop - 1, sizes[stop - 1]
            while start and sizes[start - 1] <= self._SIZE_RATIO * total:
                start -= 1
                total += sizes[start]
            if stop - start > 1:
                return start, stop
        return len(sizes) - 1, len(sizes)
