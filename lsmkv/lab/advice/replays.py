"""A store's history under one policy after another, each with its costs and its time."""

import functools
from typing import Any, NamedTuple

import compaction
import lsmkv
from lsmkv.lab.advice import forecast
from lsmkv.lab.advice.forecast import MOST_FOR_OPTIMUM, Forecast
from lsmkv.lab.advice.history import History, sketches_of
from lsmkv.lab.advice.hits import HitCounts, Hits
from lsmkv.lab.advice.read_prices import ReadPrice, price_used
from lsmkv.lab.advice.timing import unit_seconds


class Replay(NamedTuple):
    name: str
    policy: compaction.Policy | None
    """None for what the store really did."""
    whole: Forecast
    recent: Forecast
    """On the latest flushes alone, if all of them are too many for the optimum."""
    hits: HitCounts

    def fits(self, k: int | None) -> bool:
        return k is None or self.whole.max_depth <= k

    @property
    def k(self) -> int | None:
        """The depth bound that it is held to. None if it weighs merges against reads."""
        depth = self.whole.max_depth
        return forecast.depth_bound(self.policy, depth) if self.policy else depth


class Replays:
    def __init__(self, store: lsmkv.Store, read_cost: float | None) -> None:
        ledger, sketches = store.ledger(), sketches_of(store)
        self.history = self.recent = History(ledger, sketches)
        if len(self.history.flushes) > MOST_FOR_OPTIMUM:
            self.recent = History(ledger, sketches, MOST_FOR_OPTIMUM)
        self.hits = Hits(self.history)
        self.used = price_used(self.history.steps)
        self.price = self.used if read_cost is None else ReadPrice(read_cost, "given")
        """What reads are charged at, whatever a policy is told."""
        measured = self.used.value if self.used.source == "measured" else None
        self.unit_seconds = unit_seconds(store, self.history.steps, measured)
        self._least_cost = functools.cache(self._find_least_cost)

    def under(self, name: str, policy: compaction.Policy, told: ReadPrice | None = None) -> Replay:
        def replay(history: History) -> Forecast:
            prices = (told or self.price).after_each_flush(history)
            return forecast.forecast(history, policy, prices)

        whole = replay(self.history)
        recent = whole if self.recent is self.history else replay(self.recent)
        return Replay(name, policy, whole, recent, self.hits.under(whole))

    def as_it_ran(self, name: str) -> Replay:
        whole, recent = map(forecast.as_it_ran, (self.history, self.recent))
        return Replay(name, None, whole, recent, self.hits.under(whole))

    def cost(self, replay: Replay, k: int | None) -> float:
        """The bytes merged if there is a depth bound `k`, and otherwise merges plus reads."""
        return self._cost(replay.whole, self.history, k)

    def ratio(self, replay: Replay, k: int | None) -> float | None:
        """That cost over the optimum's, on the latest flushes."""
        least = self._least_cost(k)
        return self._cost(replay.recent, self.recent, k) / least if least else None

    def optimum(self, among: list[Replay], k: int | None) -> float | None:
        """The optimum's cost. For a long history, the replay nearest to it at the end scales it up.

        The others' ratios at the end would mislead: they are as of a change of policy just there.
        """
        rated = [(ratio, self.cost(each, k)) for each in among if (ratio := self.ratio(each, k))]
        if not rated:
            return None
        ratio, cost = min(rated)
        return min(cost / ratio, *(cost for _, cost in rated))

    def figures(self, replay: Replay) -> dict[str, Any]:
        whole, hits, each = replay.whole, replay.hits, self.unit_seconds
        other_probes = whole.read_depths - hits.depths
        return {
            "merged_bytes": whole.merged_bytes,
            "mean_depth": whole.mean_depth,
            "max_depth": whole.max_depth,
            "read_depths": whole.read_depths,
            "hits": hits.hits,
            "hit_probes": hits.probes,
            "probes": hits.probes + other_probes,
            "seconds": whole.merged_bytes * each.merged_byte
            + hits.probes * each.hit_probe
            + other_probes * each.other_probe,
        }

    def _cost(self, run: Forecast, history: History, k: int | None) -> float:
        return run.merged_bytes if k else run.cost(self.price.after_each_flush(history))

    def _find_least_cost(self, k: int | None) -> float | None:
        if len(self.recent.lengths) > compaction.optimum_limit(k):
            return None
        best = forecast.optimum(self.recent, k, self.price.after_each_flush(self.recent))
        return self._cost(best, self.recent, k)
