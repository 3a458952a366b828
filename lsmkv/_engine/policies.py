"""How the store calls a policy, and keeps its state in the manifest."""

import math
from collections.abc import Sequence

import msgpack

import compaction
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._errors import PolicyError

DEFAULT_SPEC = "auto"

_LARGEST_STATE = 1 << 20


def as_policy(policy: str | compaction.Policy) -> compaction.Policy:
    """Build the policy that a spec names, or check that an object is one."""
    if isinstance(policy, str):
        return compaction.policy(policy)
    if not isinstance(policy, compaction.Policy):
        raise TypeError(
            f"policy must be a spec such as 'brb:k=5' or a compaction.Policy object, not {policy!r}"
        )
    return policy


def stored_policy(manifest: Manifest, path: str) -> compaction.Policy:
    """Build the policy that a manifest names, or raise PolicyError.

    It looks the name up among the installed policies, and never imports what a file names.
    """
    try:
        return compaction.policy(manifest.policy)
    except (ValueError, compaction.PolicyError) as error:
        raise PolicyError(
            f"{path} was last used with policy {manifest.policy!r}, which is not installed: "
            f"pass that policy or another when you open it. {error}"
        ) from None


def ask(
    policy: compaction.Policy, state: bytes | None, sizes: list[int], read_weight: float
) -> tuple[int, int, bytes]:
    """Ask the policy for a step. Returns the start and stop of its merge, and its next state.

    Each call starts from the saved state, so neither a restart nor a failed step changes the
    schedule.
    """
    try:
        if state is None:
            policy.reset()
        else:
            policy.set_state(msgpack.unpackb(state, strict_map_key=False))
        start, stop = compaction.decide(policy, sizes, read_weight)
        next_state = msgpack.packb(policy.get_state())
        msgpack.unpackb(next_state, strict_map_key=False)  # some of what packs does not unpack
    except compaction.PolicyError as error:
        raise PolicyError(str(error)) from error.__cause__
    except Exception as error:
        raise PolicyError(
            f"policy {policy.spec} could not save or restore its state: {error!r}"
        ) from error
    if len(next_state) > _LARGEST_STATE:
        raise PolicyError(f"policy {policy.spec} has over 1 MiB of state")
    return start, stop, next_state


def reads_for_step(
    policy: compaction.Policy, sizes: Sequence[int], memtable_bytes: int, read_cost: float
) -> float:
    """How many reads since the last step earn a read-aware policy a step of length 0.

    Their weight must pay for a flush, and for the least merge that could help. It doubles with
    each empty file on top, which is what a policy leaves when it declines to merge.
    """
    if not policy.read_aware or not read_cost:
        return math.inf
    filled = [index for index, size in enumerate(sizes) if size]
    if len(filled) < 2:
        return math.inf
    weight = max(memtable_bytes, sizes[filled[-1]] + sizes[filled[-2]])
    return (weight << min(len(sizes) - 1 - filled[-1], 64)) / read_cost
