"""The signals that end a load test in order, so that its temporary stores are removed."""

import contextlib
import signal
from collections.abc import Iterator


def ending_signals() -> list[signal.Signals]:
    """Those that this system has, besides Ctrl-C. One that `nohup` ignores stays ignored."""
    known = [getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
    return [number for number in known if number and signal.getsignal(number) != signal.SIG_IGN]


@contextlib.contextmanager
def interrupted_by_signals() -> Iterator[None]:
    """Raise KeyboardInterrupt for an ending signal, which would otherwise skip all clean-up."""

    def interrupt(*_: object) -> None:
        for number in previous:  # a closing terminal sends SIGHUP twice
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    previous = {number: signal.getsignal(number) for number in ending_signals()}
    try:
        for number in previous:
            signal.signal(number, interrupt)
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
