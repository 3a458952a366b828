"""What a policy is, and the one checked way to ask it."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

DEFAULT_K = 6

Merge = tuple[int, int]


class PolicyError(Exception):
    """A policy raised, named an impossible merge, or broke its contract."""

    __module__ = "compaction"  # the name that tracebacks show


class Policy:
    """Decides which files to merge. Subclass it and write `choose`.

    A policy that remembers anything between steps also writes `reset`, `get_state` and `set_state`.
    It may be shown a stack that it did not build, files that have shrunk since it last saw them,
    and files of size 0.

    read_aware: whether a store should also ask, with a new file of size 0, when only reads arrive.

    >>> import compaction
    >>> class MergeAll(compaction.Policy):
    ...     def choose(self, sizes, read_weight):
    ...         return 0, len(sizes)
    >>> compaction.simulate(MergeAll(), [1, 1, 1]).merge_costs
    [1, 2, 3]
    """

    read_aware: bool = False

    def choose(self, sizes: Sequence[float], read_weight: float) -> Merge:
        """Name the run of files `sizes[start:stop]` to merge, as `(start, stop)`.

        `sizes` is oldest first and ends with the new file. With n files, `(n - 1, n)` pushes the
        new file alone, and `stop < n` merges older files and pushes the new one as well.
        `read_weight` is what the reads since the last step would pay for each file, in the unit of
        the sizes. The caller gets any exception as a PolicyError.
        """
        raise NotImplementedError("a policy must define choose(sizes, read_weight)")

    def reset(self) -> None:
        """Forget every earlier step."""

    def get_state(self) -> Any:
        """Return a copy of what is remembered: None, numbers, strings, lists and dicts."""
        return None

    def set_state(self, state: Any) -> None:
        """Continue from a result of `get_state`, without changing that object."""

    @property
    def spec(self) -> str:
        """The name and options, as in `brb:k=5`. An unregistered class goes by its import path."""
        kind = type(self)
        name = (
            getattr(self, "_installed_as", None)
            or BUILT_IN_NAMES.get(kind)
            or f"{kind.__module__}.{kind.__qualname__}"
        )
        values = {option: getattr(self, option, None) for option in option_names(kind)}
        options = [f"{o}={v}" for o, v in values.items() if isinstance(v, int | float | str)]
        return f"{name}:{','.join(options)}" if options else name

    def __repr__(self) -> str:
        return f"<policy {self.spec}>"


class Bounded(Policy):
    """A policy that leaves at most `k` files after every step, whatever depth it is shown.

    k: the most files to keep. Anything but a whole number from 1 up raises ValueError.
    """

    def __init__(self, k: int = DEFAULT_K) -> None:
        self.k = checked_k(k)
        self.reset()


# Keyed by the class itself, so that neither a subclass nor a namesake passes for a built-in.
BUILT_IN_NAMES: dict[type[Policy], str] = {}

_Class = TypeVar("_Class", bound=type[Policy])


def built_in(name: str) -> Callable[[_Class], _Class]:
    def register(kind: _Class) -> _Class:
        BUILT_IN_NAMES[kind] = name
        return kind

    return register


def option_names(kind: type[Policy]) -> tuple[str, ...]:
    """The constructor's parameters. `inspect` would add 10 ms to opening a store."""
    code = getattr(kind.__init__, "__code__", None)
    return tuple(code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]) if code else ()


def checked_k(k: int) -> int:
    if isinstance(k, bool) or not hasattr(k, "__index__") or k < 1:
        raise ValueError(f"k is the most files to keep: choose 1, 2, 3 and so on, not {k!r}")
    return operator.index(k)


def decide(policy: Policy, sizes: Sequence[float], read_weight: float) -> Merge:
    """Ask `policy` for one step, with the arguments of `Policy.choose`, and return (start, stop).

    Raises PolicyError if the policy raises, or names no run within `sizes`.
    """
    try:
        answer = policy.choose(list(sizes), read_weight)
    except Exception as error:
        raise PolicyError(f"policy {policy.spec} raised {type(error).__name__}: {error}") from error
    try:
        start, stop = map(operator.index, answer)
        if 0 <= start < stop <= len(sizes):
            return start, stop
    except (TypeError, ValueError):
        pass
    raise PolicyError(
        f"policy {policy.spec} named an impossible merge, {answer!r}: "
        f"expected whole numbers (start, stop) with 0 <= start < stop <= {len(sizes)}"
    )
