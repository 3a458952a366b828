from collections import Counter

import compaction
from lsmkv.lab.validation.prediction import Prediction


def test_a_run_worked_out_by_hand():
    prediction = Prediction(compaction.policy("binomial:k=2"), memtable_bytes=1000)
    flushes = [{b"a": b"1234", b"b": b"12"}, {b"c": b"1"}, {b"a": None}, {b"c": b"123"}]
    for flush in flushes:
        for key, value in flush.items():
            prediction.write(key, value)
        prediction.get(key, value)  # the memtable answers this one
        prediction.flush()
        for key in (b"b", b"absent"):
            prediction.get(key, None)
    steps = prediction.steps
    assert [step.sizes for step in steps] == [(8,), (10,), (10, 1), (10, 5)]
    assert [step.merged_bytes for step in steps] == [8, 10, 1, 5]
    assert steps[-1].served == Counter(reads=2, probes=4, hits=1, hit_probes=2)
    prediction.write(b"d", b"")
    prediction.flush()
    last = steps[-1]
    assert (last.sizes, last.merged_bytes, last.dropped_bytes) == ((8,), 16, 8)
    assert prediction.live_bytes() == 8
