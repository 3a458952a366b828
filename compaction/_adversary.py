"""An input built move by move against one policy, after the paper's Theorem 1(ii)."""

from compaction._policy import Policy, checked_k, decide


def adversary(policy: Policy, k: int, steps: int = 1000) -> list[int]:
    """Lengths on which a deterministic policy of depth `k` does badly, at most `steps` of them.

    The adversary sends k lengths, each far shorter than the one before, and then zeros. That is one
    more kind of file than fits, so the policy keeps rewriting one kind for the sake of a shorter.
    Whenever it gives in and merges two kinds, the adversary sends the shorter again.

    The paper separates the lengths by towers of exponents, to force a ratio near k. These are small
    enough to run, and come close to k only for k = 2.

    It resets and runs `policy`. Raises ValueError for a k below 1, and PolicyError as `decide`
    does.
    """
    k = checked_k(k)
    spread = max(2, round(steps ** (0.6 / max(k - 1, 1))))
    policy.reset()
    lengths: list[int] = []
    sizes: list[int] = []
    holders: list[int] = []  # For each kind in play, longest first, the file with its last flush.
    last_full_round = steps
    for _ in range(steps):
        kind = len(holders)
        lengths.append(spread ** (k - 1 - kind) if kind < k else 0)
        if kind < k:
            holders.append(len(sizes))
        sizes.append(lengths[-1])
        start, stop = decide(policy, sizes, 0)
        sizes[start:stop] = [sum(sizes[start:stop])]
        holders = [min(file, max(start, file - (stop - start - 1))) for file in holders]
        for kind in range(1, len(holders)):
            if holders[kind] == holders[kind - 1]:
                del holders[kind:]
                if kind == 1 and 2 * len(lengths) > steps:
                    last_full_round = len(lengths)
                break
    return lengths[:last_full_round]  # Stop just after the policy has paid for its largest merge.
