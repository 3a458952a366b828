"""The store's exceptions. Wrong types and values raise TypeError and ValueError instead."""

import compaction


class Error(Exception):
    """Base of every error that the store raises.

    It is raised itself for a call that cannot be served where it is made: a write beside its own
    thread's transaction or ingest, or from a signal handler that has interrupted a write.
    """


class CorruptionError(Error):
    """A file of the store is damaged or missing. The message names it."""


class VersionError(Error):
    """A file was written in a newer format than this release reads."""


class LockedError(Error):
    """Another writer, in this process or another, has the store open."""


class ClosedError(Error):
    """A store, snapshot, scan, batch or transaction was used after it had ended."""


class ReadOnlyError(Error):
    """A write to a store that was opened read-only, or inherited through fork."""


class StorageError(Error, OSError):
    """The operating system refused a file operation. `errno` says why."""


class PolicyError(Error, compaction.PolicyError):
    """The policy raised, named an impossible merge, or is not installed."""


# Tracebacks and pickles then use the public names. Older pickles name this module, and still load.
for _kind in (Error, *Error.__subclasses__()):
    _kind.__module__ = "lsmkv"
