"""Interrupts each public call at each line that it runs, and holds the outcome against a dict.

The interruption is Ctrl-C, or a signal handler that uses the store. Run as plain Python, this
reaches inside the hot modules too.
"""

import linecache
import signal
import sys
import threading
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import lsmkv
from lsmkv._engine.background import scheduler
from tests.safety.harness.steps import short_merges_are_long
from tests.safety.harness.stores import lay_out, read_all

PACKAGE = str(Path(lsmkv.__file__).parent)
BEFORE = {b"flushed": bytes(120), b"logged": b"2"}
WATCHDOG_SECONDS = 20


def batch(db):
    with db.batch() as writes:
        writes.put(b"new", b"3")
        writes.delete(b"flushed")


def snapshot(db):
    with db.snapshot() as moment:
        assert dict(moment.scan(reverse=True)) in (BEFORE, BEFORE | {b"handler": bytes(99)})


def transaction(db):
    with db.prefixed(b"").transaction() as t:
        t[b"new"] = b"3"
        del t[next(iter(t))]


def checkpoint(db):
    db.checkpoint(lay_out(Path(db.path).with_name("copy"), {}))


def with_block(db):
    with db:
        pass


def large_range(db):
    with mock.patch.object(db._engine, "options", db._engine.options._replace(memtable_bytes=1)):
        db.delete_range(b"l")


# Each call, and what the store holds after it.
CALLS = {
    "put": (lambda db: db.put(b"new", b"3"), BEFORE | {b"new": b"3"}),
    "put that fills": (lambda db: db.put(b"new", bytes(99)), BEFORE | {b"new": bytes(99)}),
    "delete": (lambda db: db.delete(b"flushed"), {b"logged": b"2"}),
    "batch": (batch, {b"logged": b"2", b"new": b"3"}),
    "transaction": (transaction, {b"logged": b"2", b"new": b"3"}),
    "ingest": (lambda db: db.ingest([(b"new", b"3")]), BEFORE | {b"new": b"3"}),
    "get_many": (lambda db: db.get_many([b"flushed", b"absent"]), BEFORE),
    "modify": (lambda db: db.modify(b"logged", lambda old: old * 2), BEFORE | {b"logged": b"22"}),
    "pop": (lambda db: db.pop(b"flushed"), {b"logged": b"2"}),
    "popitem": (lambda db: db.popitem(), {b"logged": b"2"}),
    "setdefault": (lambda db: db.setdefault(b"new", b"3"), BEFORE | {b"new": b"3"}),
    "objects": (lambda db: db.objects().put("new", 51), BEFORE | {b"new": b"3"}),
    "prefixed": (lambda db: db.prefixed(b"n").put(b"ew", b"3"), BEFORE | {b"new": b"3"}),
    "get": (lambda db: (db.get(b"flushed"), b"absent" in db), BEFORE),
    "scan": (lambda db: (list(db.scan()), len(db), bool(db)), BEFORE),
    "snapshot": (snapshot, BEFORE),
    "small delete_range": (lambda db: db.delete_range(b"l"), {b"flushed": bytes(120)}),
    "large delete_range": (large_range, {b"flushed": bytes(120)}),
    "clear": (lambda db: db.clear(), {}),
    "sync": (lambda db: db.sync(), BEFORE),
    "flush": (lambda db: db.flush(), BEFORE),
    "compact": (lambda db: db.compact(), BEFORE),
    "set_policy": (lambda db: db.set_policy("brb:k=2"), BEFORE),
    "checkpoint": (checkpoint, BEFORE),
    "stats": (lambda db: (db.stats(), db.ledger(), db.refresh()), BEFORE),
    "close": (lambda db: db.close(), BEFORE),
    "with": (with_block, BEFORE),
}

MODES = {
    "awaited": {"background": False},
    "on a thread": {"background": True},
    "synced": {"background": True, "sync": True},
}


class Point(NamedTuple):
    file: str
    line: int
    visit: int = 1


class Hang(BaseException):
    pass


@contextmanager
def watchdog():
    def bark(*_):
        raise Hang

    handler = signal.signal(signal.SIGALRM, bark)
    left = signal.setitimer(signal.ITIMER_REAL, WATCHDOG_SECONDS)
    try:
        # A wait that gives up would hide the fault that made it wait.
        with mock.patch.object(scheduler, "PATIENCE_SECONDS", 10 * WATCHDOG_SECONDS):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *left)
        signal.signal(signal.SIGALRM, handler)


@contextmanager
def tracing(point=None, handler=None):
    """Yields the count of visits to each line, and calls `handler` before the line `point`."""
    visits = Counter()

    def trace(frame, event, _):
        file = frame.f_code.co_filename
        if not file.startswith(PACKAGE) or file.endswith("primitives.py"):  # they have no state
            return None
        if event == "line":
            visits[file, frame.f_lineno] += 1
            if (file, frame.f_lineno, visits[file, frame.f_lineno]) == point:
                handler()
        return trace

    sys.settrace(trace)
    try:
        yield visits
    finally:
        sys.settrace(None)


@contextmanager
def prepared(path, mode):
    with watchdog(), short_merges_are_long(), warnings.catch_warnings(action="ignore"):
        db = lsmkv.open(lay_out(path, {}), "brb:k=1", memtable_bytes=99, **MODES[mode])
        try:
            db[b"flushed"] = BEFORE[b"flushed"]
            db.flush()
            db[b"logged"] = b"2"
            yield db
        finally:
            db._engine.close(flush=False)


def points_of(path, name, mode):
    """The first and the last visit to each line."""
    with prepared(path, mode) as db, tracing() as visits:
        CALLS[name][0](db)
    for (file, line), count in visits.items():
        source = linecache.getline(file, line).strip()
        # A `try` is a no-op, where Python delivers no signal, and which no handler covers in 3.11.
        if source != "try:":
            yield Point(file, line)
        # The line of a `with` comes again just before its exit, where Python delivers no signal.
        if count > 1 and not source.startswith(("with ", "try:")):
            yield Point(file, line, count)


def ctrl_c(path, name, mode, point):
    """It reaches the program, the call took effect whole or not at all, and the store works on."""
    call, after = CALLS[name]
    raised = []

    def handler():
        raised.append(point)
        raise KeyboardInterrupt

    with prepared(path, mode) as db:
        try:
            with tracing(point, handler):
                call(db)
            assert not raised, "the interrupt was swallowed"
        except KeyboardInterrupt:
            pass
        state = BEFORE
        assert read_all(path) in (BEFORE, after)
        if name not in ("close", "with"):
            state = dict(db.scan())
            assert state in (BEFORE, after)
            # The lock is re-entrant for this thread. A daemon lets the watchdog end a hang.
            other = threading.Thread(target=db.put, args=(b"later", b"4"), daemon=True)
            other.start()
            other.join()
            state = dict(db.scan())  # a synced write may have been left for the next to commit
            assert state in (BEFORE | {b"later": b"4"}, after | {b"later": b"4"})
            assert read_all(path) == state
        db.close()
        with lsmkv.open(path, background=False) as db:
            assert dict(db.scan()) == state


def closing_handler(path, name, mode, point):
    """It returns with the lock released, and the call that it interrupted harms no later writer."""
    call, after = CALLS[name]
    added = {}

    def handler():
        db.close()
        with lsmkv.open(path, background=False) as successor:
            assert dict(successor.scan()) in (BEFORE, after)
            successor[b"successor"] = added[b"successor"] = b"5"

    with prepared(path, mode) as db:
        outcomes = [BEFORE, after]
        with suppress(lsmkv.Error), tracing(point, handler):
            call(db)
            outcomes = [after]
        db.close()
        with lsmkv.open(path, background=False) as db:
            assert dict(db.scan()) in [state | added for state in outcomes]


def writing_handler(path, name, mode, point):
    """Its write is refused or kept."""
    call, after = CALLS[name]
    added = {}

    def handler():
        with suppress(lsmkv.Error):
            db[b"handler"] = bytes(99)
            added[b"handler"] = bytes(99)
            db.flush()

    with prepared(path, mode) as db:
        outcomes = [BEFORE, after]
        with suppress(lsmkv.Error), tracing(point, handler):
            call(db)
            outcomes = [after]
        db.close()
        cleared = [{}] if name == "clear" else []
        assert read_all(path) in [*cleared, *(state | added for state in outcomes)]


def trials(path, mode, names=CALLS):
    for name in names:
        for point in points_of(path, name, mode):
            yield name, point


def run_trial(path, interruption, mode, name, point):
    try:
        interruption(path, name, mode, point)
    except BaseException as error:
        error.add_note(f"{interruption.__name__} in {name!r}, {mode}, at {point}")
        raise
