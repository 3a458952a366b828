"""What compiled code needs from the interpreter. This module is never compiled."""

import sys
import warnings

_OUR_CALLERS = ("lsmkv.", "collections.abc")  # the latter has `update`


def let_others_run() -> None:
    """Run signal handlers, and hand the GIL to a waiting thread. Entering Python code does both."""


def warn_program(message: str) -> None:
    """Warn at the program's own line, however many of the store's views its call came through."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_CALLERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
