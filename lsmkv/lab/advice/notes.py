"""What a reader of the advice should know about how far to trust it."""

from lsmkv.lab.advice.history import NO_LIMIT
from lsmkv.lab.advice.replays import Replay, Replays

_FEW_FLUSHES = 20
_FEW_MOMENTS = 4
_UNLIKE = 1.2  # how far a replay of the store's own policy may be from what the store did
_MISPRICED = 4  # how far read_cost may be from what the clock says


def notes(replays: Replays, present: Replay, rivals: list[Replay], weighs_reads: bool) -> list[str]:
    found = _on_the_history(replays, present)
    if weighs_reads or any(rival.k is None for rival in rivals):
        found |= _on_the_setting(replays)
    if weighs_reads:
        found |= _on_the_clock(replays, present)
    return [note for note, applies in found.items() if applies]


def _on_the_history(replays: Replays, present: Replay) -> dict[str, object]:
    history = replays.history
    first, last = history.steps[0].number, history.steps[-1].number
    is_limited = replays.max_files < NO_LIMIT
    replayed = {"flush", "reads", "max_files"} if is_limited else {"flush", "reads"}
    unasked = {step.kind for step in history.steps} - replayed
    return {
        f"Only steps {first:,} to {last:,} are replayed: the history is capped, and breaks at a "
        "gap, a clear or a large delete_range. Older files count as one, whose overlap with newer "
        "flushes is known only roughly.": not history.is_whole,
        f"{history.unsketched:,} flushes have no sketch, so their overwrites are known only "
        "roughly.": history.unsketched,
        f"The optimum is estimated from the last {len(replays.recent.flushes):,} flushes.": (
            replays.recent is not history
        ),
        f"The store has overruled its policy to keep to max_files={replays.max_files}. The replays "
        "keep to that too, except those that show what more files would save.": is_limited,
        "The replays leave out the merges of compact().": "compact" in unasked,
        "The replays leave out the merges that the store chose in place of its policy.": (
            unasked - {"compact"}
        ),
        "The store had another policy for part of this history.": any(
            step.policy != present.name for step in history.steps
        ),
        "The store's policy is not installed, so the others are set against its measured costs.": (
            not present.policy
        ),
        "The hits came between few flushes, so their probes under other policies are known only "
        "roughly.": 0 < replays.hits.moments < _FEW_MOMENTS,
        "Policies differ little over so few flushes; ask again later.": (
            len(history.flushes) < _FEW_FLUSHES
        ),
    }


def _on_the_setting(replays: Replays) -> dict[str, object]:
    price = replays.price
    settings = {step.read_cost for step in replays.history.steps if step.read_weight} - {None}
    return {
        "This ledger does not record the store's read_cost, so the figures for read-aware policies "
        f"assume {price.value:,.15g}. Pass --read-cost if you know it.": price.source == "assumed",
        f"The store's read_cost changed during this history, last to {price.value:,.15g}.": (
            price.source == "recorded" and len(settings) > 1
        ),
    }


def _on_the_clock(replays: Replays, present: Replay) -> dict[str, object]:
    real = replays.as_it_ran(present.name)
    figures, byte = replays.figures(real), replays.unit_seconds.merged_byte
    if not (figures.read_depths and byte):
        return {}
    timed = (figures.seconds / byte - figures.merged_bytes) / figures.read_depths
    timed, price = float(f"{timed:.2g}"), replays.price
    steps = replays.history.steps
    is_own = all(step.policy == present.name and step.kind in ("flush", "reads") for step in steps)
    lagged = figures.read_depths > _UNLIKE * present.whole.read_depths
    return {
        "The store's reads met more files than in the replay of its own policy. A replay merges at "
        "once, while a store's merges can fall behind its reads.": (
            lagged and is_own and replays.history.is_whole
        ),
        f"With the files in memory, one more file costs a read as much time as merging about "
        f"{timed:,.15g} bytes. To choose by that, pass --read-cost {timed:.15g}.": (
            price.source in ("recorded", "assumed")
            and timed > 0
            and not timed / _MISPRICED < price.value < timed * _MISPRICED
        ),
    }
