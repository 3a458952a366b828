"""Set other policies beside a store's own, and recommend one."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import compaction
import lsmkv
from lsmkv.lab.advice.notes import notes
from lsmkv.lab.advice.read_prices import ReadPrice
from lsmkv.lab.advice.replays import Replay, Replays
from lsmkv.lab.advice.report import Advice, Estimate, Measured, Recommendation
from lsmkv.lab.ledger_costs import files_met

_MIN_SAVING = 0.08  # from now on; a smaller one is within the error of the projection
_TRADE_OFF_KS = (2, 3, 4, 5, 6, 8, 10)


def advise(
    store: lsmkv.Store,
    current: compaction.Policy | None,
    policies: Mapping[str, compaction.Policy],
    read_cost: float | None,
    *,
    open_choice: bool,
    own_optima: bool,
) -> Advice:
    """Replay the store's history. `current` is the store's own policy, if it is installed.

    With a `read_cost`, or under a read-aware policy, the aim is the least merges plus reads.
    Otherwise it is the least merging at no more depth. `open_choice` says that the user named no
    policies. `own_optima` adds each row's `ratio` in its own model, which takes many optima.
    """
    replays = Replays(store, read_cost)
    history, real = replays.history, replays.as_it_ran(store.policy)
    present = replays.under(store.policy, current, is_own=True) if current else real
    k = present.k if read_cost is None else None
    rivals = [replays.under(name, policy) for name, policy in policies.items()]
    trade_off = [
        replays.under(spec, compaction.policy(spec), limited=False)
        for spec in map("auto:k={}".format, _TRADE_OFF_KS)
    ]
    present_seconds = replays.figures(present).seconds
    optimum = replays.optimum([each for each in [present, *rivals, *trade_off] if each.fits(k)], k)

    def row(replay: Replay) -> Estimate:
        figures, cost = replays.figures(replay), replays.cost(replay, k)
        return Estimate(
            policy=replay.name,
            spec=replay.policy.spec if replay.policy else replay.name,
            k=replay.k,
            **asdict(figures),
            seconds_saved=present_seconds - figures.seconds,
            cost=cost,
            aim_ratio=cost / optimum if optimum and replay.fits(k) else None,
            ratio=replays.ratio(replay, replay.k) if own_optima and replay.policy else None,
        )

    if k is None:
        candidates = rivals + [
            each for each in trade_off if open_choice and (each.k or 0) <= replays.max_files
        ]
    else:  # Unless the user asks for one, a policy with no bound must not replace one that has.
        candidates = [each for each in rivals if each.fits(k)]
        candidates = [each for each in candidates if _is_bounded(each) or not open_choice]
    paying = [
        (so_far, ahead, each)
        for each in candidates
        for so_far, ahead in [replays.savings(present, each, k)]
        if so_far >= 0 and ahead >= _MIN_SAVING
    ]
    _, ahead, best = max(paying, key=lambda found: found[0] + found[1], default=(0, 0.0, present))
    aim = f"bytes merged, within a depth of {k}" if k else _merges_plus_reads(replays.price)
    extra_probes = sum(step.extra_probes for step in history.steps)
    return Advice(
        estimates=True,
        first_step=history.steps[0].number,
        last_step=history.steps[-1].number,
        flushes=len(history.flushes),
        flushed_bytes=sum(step.length for step in history.flushes),
        reads=sum(history.reads),
        read_cost=replays.price.value,
        read_cost_source=replays.price.source,
        unit_seconds=replays.unit_seconds._asdict(),
        aim=aim,
        measured=Measured(
            **asdict(replays.figures(real)),
            extra_probes=extra_probes,
            real_probes=sum(step.probes for step in history.steps) + extra_probes,
            mean_files=sum(map(files_met, history.flushes)) / len(history.flushes),
            most_files=max(map(files_met, history.steps)),
            model_most_files=max(step.depth for step in history.steps),
        ),
        current=row(present),
        policies=list(map(row, rivals)),
        trade_off=list(map(row, trade_off)),
        recommendation=_verdict(row(present), row(best), best, ahead, aim, replays.price),
        notes=notes(replays, present, rivals, weighs_reads=k is None),
    )


def _is_bounded(replay: Replay) -> bool:
    return isinstance(replay.policy, compaction.Bounded)


def _merges_plus_reads(price: ReadPrice) -> str:
    if price.source == "measured":
        return f"merges plus reads, at measured prices of about {price.value:,.0f} bytes per probe"
    assumed = "an assumed " if price.source == "assumed" else ""
    return f"merges plus reads, at {assumed}{price.value:,.15g} bytes per probe"


def _verdict(
    present: Estimate, best: Estimate, replay: Replay, ahead: float, aim: str, price: ReadPrice
) -> Recommendation:
    name, seconds = best.policy, best.seconds_saved
    if not ahead:
        reason = f"no other policy here would reliably save {_MIN_SAVING:.0%} of {aim}"
        return Recommendation(name, 0.0, ahead, seconds, reason=f"Keep {name}: {reason}.", code="")
    saving = 1 - best.cost / present.cost
    setting = " with this read_cost" if best.spec == present.spec else ""
    reason = (
        f"Use {best.spec}{setting}: over as many flushes again, it should save about "
        f"{ahead:.0%} of {aim}. So far it would have saved {saving:.0%}, "
        f"{'and' if seconds >= 0 else 'but lost'} "
        f"about {float(f'{abs(seconds):.2g}'):,.15g} s by the clock."
    )
    if not _is_bounded(replay):
        reason += f" It has no depth bound, and would have kept up to {best.max_depth} files."
    return Recommendation(name, saving, ahead, seconds, reason, _code(best, price))


def _code(row: Estimate, price: ReadPrice) -> str:
    name, _, options = row.spec.partition(":")
    policy = json.dumps(row.spec)
    if name not in compaction.policy_names():  # a class of the user's own
        policy = f"{name.rpartition('.')[2]}({options.replace(',', ', ')})"
    if row.k is not None or price.source == "assumed":
        return f"db.set_policy({policy})"
    read_cost = '"measured"' if price.source == "measured" else f"{price.value:.15g}"
    return f"db = lsmkv.open(path, policy={policy}, read_cost={read_cost})"
