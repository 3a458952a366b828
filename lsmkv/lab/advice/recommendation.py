"""Replay a store's history under other policies, and recommend one."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import compaction
import lsmkv
from lsmkv.lab.advice.forecast import MOST_FOR_OPTIMUM, Forecast, depth_bound, forecast, optimum
from lsmkv.lab.advice.history import History, sketches_of

Row = dict[str, Any]

_LEAST_SAVING = 0.05  # a smaller one is within the error of the estimates
_TRADE_OFF_KS = (2, 3, 4, 5, 6, 8, 10)
_FEW_FLUSHES = 20


class _Replays:
    def __init__(self, store: lsmkv.Store, read_cost: float | None) -> None:
        ledger, sketches = store.ledger(), sketches_of(store)
        self.history = self.recent = History(ledger, sketches)
        if len(self.history.flushes) > MOST_FOR_OPTIMUM:
            self.recent = History(ledger, sketches, MOST_FOR_OPTIMUM)
        self.read_cost = self.history.read_cost if read_cost is None else read_cost
        self._optimum = functools.cache(functools.partial(optimum, self.recent))

    def row(self, name: str, policy: compaction.Policy) -> Row:
        whole = recent = forecast(self.history, policy, self.read_cost)
        if self.recent is not self.history:
            recent = forecast(self.recent, policy, self.read_cost)
        k = depth_bound(policy, recent.max_depth)
        price = 0 if k else self.read_cost
        ratio = None
        if len(self.recent.lengths) <= compaction.optimum_limit(k):
            least = self._optimum(k, price).cost(price)
            ratio = recent.cost(price) / least if least else None
        return {"policy": name, "spec": policy.spec, "k": k, **whole._asdict(), "ratio": ratio}

    def as_it_ran(self) -> Forecast:
        steps, depths = self.history.steps, [step.depth for step in self.history.flushes]
        return Forecast(
            merged_bytes=sum(step.merged_bytes for step in steps),
            mean_depth=sum(depths) / len(depths),
            max_depth=max(depths),
            read_depths=sum(step.reads * step.depth for step in steps),
        )


def advise(
    store: lsmkv.Store,
    current: compaction.Policy | None,
    policies: Mapping[str, compaction.Policy],
    read_cost: float | None,
    any_k: bool,
) -> dict[str, Any]:
    """Plain data. `current` is the store's own policy, if it is installed.

    With a `read_cost`, or under a read-aware policy, the aim is the least merges plus reads, and
    `any_k` lets the trade-off's rows compete. Otherwise it is the least merges at no more depth.
    """
    replays = _Replays(store, read_cost)
    history, real = replays.history, replays.as_it_ran()
    if current:
        present = replays.row(store.policy, current)
    else:
        present = {"policy": store.policy, "spec": store.policy, "k": real.max_depth}
        present |= {**real._asdict(), "ratio": None}
    reads = sum(history.reads)
    rows = [replays.row(name, policy) for name, policy in policies.items()]
    trade_off = [
        replays.row(spec, compaction.policy(spec))
        for spec in map("auto:k={}".format, _TRADE_OFF_KS)
    ]
    if read_cost is not None or present["k"] is None:
        advice = _cheapest(present, rows + (trade_off if any_k else []), replays.read_cost)
    else:
        advice = _cheapest(present, [row for row in rows if row["max_depth"] <= present["k"]], None)
    return {
        "estimates": True,
        "first_step": history.steps[0].number,
        "last_step": history.steps[-1].number,
        "flushes": len(history.flushes),
        "flushed_bytes": sum(step.length for step in history.flushes),
        "reads": reads,
        "read_cost": replays.read_cost,
        "measured": real._asdict(),
        "current": present,
        "policies": rows,
        "trade_off": trade_off,
        "recommendation": advice,
        "notes": _notes(replays, store.policy, current is not None),
    }


def _cheapest(present: Row, rows: list[Row], read_cost: float | None) -> dict[str, Any]:
    def cost(row: Row) -> float:
        return float(row["merged_bytes"] + (read_cost or 0) * row["read_depths"])

    best = min([present, *rows], key=cost)
    saving = 1 - cost(best) / cost(present) if cost(present) else 0.0
    aim = f"bytes merged, within a depth of {present['k']}"
    if read_cost is not None:
        aim = f"merges plus reads, at {read_cost:,.15g} bytes a probe"
    if saving < _LEAST_SAVING:
        reason = f"Keep {present['policy']}: no other here would save {_LEAST_SAVING:.0%} of {aim}."
        best, saving = present, 0.0
    else:
        reason = f"Use {best['policy']}: it would save about {saving:.0%} of {aim}."
        if best["k"] is None:
            reason += (
                f" It has no depth bound, and would have kept up to {best['max_depth']} files."
            )
    return {
        "policy": best["policy"],
        "saving": saving,
        "reason": reason,
        "code": _code(best, read_cost),
    }


def _code(row: Row, read_cost: float | None) -> str:
    name, _, options = row["spec"].partition(":")
    policy = json.dumps(row["spec"])
    if name not in compaction.policy_names():  # a class of the user's own
        policy = f"{name.rpartition('.')[2]}({options.replace(',', ', ')})"
    if row["k"] is None and read_cost is not None:
        return f"db = lsmkv.open(path, policy={policy}, read_cost={read_cost:.15g})"
    return f"db.set_policy({policy})"


def _notes(replays: _Replays, spec: str, installed: bool) -> list[str]:
    history = replays.history
    first, last = history.steps[0].number, history.steps[-1].number
    notes = {
        f"Only steps {first:,} to {last:,} are replayed: the history is capped, and breaks at a "
        "gap, a clear or a large delete_range. Older files count as one, whose overlap with newer "
        "flushes is known only roughly.": not history.is_whole,
        f"{history.unsketched:,} flushes have no sketch, so their overwrites are known only "
        "roughly.": history.unsketched,
        f"Distances from the optimum are for the last {MOST_FOR_OPTIMUM:,} flushes.": (
            replays.recent is not history
        ),
        "The replays leave out the store's manual compactions.": any(
            step.kind == "compact" for step in history.steps
        ),
        "The store had another policy for part of this history.": any(
            step.policy != spec for step in history.steps
        ),
        "The store's policy is not installed, so the others are set against its measured costs.": (
            not installed
        ),
        "Policies differ little over so few flushes; ask again later.": (
            len(history.flushes) < _FEW_FLUSHES
        ),
    }
    return [note for note, applies in notes.items() if applies]
