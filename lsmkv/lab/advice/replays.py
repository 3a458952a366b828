"""A store's history under one policy after another, each with its costs and its time."""

import functools
from typing import NamedTuple

import compaction
import lsmkv
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.forecast import MOST_FOR_OPTIMUM, Forecast, as_it_ran, forecast, least_cost
from lsmkv.lab.advice.history import NO_LIMIT, Future, History, files_limit
from lsmkv.lab.advice.hits import Hits
from lsmkv.lab.advice.read_prices import ReadPrice, price_used
from lsmkv.lab.advice.report import Figures
from lsmkv.lab.advice.timing import unit_seconds

_FREE = ReadPrice(0, "given")  # Within a depth bound, only merges count.


class Replay(NamedTuple):
    name: str
    policy: compaction.Policy | None
    """None for what the store really did."""
    whole: Forecast
    recent: Forecast
    """On the latest flushes alone, if all of them are too many for the optimum."""
    ahead: Forecast | None
    """On the flushes to come, if the store had this policy from now on."""
    max_files: int

    def fits(self, k: int | None) -> bool:
        return k is None or max(self.whole.depths) <= k

    @property
    def k(self) -> int | None:
        """The depth bound that it is held to. None if it weighs merges against reads."""
        if self.policy and self.policy.read_aware:
            return None
        promised = self.policy.k if isinstance(self.policy, compaction.Bounded) else 0
        return min(max(promised, *self.whole.depths), self.max_files)


class Replays:
    def __init__(self, store: lsmkv.Store, read_cost: float | None) -> None:
        ledger, sketches = store.ledger(), sketches_of(store)
        self.history = self.recent = History(ledger, sketches)
        if len(self.history.flushes) > MOST_FOR_OPTIMUM:
            self.recent = History(ledger, sketches, MOST_FOR_OPTIMUM)
        self.future, self.hits = Future(self.history), Hits(self.history)
        self.max_files = files_limit(ledger)
        self.used = price_used(self.history.steps)
        self.price = self.used if read_cost is None else ReadPrice(read_cost, "given")
        """What reads are charged at, whatever a policy is told."""
        measured = self.used.value if self.used.source == "measured" else None
        self.unit_seconds = unit_seconds(store, self.history.steps, measured)
        self._least_cost = functools.cache(self._find_least_cost)

    def under(
        self, name: str, policy: compaction.Policy, *, is_own: bool = False, limited: bool = True
    ) -> Replay:
        """The store's own policy keeps its `read_cost` and its state. Another starts afresh."""
        told = self.used if is_own else self.price
        max_files = self.max_files if limited else NO_LIMIT

        def replay(history: History) -> Forecast:
            policy.reset()
            if history.before:  # It is to count the older files as a flush, as the optimum does.
                compaction.decide(policy, [history.base], 0)
            return forecast(history, policy, told.after_each_flush(history), max_files)

        recent = replay(self.recent)
        whole = recent if self.recent is self.history else replay(self.history)
        if not is_own:
            policy.reset()
        ahead = forecast(self.future, policy, self._prices_ahead(told), max_files)
        return Replay(name, policy, whole, recent, ahead, max_files)

    def as_it_ran(self, name: str) -> Replay:
        whole, recent = as_it_ran(self.history), as_it_ran(self.recent)
        return Replay(name, None, whole, recent, None, self.max_files)

    def cost(self, replay: Replay, k: int | None) -> float:
        """The bytes merged if there is a depth bound `k`, and otherwise merges plus reads."""
        return float(replay.whole.costs(self._prices(self.history, k))[-1])

    def savings(self, present: Replay, rival: Replay, k: int | None) -> tuple[float, float]:
        """The share of that cost which a rival would save: so far, and from now on.

        At any one moment, the policy that has just made a large merge looks the worse. So the
        first is the lesser of the saving now, and on average over the last half of the history.
        """
        prices = self._prices_ahead(_FREE if k else self.price)
        ours, theirs = present.whole.costs(prices), rival.whole.costs(prices)
        half = len(ours) // 2
        so_far = min(_saving(ours[-1], theirs[-1]), _saving(ours[half:].sum(), theirs[half:].sum()))
        if not (present.ahead and rival.ahead):
            return so_far, so_far
        return so_far, _saving(present.ahead.costs(prices)[-1], rival.ahead.costs(prices)[-1])

    def ratio(self, replay: Replay, k: int | None) -> float | None:
        """That cost over the optimum's, on the latest flushes."""
        least = self._least_cost(k)
        return replay.recent.costs(self._prices(self.recent, k))[-1] / least if least else None

    def optimum(self, among: list[Replay], k: int | None) -> float | None:
        """The optimum's cost. For a long history, the replay nearest to it at the end scales it up.

        The others' ratios at the end would mislead: they are as of a change of policy just there.
        """
        rated = [(ratio, self.cost(each, k)) for each in among if (ratio := self.ratio(each, k))]
        if not rated:
            return None
        ratio, cost = min(rated)
        return min(cost / ratio, *(cost for _, cost in rated))

    def figures(self, replay: Replay) -> Figures:
        whole, hits, each = replay.whole, self.hits.under(replay.whole), self.unit_seconds
        other_probes = whole.read_depths - hits.depths
        return Figures(
            merged_bytes=whole.merged_bytes,
            peak_bytes=max(stack.held_bytes for stack in whole.stacks),
            mean_depth=sum(whole.depths) / len(whole.depths),
            max_depth=max(whole.depths),
            read_depths=whole.read_depths,
            hits=hits.hits,
            hit_probes=hits.probes,
            probes=hits.probes + other_probes,
            seconds=whole.merged_bytes * each.merged_byte
            + hits.probes * each.hit_probe
            + other_probes * each.other_probe,
        )

    def _prices(self, history: History, k: int | None) -> list[float]:
        return (_FREE if k else self.price).after_each_flush(history)

    def _prices_ahead(self, price: ReadPrice) -> list[float]:
        """The history's, and then the future's."""
        prices = price.after_each_flush(self.history)
        return [prices[flush] for flush in self.future.repeats]

    def _find_least_cost(self, k: int | None) -> float | None:
        if len(self.recent.lengths) > compaction.optimum_limit(k):
            return None
        return least_cost(self.recent, k, self._prices(self.recent, k))


def _saving(present: float, rival: float) -> float:
    return float(1 - rival / present) if present else 0.0
