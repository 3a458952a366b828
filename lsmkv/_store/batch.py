"""Writes that take effect together."""

import warnings
from typing import Self

from lsmkv._engine.write.writer import Changes, Writer
from lsmkv._errors import ClosedError


class Batch(Changes):
    """Commits when its `with` block ends, and is dropped if the block raises.

    Until then no read sees its writes. It belongs to one thread, and can be used once.
    """

    __setitem__ = Changes.put
    __delitem__ = Changes.delete

    def __init__(self, writer: Writer) -> None:
        super().__init__()
        writer.check_writable()
        self._writer = writer

    def __enter__(self) -> Self:
        if self._changes is None:
            raise ClosedError("the batch has ended")
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        changes, self._changes = self._changes, None
        if error_type is None and changes:
            self._writer.write(b"", None, changes)

    def __del__(self) -> None:
        if self._changes:
            message = "a batch's writes were dropped: it commits only at the end of a `with` block"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
