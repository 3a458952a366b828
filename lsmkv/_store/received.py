"""The guard on classes that a program receives from the store, and never constructs."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Init = TypeVar("Init", bound=Callable[..., None])


def received_from(call: str, source: type) -> Callable[[Init], Init]:
    """Make an `__init__` point to `call`, unless it gets all its arguments, a `source` first."""

    def guard(init: Init) -> Init:
        count = init.__code__.co_argcount - 1

        @wraps(init)
        def guarded(self: object, /, *arguments: Any, **keywords: Any) -> None:
            if keywords or len(arguments) != count or not isinstance(arguments[0], source):
                raise TypeError(f"do not call lsmkv.{type(self).__name__}: get one from {call}")
            init(self, *arguments)

        return cast(Init, guarded)

    return guard
