"""Schedules as binary search trees (Theorem 2 of the paper).

The root is the last step that left one file. The steps before it form its left subtree, and those
after it, which never touch that file, its right subtree. Trees can be as deep as they are large,
so nothing here recurses.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from compaction._fields import document_fields
from compaction._model import checked_depths


@document_fields
class Tree(NamedTuple):
    """A schedule as a binary search tree on the steps 0 to n - 1.

    Its methods raise ValueError if the fields do not make a search tree.

    root: The last step that left one file, or None if there are no steps.
    left: For each step, its left child or None.
    right: For each step, its right child or None.

    >>> import compaction
    >>> tree = compaction.Tree.from_depths([1, 2, 1, 2])
    >>> tree.root, tree.writes()
    (2, [2, 2, 1, 1])
    """

    root: int | None
    left: list[int | None]
    right: list[int | None]

    @classmethod
    def from_depths(cls, depths: Iterable[int]) -> "Tree":
        """The tree of the schedule with these depths. Its right spine is the final stack.

        Raises ValueError unless each depth is from 1 to one more than the depth before.
        """
        depths = checked_depths(depths)
        left: list[int | None] = [None] * len(depths)
        right = left.copy()
        spine: list[int] = []
        for step, depth in enumerate(depths):
            if depth <= len(spine):
                left[step] = spine[depth - 1]
            spine[depth - 1 :] = [step]
            if depth > 1:
                right[spine[-2]] = step
        return cls(spine[0] if spine else None, left, right)

    def depths(self) -> list[int]:
        """The schedule: the depth after step t is 1 plus the right turns on the way to t."""
        return [1 + rights for _, rights in self._turns()]

    def writes(self) -> list[int]:
        """How often each flush is written: 1 plus the left turns on the way to it."""
        return [1 + lefts for lefts, _ in self._turns()]

    def spans(self) -> Iterator[tuple[int, int, int]]:
        """Yield `(first, step, stop)`, parents first: step's subtree holds `range(first, stop)`."""
        pending = [(0, self.root, len(self.left))]
        while pending:
            first, step, stop = pending.pop()
            if step is None and first == stop:
                continue
            if step is None or not first <= step < stop:
                raise ValueError(f"not a search tree: {step} is the root of range({first}, {stop})")
            yield first, step, stop
            pending += (first, self.left[step], step), (step + 1, self.right[step], stop)

    def _turns(self) -> list[tuple[int, int]]:
        turns = [(0, 0)] * len(self.left)
        for _, step, _ in self.spans():
            lefts, rights = turns[step]
            if (child := self.left[step]) is not None and 0 <= child < len(turns):
                turns[child] = lefts + 1, rights
            if (child := self.right[step]) is not None and 0 <= child < len(turns):
                turns[child] = lefts, rights + 1
        return turns
