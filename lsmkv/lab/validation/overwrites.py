"""Which flushes overwrite which, and so the size of any file that any schedule could write."""

from collections import Counter
from collections.abc import Callable, Mapping, Set

import numpy as np


class Overwrites:
    """Follows each key from flush to flush. Steps are numbered from 0, as `compaction` has them."""

    def __init__(self) -> None:
        self._lengths: list[int] = []
        self._replaced = Counter[tuple[int, int]]()
        """By an earlier and a later step, the bytes of the one whose next write is in the other."""
        self._tombstone_bytes = [0]
        """After each number of steps, the bytes of the tombstones that are their keys' latest."""
        self._latest: dict[bytes, tuple[int, int, bool]] = {}
        """Each key's last step, its length there, and whether it was deleted."""

    def add_step(self, lengths: Mapping[bytes, int], tombstones: Set[bytes]) -> None:
        """Take the next step's new file: each key's record length, and which are deleted."""
        step, dead = len(self._lengths), self._tombstone_bytes[-1]
        for key, length in lengths.items():
            if key in self._latest:
                earlier, old_length, was_deleted = self._latest[key]
                self._replaced[earlier, step] += old_length
                dead -= old_length * was_deleted
            self._latest[key] = step, length, key in tombstones
            dead += length * (key in tombstones)
        self._lengths.append(sum(lengths.values()))
        self._tombstone_bytes.append(dead)

    def drops_nothing(self) -> bool:
        return not self._replaced and not any(self._tombstone_bytes)

    def size_of(self) -> Callable[[int, int], float]:
        """The `size_of` for `compaction.optimum`. It holds a number for each pair of steps."""
        count = len(self._lengths)
        sizes = np.zeros((count, count + 1))
        sizes[range(count), range(1, count + 1)] = self._lengths
        for (earlier, later), length in self._replaced.items():
            sizes[earlier, later + 1] -= length
        # The first sum gives what is left of each step before each stop, and the second adds steps.
        np.cumsum(sizes, axis=1, out=sizes)
        np.cumsum(sizes[::-1], axis=0, out=sizes[::-1])
        sizes[0] -= self._tombstone_bytes  # only the oldest file drops them
        return lambda first, stop: sizes.item(first, stop)
