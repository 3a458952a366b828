"""Background errors: logging one when it happens, and keeping it until a caller can be told."""

import traceback

from lsmkv._engine import events
from lsmkv._engine.disk.full_disk import with_remedy


class Failure:
    """The error that has stopped the flushes. One caller is told of it, and the next retries."""

    def __init__(self, error: BaseException, job_began: float) -> None:
        self.summary = f"{type(error).__name__}: {error}"
        self._job_began = job_began
        self._untold = [error]

    def is_untold(self) -> bool:
        return bool(self._untold)

    def take_error(self, call_began: float) -> BaseException | None:
        """The error for a waiting call to raise, or None if that call should retry the job.

        The disk may have recovered since a job that is older than the call. The error leaves this
        object, because once raised it holds the caller's frames.
        """
        try:
            error = self._untold.pop()
        except IndexError:
            return None
        return None if isinstance(error, OSError) and self._job_began < call_began else error


def for_another_thread(error: BaseException) -> BaseException:
    """Make an error fit to keep, and to raise elsewhere. Its traceback becomes a note on it.

    Its frames would hold tables, and so keep deleted ones on the disk.
    """
    with_remedy(error)
    if error.__traceback__ is not None:
        frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
        error.add_note(f"Traceback in the background (most recent call last):\n{frames}")
    link: BaseException | None = error
    while link is not None:
        traceback.clear_frames(link.__traceback__)
        link = link.__cause__ or link.__context__
    return error.with_traceback(None)


def log_failure(path: str, what: str, error: BaseException) -> None:
    """Log an error from `for_another_thread`, with its origin and its causes."""
    events.error(path, f"{what}\n{''.join(traceback.format_exception(error)).rstrip()}")
