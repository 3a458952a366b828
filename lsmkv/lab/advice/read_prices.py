"""The `read_cost` of a store, which belongs to each `open` and is known only from the ledger."""

import itertools
from typing import Literal, NamedTuple

from lsmkv import Step
from lsmkv.lab.advice.history import History

_USUAL_READ_COST = 4096


class ReadPrice(NamedTuple):
    """What one probe is worth, in merged bytes."""

    value: float
    source: Literal["given", "recorded", "measured", "assumed"]

    def after_each_flush(self, history: History) -> list[float]:
        """Only a store that measures its reads has a price that follows their kind."""
        if self.source != "measured":
            return [self.value] * len(history.lengths)
        weights = [0.0] * len(history.lengths)
        for step, edges, price in zip(
            history.steps, history.stacks, _measured_prices(history.steps), strict=True
        ):
            weights[int(edges[-1]) - 1] += step.reads * (self.value if price is None else price)
        return [w / n if n else self.value for w, n in zip(weights, history.reads, strict=True)]


def price_used(steps: list[Step]) -> ReadPrice:
    """The setting under which the store last read. A command that only writes does not count."""
    last = next((step for step in reversed(steps) if step.read_weight), steps[-1])
    if last.read_cost is None:
        return ReadPrice(_inferred(steps), "assumed")
    if not last.read_cost_measured:
        return ReadPrice(last.read_cost, "recorded")
    priced = zip(steps, _measured_prices(steps), strict=True)
    reads = [(step.reads, price) for step, price in priced if step.reads and price is not None]
    count = sum(n for n, _ in reads)
    mean = sum(n * price for n, price in reads) / count if count else last.read_cost
    return ReadPrice(mean, "measured")


def _measured_prices(steps: list[Step]) -> list[float | None]:
    """For the reads that each step's stack served. It is the next step that is shown them."""
    return [
        shown.read_cost if shown.read_cost_measured and shown.read_weight else None
        for shown in [*steps[1:], steps[-1]]
    ]


def _inferred(steps: list[Step]) -> float:
    """A rough figure for a ledger that does not record it: the weight shown per read served.

    A read that arrives during a step is served before it and shown after it, so only totals agree.
    """
    pairs = list(itertools.pairwise(steps))
    reads = sum(earlier.reads for earlier, _ in pairs)
    if not reads:
        return _USUAL_READ_COST
    cost = sum(step.read_weight for _, step in pairs) / reads
    is_usual = _USUAL_READ_COST / 2 < cost < _USUAL_READ_COST * 1.1
    return _USUAL_READ_COST if is_usual else float(f"{cost:.2g}")
