import random

import pytest

import compaction
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.forecast import as_it_ran
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.hits import Hits
from tests.lab.stores import forecast, open_store

KEYS = 1500


def skewed(draw, keys):
    return int(keys * draw.random() ** 3)


# How to pick the key to read, and the share of writes that insert, with the rest skewed.
READERS = {
    "any key": (lambda draw, keys: draw.randrange(keys), 0),
    "the keys being written": (skewed, 0),
    "the latest keys": (lambda draw, keys: keys - int(keys ** draw.random()), 1),
}


def real_run(folder, spec, reader, inserts):
    draw, keys = random.Random(0), KEYS
    with open_store(folder / spec.replace(":", "_"), spec, memtable_bytes=8192) as store:
        store.update((b"%d" % key, bytes(60)) for key in range(keys))
        for _ in range(2500):
            key = keys if draw.random() < inserts else skewed(draw, keys)
            keys = max(keys, key + 1)
            if draw.random() < 0.2 and not inserts:
                store.delete(b"%d" % key)
            else:
                store.put(b"%d" % key, bytes(60))
            for _ in range(3):
                store.get(b"%d" % reader(draw, keys))
        store.flush()
        return store.ledger(), sketches_of(store)


@pytest.mark.parametrize("habit", READERS.values(), ids=READERS)
def test_the_hits_and_their_probes_are_within_five_percent_of_a_real_run(tmp_path, habit):
    history = History(*real_run(tmp_path, "auto:k=4", *habit))
    hits = Hits(history)
    for spec in "bigtable:k=2", "tiering":
        steps, _ = real_run(tmp_path, spec, *habit)
        predicted = hits.under(forecast(history, compaction.policy(spec), 0))
        real = [sum(step.hits for step in steps), sum(step.hit_probes for step in steps)]
        assert predicted[:2] == pytest.approx(real, rel=0.05)
    # Neither the store's own probes nor the model's k files would have passed for tiering's.
    assert real[1] != pytest.approx(hits.under(as_it_ran(history)).probes, rel=0.05)
    assert real[1] != pytest.approx(predicted.depths, rel=0.05)


def test_hits_in_the_files_from_before_the_history_are_placed_there(tmp_path):
    habit = READERS["the keys being written"]
    steps, sketches = real_run(tmp_path, "auto:k=4", *habit)
    history = History(steps[9:], sketches)
    policy, hits = compaction.policy("auto:k=99"), Hits(history)
    predicted = hits.under(forecast(history, policy, 0))
    real, _ = real_run(tmp_path, policy.spec, *habit)
    # The first ten flushes stand as one file, so a hit counts only one probe among them.
    older = sum(step.hit_probes for step in real[10:])
    assert 0.6 * older < predicted.probes < older
    assert hits.under(as_it_ran(history)).probes == sum(step.hit_probes for step in steps[10:])
