"""What compiled code needs from the interpreter. This module is never compiled."""


def let_others_run() -> None:
    """Run signal handlers, and hand the GIL to a waiting thread. Entering Python code does both."""
