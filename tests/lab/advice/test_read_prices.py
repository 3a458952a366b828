import pytest

import compaction
import lsmkv
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.read_prices import price_used
from lsmkv.lab.advice.recommendation import advise
from tests.lab.stores import churn, open_store


class Measured(lsmkv.Step):
    read_cost_measured = True


class NeverMerge(compaction.Policy):
    read_aware = True

    def choose(self, sizes, read_weight):
        return len(sizes) - 1, len(sizes)


def test_measured_prices_stay_with_their_reads_and_the_advice_keeps_the_setting(
    tmp_path, monkeypatch
):
    with open_store(tmp_path, "doubling", read_cost=10) as store:
        churn(store, writes=600, keys=3000, reads=1)
    with open_store(tmp_path, "doubling", read_cost=90) as store:
        churn(store, writes=600, keys=3000, reads=1)
        steps = list(map(Measured._make, store.ledger()))
        monkeypatch.setattr(lsmkv.Store, "ledger", lambda _: steps)
        history = History(steps, sketches_of(store))
        policies = {"adaptive": compaction.policy("adaptive")}
        report = advise(store, NeverMerge(), policies, None, open_choice=False, own_optima=False)
    price = price_used(steps)
    assert price == (pytest.approx(50, rel=0.1), "measured")
    prices = price.after_each_flush(history)
    assert (prices[2], prices[-3]) == (10, 90)
    assert report.recommendation.code.endswith('policy="adaptive", read_cost="measured")')
