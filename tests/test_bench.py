"""The benchmark's own choices: a peer's better setting, the losses, and the highest rate."""

from contextlib import closing

import pytest

from bench.store import rates
from bench.store.page import Page
from bench.store.stores import LONG_READS, buffer_bytes, open_store


def page(capsys, case, labels, **figures):
    rows = [
        {
            "case": case,
            "variant": "9 records",
            "store": store.replace("_", ":"),
            "figures": dict(zip(labels, own, strict=True)),
        }
        for store, own in figures.items()
    ]
    Page(rows).print()
    return capsys.readouterr().out


def test_each_figure_is_from_the_peers_better_setting_and_losses_are_listed(capsys):
    labels = "seconds in all", "puts in the worst second"
    text = page(capsys, "load", labels, lsmkv=(5, 10), rocksdict_16=(9, 30), rocksdict_64=(7, 20))
    tables, losses = text.split("## Where we lose")
    assert "| Seconds in all | 5 | 7 (64 MiB) |" in tables and "Seconds" not in losses
    assert "| Puts in the worst second | 10 | 30 (16 MiB) |" in tables
    assert "worst second | 10 | 30 | rocksdict, 16 MiB |" in losses


def test_a_ratio_is_over_the_fastest_setting(capsys):
    peers = {"plyvel_16": [8], "plyvel_64": [6], "rocksdict_64": [7], "lmdb": [5], "lmdb_long": [3]}
    text = page(capsys, "headline", ["hit, µs"], lsmkv=[2], **peers)
    assert "| Hit | 3× | 3× | plyvel, 64 MiB | 1.5× | 1.5× | LMDB, long reads |" in text


def test_a_setting_names_the_buffer_and_rocksdb_has_its_default_otherwise():
    mebibytes = {"rocksdict:16": 16, "plyvel:64": 64, "rocksdict": 64, "lsmkv/brb:k=3": 16}
    assert {store: buffer_bytes(store) >> 20 for store in mebibytes} == mebibytes


def test_lmdbs_long_reads_see_every_write(tmp_path):
    with closing(open_store(LONG_READS, tmp_path)) as store:
        assert store.get(b"a") is None
        store.put(b"a", b"1")
        assert store.get(b"a") == b"1"
        store.put_many([(b"b", b"2")])
        assert store.scan(b"b", None, limit=9) == [(b"b", b"2")]
        store.delete(b"a")
        assert store.get(b"a") is None


@pytest.mark.parametrize("capacity", [1, 20_000, 99_000, 125_000, 10**6])
def test_bisection_finds_the_rates_on_either_side_of_a_capacity(capacity):
    passed, failed = rates.bisect(lambda rate: {"target": rate, "passed": rate <= capacity})
    within = [rate for rate in rates.RATES if rate <= capacity]
    assert (passed and passed["target"]) == max(within, default=None)
    assert (failed and failed["target"]) == min(rates.RATES[len(within) :], default=None)
