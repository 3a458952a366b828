"""The paper's two policies for the linear model, where each file costs every read one probe."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from compaction._policy import Merge, Policy, built_in
from compaction._uniform import uniform_depths
from compaction.policies._competitive import Accounts


@built_in("read-balanced")
class ReadBalanced(Accounts):
    """Merge from a file once the reads since it was written outweigh the merge that wrote it.

    Rule: for each file keep A, the bytes merged into it besides its own step's flush, and B, the
    read weight of all later steps. Merge from the oldest file with A < B, this step's reads
    included. With none, push. A file that it did not write counts its whole size as A.

    Guarantee: within a constant factor of the optimum when no length exceeds a constant times its
    step's read weight.

    Source: Theorem 3 of Online Bigtable merge compaction. The paper says to insert "as high as
    possible", which would always merge everything; its proof needs as low as possible.
    """

    read_aware = True

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        if len(self._accounts) != len(sizes) - 1:
            self._accounts = list(sizes[:-1])
        margins = self._accounts  # A − B for each file.
        if read_weight:
            for file, margin in enumerate(margins):
                if margin < read_weight:
                    del margins[file:]
                    break
                margins[file] = margin - read_weight
        start = len(margins)
        margins.append(sum(sizes[start:-1]))
        return start, len(sizes)


# The schedule follows from a few numbers, so it is rebuilt after a restart rather than saved.
_phase_depths = lru_cache(maxsize=4)(uniform_depths)


@built_in("doubling")
class Doubling(Policy):
    """Plan for the averages so far, and plan again each time the number of steps doubles.

    Rule: at steps 1, 2, 4 and so on, merge everything. In between follow, above that file, the
    optimal schedule for equal steps of the mean length and read weight so far. We add one
    rule, as the next plan may be far off when only reads arrive: merge everything once a run of
    steps of length 0 has spent that much on probing the files above the oldest.

    Guarantee: tends to the optimum, in expectation, on bounded steps drawn independently from one
    distribution. None on other inputs.

    Source: Theorem 4 of Online Bigtable merge compaction.
    """

    read_aware = True

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.set_state([0, 0.0, 0.0, 0.0, 0.0, 0.0])

    def get_state(self) -> Any:
        return [self._steps, self._written, self._read, self._idle_rent, *self._plan]

    def set_state(self, state: Any) -> None:
        self._steps, self._written, self._read, self._idle_rent, *self._plan = state

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        self._steps += 1
        self._written += sizes[-1]
        self._read += read_weight
        spare_files = 0 if sizes[-1] else sum(map(bool, sizes)) - 1
        self._idle_rent = self._idle_rent + read_weight * spare_files if spare_files > 0 else 0.0
        phase = 1 << (self._steps.bit_length() - 1)
        if self._steps == phase:
            self._plan = [self._written, self._read]  # Only their ratio matters.
            return 0, len(sizes)
        if self._idle_rent and self._idle_rent >= sum(sizes):
            return 0, len(sizes)
        start = _phase_depths(phase - 1, *self._plan)[self._steps - phase - 1]
        return min(start, len(sizes) - 1), len(sizes)
