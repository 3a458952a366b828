"""A check that a policy can be trusted with a store, for its author's own tests."""

import copy
from collections.abc import Iterator
from typing import Any

from compaction._policy import Bounded, Merge, Policy, PolicyError, decide

_STEPS = 150
_MOST_STATE_CHARACTERS = 1 << 16

# Name, the stack to start from, (length, read weight) steps, and the share that a merge keeps.
_Scenario = tuple[str, list[int], list[tuple[int, int]], float]


def check_policy(policy: Policy, *, k: int | None = None) -> None:
    """Drive copies of `policy` as a store would. Raises PolicyError at the first broken rule.

    The rules: every merge is possible; the depth is at most `k` (by default, a `Bounded` policy's
    own) after every step; `reset` forgets everything; the state is small plain data; and a policy
    that is given a saved state, even twice, chooses as the one that saved it.

    Returns None if all hold, and raises TypeError if `policy` is not a `Policy` object.
    """
    if not isinstance(policy, Policy):
        raise TypeError(f"expected an instance of a subclass of compaction.Policy, not {policy!r}")
    if k is None and isinstance(policy, Bounded):
        k = policy.k
    veteran = copy.deepcopy(policy)
    for name, sizes, steps, share in _scenarios():
        saved: list[Any] = []
        for step, (length, read_weight) in enumerate(steps, 1):
            sizes.append(length)
            try:
                start, stop = _checked_step(veteran, policy, saved, sizes, read_weight)
                if k is not None and (depth := len(sizes) - (stop - start - 1)) > k:
                    raise PolicyError(f"policy {policy.spec} left {depth} files, more than k={k}")
            except Exception as error:
                fault = f"policy {policy.spec} raised {error!r}"
                where = f"{name}, step {step}, sizes {sizes}, read weight {read_weight}"
                raise PolicyError(
                    f"{error if isinstance(error, PolicyError) else fault} ({where})"
                ) from error
            sizes[start:stop] = [int(sum(sizes[start:stop]) * share)]


def _checked_step(
    veteran: Policy, unused: Policy, saved: list[Any], sizes: list[int], read_weight: int
) -> Merge:
    """Compare a policy that never stops with one just restarted. `saved` holds the last state."""
    if not saved:
        veteran.reset()
    merge = decide(veteran, sizes, read_weight)
    restarted = copy.deepcopy(unused)
    for attempt in ("after a restart", "when a step is retried"):
        if saved:
            restarted.set_state(saved[0])
        else:
            restarted.reset()
        if (other := decide(restarted, sizes, read_weight)) != merge:
            raise PolicyError(
                f"policy {veteran.spec} chose {merge}, but {other} {attempt}: reset, get_state and "
                "set_state must cover all that it remembers, and must copy what they pass"
            )
    saved[:] = [_as_stored(veteran.get_state(), veteran)]
    if len(repr(saved)) > _MOST_STATE_CHARACTERS:
        raise PolicyError(f"policy {veteran.spec} has over 64 KiB of state to save at each step")
    return merge


def _as_stored(state: Any, policy: Policy) -> Any:
    """What comes back from msgpack."""
    if type(state) in (list, tuple):
        return [_as_stored(item, policy) for item in state]
    if type(state) is dict and all(type(key) is str for key in state):
        return {key: _as_stored(value, policy) for key, value in state.items()}
    if state is None or type(state) in (bool, float, str, bytes):
        return state
    if type(state) is int and -(1 << 63) <= state < 1 << 64:
        return state
    raise PolicyError(
        f"policy {policy.spec} has {state!r} in its state; use None, booleans, 64-bit integers, "
        "floats, strings, bytes, lists and dicts with string keys"
    )


def _scenarios() -> Iterator[_Scenario]:
    import random

    draw = random.Random(0)
    varied = [
        (int(draw.lognormvariate(10, 2)), int(draw.expovariate(1 / 20_000))) for _ in range(_STEPS)
    ]
    gappy = [(length * draw.randrange(2), weight * draw.randrange(2)) for length, weight in varied]
    yield "equal flushes", [], [(1000, 300)] * _STEPS, 1
    yield "varied flushes", [], varied, 1
    yield "no reads", [], [(length, 0) for length, _ in varied], 1
    yield "empty flushes", [], gappy, 1
    yield "nothing but zeros", [], [(0, 0)] * 20, 1
    yield "files that shrink", [], varied, 0.6
    yield "merges that leave nothing", [], varied[:40], 0
    yield "flushes of a terabyte", [], [(1 << 40, 1 << 40)] * 40, 1
    for depth in (1, 2, 3, 5, 9, 40):
        stack = [length for length, _ in gappy[-depth:]]
        yield f"an inherited stack of {depth}", stack, varied[:20], 1
    yield "reads alone", [3**power for power in range(12, 0, -1)], [(0, 50_000)] * 40, 1
