"""`read_cost="measured"`."""

import math
import random
from unittest import mock

import pytest

import compaction
import lsmkv
from lsmkv._engine.accounting.read_weight import ReadWeight


@pytest.mark.parametrize("background", [False, True])
def test_the_ledger_keeps_the_weights_that_replay_the_run(path, background):
    rng = random.Random(0)
    options = {"memtable_bytes": 5000, "background": background, "read_cost": "measured"}
    with lsmkv.open(path, "adaptive", **options) as db:
        for number in range(1500):
            db[rng.randbytes(12)] = bytes(88)
            for _ in range(3):
                db.get(b"absent") if number < 700 else next(db.scan(b""))
        db.flush()
        steps = db.ledger()
    assert all(step.read_cost_measured for step in steps)
    weights = [step.read_weight for step in steps]
    assert len(set(weights)) > 10
    run = compaction.simulate(compaction.policy("adaptive"), [s.length for s in steps], weights)
    assert [step.depth for step in steps] == run.depths
    assert [step.merged_bytes for step in steps] == run.merge_costs


@pytest.mark.parametrize("read", ["get", "scan"])
def test_reads_alone_earn_a_step(path, read):
    with lsmkv.open(path, "bigtable:k=50") as db:
        for number in range(8):
            db.update({b"%d" % number: bytes(100), b"z%d" % number: b""})
            db.flush()
    options = {"memtable_bytes": 1000, "background": False, "read_cost": "measured"}
    with lsmkv.open(path, "adaptive", **options) as db:
        for _ in range(200_000):
            getattr(db, read)(b"absent")
            if db._holder.current().stack.manifest.step > 8:
                break
        [step] = db.ledger()[8:]
    assert step.kind == "reads" and step.read_weight >= 1000 / 7


def test_a_deep_stack_earns_its_step_sooner(tmp_path):
    def nanoseconds_for_a_step(depth):
        with lsmkv.open(tmp_path / str(depth), "bigtable:k=50") as db:
            for number in range(depth):
                db[b"%d" % number] = b"value"
                db.flush()
        with lsmkv.open(tmp_path / str(depth), "adaptive", read_cost="measured") as db:
            return db._holder.current().stack.counters.clock.step_due

    assert nanoseconds_for_a_step(2) == pytest.approx(8 * nanoseconds_for_a_step(9), rel=0.001)


def test_a_weight_is_the_merging_that_fits_in_the_time_of_the_probes():
    weight = ReadWeight(mock.Mock(total_reads=lambda: 100), "measured", 0)
    for _ in range(50):
        weight.note_merge(10**9, 4.0)  # 4 ns per byte
        weight.note_merge(10**3, 0.01)  # mostly the fixed cost of a step
    weight.clock.nanoseconds = 80_000
    assert weight.read()[:2] == pytest.approx((20_000, 200), rel=0.001)
    assert weight.reaches(19_000) and not weight.reaches(21_000) and not weight.reaches(math.inf)
    weight.mark_shown(weight.read())
    assert weight.read().weight == 0
