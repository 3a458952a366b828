"""The key names and shares are the output of YCSB's own generators, from 4,000,000 draws."""

import numpy as np
import pytest

from workloads import workload
from workloads._ycsb.distributions import Requests, lengths, scrambled_zipfian, zeta, zipf
from workloads._ycsb.operations import key_names

DRAWS = 400_000
KEYS = {
    0: b"user6284781860667377211",
    1: b"user8517097267634966620",
    2: b"user1820151046732198393",
    999: b"user2071219101098386137",
    123456: b"user6192148097294465718",
    4294967296: b"user634246865027890484",
}
ZIPFIAN = {
    1000: {211: 0.0386, 620: 0.0202, 393: 0.0164, 802: 0.0121, 769: 0.0096},
    100_000: {77211: 0.0376, 66620: 0.019, 98393: 0.0155, 87802: 0.0109, 16769: 0.0084},
}
LATEST = {
    1000: {999: 0.1293, 998: 0.065, 997: 0.0512, 996: 0.0364, 995: 0.0284},
    100_000: {99999: 0.078, 99998: 0.0394, 99997: 0.0313, 99996: 0.0223, 99995: 0.0173},
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def shares(numbers, items=0):
    return np.bincount(numbers, minlength=items) / len(numbers)


def hottest(numbers):
    of = shares(numbers)
    return {int(number): of[number] for number in np.argsort(of)[-5:]}


def requests(rng, distribution, draws=DRAWS, **properties):
    w = workload("c", requestdistribution=distribution, **properties)
    return Requests(w, rng).choose(np.full(draws, w.recordcount - 1))


def test_key_names():
    assert key_names(workload("a"), np.array(list(KEYS))) == list(KEYS.values())
    ordered = workload("a", insertorder="ordered", zeropadding=4)
    assert key_names(ordered, np.array([5, 123456])) == [b"user0005", b"user123456"]
    padded = workload("a", zeropadding=20)
    assert key_names(padded, np.array([0])) == [b"user06284781860667377211"]


def test_zeta():
    assert zeta(10**10) == pytest.approx(26.46902820178302)  # the constant in YCSB
    assert zeta(20) == pytest.approx(sum(i**-0.99 for i in range(1, 21)))


@pytest.mark.parametrize("items", ZIPFIAN)
def test_zipfian_and_latest_match_ycsb(rng, items):
    assert hottest(scrambled_zipfian(rng, items, DRAWS)) == pytest.approx(ZIPFIAN[items], rel=0.05)
    latest = requests(rng, "latest", recordcount=items)
    assert hottest(latest) == pytest.approx(LATEST[items], rel=0.05)


def test_zipfian_requests_hash_onto_one_number_more_than_there_are_records(rng):
    of = shares(requests(rng, "zipfian"))
    assert (len(of), of.argmax()) == (1000, 6284781860667377211 % 1001)


@pytest.mark.parametrize("constant", [0, 0.5, 0.99, 1, 2.5])
def test_zipf_is_exact(rng, constant):
    law = np.arange(1.0, 21) ** -constant
    assert shares(zipf(rng, 20, constant, DRAWS), 20) == pytest.approx(law / law.sum(), abs=0.002)


def test_hotspot(rng):
    of = shares(requests(rng, "hotspot", hotspotdatafraction=0.1, hotspotopnfraction=0.7))
    assert of[:100] == pytest.approx(0.7 / 100, rel=0.1)
    assert of[100:].sum() == pytest.approx(0.3, abs=0.005)


def test_exponential_equals_drawing_again_past_the_oldest_record(rng):
    ages = (-np.log(rng.random(DRAWS)) / (-np.log(1 - 0.95) / (20 * 0.8571428571))).astype(int)
    expected = shares(19 - ages[ages < 20])
    actual = shares(requests(rng, "exponential", recordcount=20))
    assert actual == pytest.approx(expected, abs=0.003)


def test_sequential_wraps_and_continues(rng):
    w = workload("c", requestdistribution="sequential", insertstart=10, insertcount=3)
    choose = Requests(w, rng).choose
    assert [*choose(np.zeros(4, int)), *choose(np.zeros(2, int))] == [10, 11, 12, 10, 11, 12]


@pytest.mark.parametrize("distribution", ["uniform", "zipfian", "hotspot", "zipf"])
def test_requests_cover_the_loaded_records_only(rng, distribution):
    drawn = requests(rng, distribution, 20_000, insertstart=30, insertcount=20)
    assert set(drawn) == set(range(30, 50))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("records", [1, 2, 3, 10**15])
@pytest.mark.parametrize("distribution", ["zipfian", "latest", "hotspot", "exponential", "zipf"])
def test_extreme_record_counts(rng, distribution, records):
    drawn = requests(rng, distribution, 1000, recordcount=records)
    assert 0 <= drawn.min() <= drawn.max() < records


@pytest.mark.parametrize(("distribution", "shortest"), [("uniform", 0.25), ("zipfian", 0.477)])
def test_lengths(rng, distribution, shortest):
    drawn = lengths(rng, distribution, 3, 6, 50_000)
    assert set(drawn) == {3, 4, 5, 6}
    assert shares(drawn)[3] == pytest.approx(shortest, abs=0.01)
