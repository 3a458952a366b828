"""What compiled code needs from the interpreter. This module is never compiled."""


def let_others_run() -> None:
    """Entering Python code runs signal handlers, and hands the GIL to a thread that waits."""
