"""Ctrl-C and signal handlers, at each point where Python would look for a signal.

Run as plain Python, this reaches inside the hot modules too.
"""

import itertools
import sys
import warnings
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import pytest

import lsmkv
from tests.safety.simulation import lazy_thread
from tests.safety.stores import image_of, lay_out, read_all

PACKAGE = str(Path(lsmkv.__file__).parent)
BEFORE = {b"flushed": b"1", b"logged": b"2"}


def batch(db):
    with db.batch() as writes:
        writes.put(b"new", b"3")
        writes.delete(b"flushed")


# Each call, and what the store holds after it.
CALLS = {
    "put": (lambda db: db.put(b"new", b"3"), BEFORE | {b"new": b"3"}),
    "put that fills": (lambda db: db.put(b"new", bytes(99)), BEFORE | {b"new": bytes(99)}),
    "batch": (batch, {b"logged": b"2", b"new": b"3"}),
    "scan": (lambda db: list(db.scan()), BEFORE),
    "compact": (lambda db: db.compact(), BEFORE),
    "clear": (lambda db: db.clear(), {}),
    "set_policy": (lambda db: db.set_policy("brb:k=2"), BEFORE),
    "close": (lambda db: db.close(), BEFORE),
}


@contextmanager
def signal_at(point, handler):
    """Call `handler` at the package's `point`-th function entry or return from C."""
    count = itertools.count()
    fired = []

    def profile(frame, event, _):
        if event not in ("call", "c_return") or not frame.f_code.co_filename.startswith(PACKAGE):
            return
        # Python drops an exception from a finalizer, and the primitives change no state.
        if frame.f_code.co_name in ("__del__", "close") and "files" in frame.f_code.co_filename:
            return
        if "primitives" not in frame.f_code.co_filename and next(count) == point:
            fired.append(point)
            handler()

    sys.setprofile(profile)
    try:
        yield fired
    finally:
        sys.setprofile(None)


def points(name):
    """Every point of a short call, and a sample of a long one's."""
    stride = 1 if name in ("put", "batch") else 5 if lsmkv.compiled else 3
    return itertools.count(0, stride)


def prepared(path, background):
    db = lsmkv.open(lay_out(path, {}), "brb:k=1", memtable_bytes=99, background=background)
    db[b"flushed"] = b"1"
    db.flush()
    db[b"logged"] = b"2"
    return db


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("background", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_leaves_the_store_usable(path, name, background):
    if name == "scan" and lsmkv.compiled:
        pytest.skip("a compiled scan makes no call that could be interrupted here")
    call, after = CALLS[name]
    for point in points(name):
        with (
            lazy_thread() if background else nullcontext(),
            warnings.catch_warnings(action="ignore"),
        ):
            db = prepared(path, background)
            with suppress(KeyboardInterrupt), signal_at(point, ctrl_c) as fired:
                call(db)
            killed = path.with_name("killed")
            assert read_all(lay_out(killed, image_of(path))) in (BEFORE, after)
            state = BEFORE
            if name != "close":
                state = dict(db.scan())
                assert state in (BEFORE, after)
                db[b"later"] = state[b"later"] = b"4"
                assert read_all(lay_out(killed, image_of(path))) == state
            db.close()
            with lsmkv.open(path, background=False) as db:
                assert dict(db.scan()) == state
        if not fired:
            break
    assert point > 0


@pytest.mark.parametrize("action", ["write and flush", "close"])
@pytest.mark.parametrize("name", ["put that fills", "compact"])
def test_a_handler_that_uses_the_store_loses_nothing(path, name, action):
    call, after = CALLS[name]
    acknowledged = {}

    def handler():
        with suppress(lsmkv.Error):
            if action == "close":
                db.close()
            db[b"handler"] = bytes(99)
            acknowledged[b"handler"] = bytes(99)
            db.flush()

    for point in points(name):
        acknowledged.clear()
        db = prepared(path, background=False)
        outcomes = [BEFORE, after]
        with suppress(lsmkv.Error), signal_at(point, handler) as fired:
            call(db)
            outcomes = [after]
        db.close()
        assert read_all(path) in [state | acknowledged for state in outcomes], point
        if not fired:
            break
    assert point > 0
