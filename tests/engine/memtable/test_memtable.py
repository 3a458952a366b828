import itertools
import random
import sys
from contextlib import suppress

import pytest

import lsmkv
from lsmkv._engine.disk.manifest import Manifest
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder
from lsmkv._engine.read.reader import Reader
from lsmkv._engine.read.stack import Stack

KEYS = {
    "random": lambda rng: rng.randbytes(rng.randrange(4)),
    "alike in their heads": lambda rng: b"%d/%020d" % (rng.randrange(3), rng.randrange(900)),
    "padded with zeros": lambda rng: b"%d" % rng.randrange(200) + bytes(rng.randrange(12)),
}


def reader_of(memtable, moment=None):
    return Reader(ReadStateHolder(ReadState(memtable, (), Stack(Manifest(""), [])), "it"), moment)


def assert_holds(reader, model):
    live = sorted((key, value) for key, value in model.items() if value is not None)
    assert list(reader.scan()) == live
    assert list(reader.scan(reverse=True)) == live[::-1]
    assert {key: reader.get(key) for key in model} == model


@pytest.mark.parametrize("shape", KEYS)
def test_every_moment_stays_as_it_was(shape):
    rng = random.Random(2)
    memtable, model, moments = Memtable(0), {}, []
    reader = reader_of(memtable)
    for turn in range(1500):
        size = rng.choice([1, 1, 1, 40]) if turn % 10 == 0 else 1
        values = [None, b"", b"%d" % turn, rng.randbytes(2040 + turn % 16)]
        changes = {KEYS[shape](rng): rng.choice(values) for _ in range(size)}
        memtable.update(changes)
        model |= changes
        key = next(iter(changes))
        if model[key] is not None and turn % 500 < 400:
            assert next(reader.scan(key)) == (key, model[key])
        if turn % 300 == 0:
            moments.append((memtable.count(), dict(model)))
    assert_holds(reader, model)
    for moment, state in moments:
        assert_holds(reader_of(memtable, moment), dict.fromkeys(model) | state)
        assert memtable.values_at(moment) == state


@pytest.mark.skipif(lsmkv.compiled, reason="compiled code is not interrupted between lines")
def test_a_batch_that_is_interrupted_at_any_line_shows_all_or_nothing():
    before = {b"%d" % number: b"old" for number in range(14)}
    batch = {b"1": None, b"new": b"new", b"2": b"new"}
    for point in itertools.count():
        memtable = Memtable(0)
        memtable.update(before)
        lines = itertools.count()

        def interrupt(frame, event, _, point=point, lines=lines):
            if "_engine" in frame.f_code.co_filename and next(lines) == point:
                raise KeyboardInterrupt
            return None if "primitives" in frame.f_code.co_filename else interrupt

        finished = False
        with suppress(KeyboardInterrupt):
            sys.settrace(interrupt)
            memtable.update(batch)
            finished = True
        sys.settrace(None)
        shown = before | batch if reader_of(memtable).get(b"new") else before | {b"new": None}
        memtable.put(b"later", b"")
        assert_holds(reader_of(memtable), shown | {b"later": b""})
        if finished:
            break
    assert point > 100
