import pytest
from rich.console import Console

import compaction
import lsmkv
from lsmkv.cli.load_tests.ycsb_tables import _cost_table
from lsmkv.lab.ledger_costs import costs_between, total

SPEC = "bigtable:k=2"


def flush(db, *keys):
    """Each record is 10 bytes long."""
    for key in keys:
        db.put(key, bytes(9))
    db.flush()


def test_a_stretch_is_charged_its_own_steps_and_reads(tmp_path):
    with lsmkv.open(tmp_path, SPEC) as db:
        flush(db, b"a", b"b", b"c")
        db.get(b"a")
        before = db.ledger()
        db.get(b"b")  # one file
        flush(db, b"d")
        db.get(b"d")  # the first of two
        db.get(b"z")  # both
        flush(db, b"d")  # merges with the older d
        costs = costs_between(before, db.ledger(), compaction.policy(SPEC))
    assert costs.pop("file_bytes") > 20
    assert costs == {
        "flushes": 2,
        "flushed_bytes": 20,
        "merged_bytes": 30,
        "dropped_bytes": 10,
        "unchosen_bytes": 0,
        "staged_bytes": 0,
        "extra_probes": 0,
        "reads": 3,
        "probes": 4,
        "real_probes": 4,
        "most_files": 2,
        "read_depths": 5,
        "model_merged_bytes": 30,
        "model_probes": 5,
        "model_most_files": 2,
    }


def test_the_model_is_simulated_and_not_copied_from_the_ledger(tmp_path):
    policy = compaction.policy("bigtable:k=1")
    with lsmkv.open(tmp_path, policy) as db:
        for _ in range(3):
            flush(db, b"a")
        costs = costs_between([], db.ledger(), policy)
    assert (costs["merged_bytes"], costs["model_merged_bytes"]) == (10 + 20 + 20, 10 + 20 + 30)


def test_there_is_no_model_for_a_history_that_it_cannot_describe(tmp_path):
    def model(steps, spec=SPEC):
        return costs_between([], steps, compaction.policy(spec))["model_merged_bytes"]

    with lsmkv.open(tmp_path, SPEC) as db:
        flush(db, b"a")
        flush(db, b"b")
        assert model(db.ledger()) == 20
        assert model(db.ledger()[1:]) is model(db.ledger(), "brb:k=2") is None
        db.compact()
        assert model(db.ledger()) is None


@pytest.mark.parametrize("kind", ["space", "no_room", "abandoned"])
def test_what_the_policy_did_not_ask_for_is_counted_apart(tmp_path, capsys, kind):
    with lsmkv.open(tmp_path, SPEC) as db:
        flush(db, b"a")
        db.get(b"a")
        flush(db, b"b")
        first, second = db.ledger()
    before = [first._replace(reads=0, probes=0, extra_probes=2, staged_bytes=900)]
    after = [
        first._replace(extra_probes=5, staged_bytes=900),
        second._replace(kind=kind, extra_probes=4, staged_bytes=77, tables=9),
    ]
    costs = costs_between(before, after, compaction.policy(SPEC))
    assert (costs["flushes"], costs["merged_bytes"], costs["probes"]) == (1, 10, 1)
    assert costs["model_merged_bytes"] is None
    Console(width=80).print(_cost_table(costs))
    table = " ".join(capsys.readouterr().out.split())
    assert "policy's choice 10 bytes staged for long merges 77" in table
    assert "per read 8.00 extra probes, of files still being merged 7.00" in table
    assert "most files at once 9" in table


def test_total():
    parts = [{"a": 1, "b": 2, "most_files": 5}, {"a": 3, "b": None, "most_files": 4}]
    assert total(parts) == {"a": 4, "b": None, "most_files": 5}
