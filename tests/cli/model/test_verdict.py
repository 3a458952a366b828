"""The printed table and verdict of `compare`, against the figures of the worked example."""

import dataclasses

import pytest

import compaction
import lsmkv
from lsmkv.lab.validation import accounts, comparison
from tests.cli.model import worked_example
from tests.cli.running import run


@pytest.fixture
def compare(monkeypatch, folder):
    monkeypatch.setattr(comparison, "paused_compaction_checks", list)  # it prints no figure

    def compare(*bounds):
        policies = [f"--policy=bigtable:k={k}" for k in bounds]
        result = run("compare", *worked_example.arguments(folder), *policies)
        last_check = result.out.decode().rpartition(" steps)\n")[2]
        rows = [" ".join(row[1:]) for row in worked_example.table_rows(result, "bigtable")]
        return result.code, rows, " ".join(last_check.split())

    return compare


def test_each_column_has_its_own_run_and_the_verdict_follows_from_them(compare, monkeypatch):
    def with_another_k(job, new_policy, progress, honest=comparison.examine_workload):
        """Gives the default stores known figures that are not the prediction's."""
        spec = f"bigtable:k={({1: 3, 2: 1})[new_policy().k]}"
        found = honest(job, lambda: compaction.policy(spec), progress)
        totals = dataclasses.replace(found.totals, probes=0, predicted_merged_bytes=0)
        return found._replace(totals=totals)  # the table must take neither of those

    monkeypatch.setattr(comparison, "examine_workload", with_another_k)
    code, rows, verdict = compare(1, 2)
    # kB and then probes, each predicted, synchronous and default; then the ratio to the optimum.
    assert rows == ["28.0 28.0 12.0 1.00 1.00 1.67 1.00×", "15.0 15.0 28.0 1.89 1.89 1.00 1.07×"]
    assert code == 0 and verdict.startswith(
        "Yes, exactly, for a store that waits for its merges. The default store differs from the "
        "prediction by up to +87% in bytes merged (bigtable:k=2) and +67% in files probed "
        "(bigtable:k=1). In the synchronous runs, bigtable:k=2 merged the least, 46% less than "
        "bigtable:k=1, and probed 1.89 files per read against 1.00."
    )


def test_a_default_store_under_the_prediction_is_quoted_too(compare, monkeypatch):
    def deeper(job, _, progress, honest=comparison.examine_workload):
        return honest(job, lambda: compaction.policy("bigtable:k=3"), progress)

    monkeypatch.setattr(comparison, "examine_workload", deeper)
    _, _, verdict = compare(2, 3)
    assert "−20% in bytes merged (bigtable:k=2) and −12% in files probed (bigtable:k=2)" in verdict


def test_a_default_store_that_matches_is_said_to(compare):
    _, rows, verdict = compare(3)
    assert rows == ["12.0 12.0 12.0 1.67 1.67 1.67 1.09×"]
    assert "The default store matches the prediction in bytes merged and files probed." in verdict
    assert "the least" not in verdict


def test_policies_that_share_first_place_are_both_named(compare):
    _, _, verdict = compare(1, 7, 8)  # the last two never merge: 7 kB
    assert "bigtable:k=7 and bigtable:k=8 merged the least, 75% less than bigtable:k=1." in verdict


def test_the_predicted_columns_do_not_come_from_the_engine(compare, monkeypatch):
    def doubled(store, honest=lsmkv.Store.ledger):
        steps = honest(store)
        return [s._replace(merged_bytes=2 * s.merged_bytes, probes=2 * s.probes) for s in steps]

    monkeypatch.setattr(lsmkv.Store, "ledger", doubled)
    code, rows, _ = compare(2)
    assert (code, rows) == (1, ["15.0 30.0 30.0 1.89 3.78 3.78 1.07×"])


@pytest.mark.parametrize("total", ["merged_bytes", "probes", "reads"])
def test_a_wrong_total_of_right_steps_fails(compare, monkeypatch, total):
    def halved(run, honest=accounts.predicted_totals):
        totals = honest(run)
        return dataclasses.replace(totals, **{total: getattr(totals, total) // 2})

    monkeypatch.setattr(accounts, "predicted_totals", halved)
    code, _, verdict = compare(2)
    assert code == 1 and "No. " in verdict and "the total" in verdict
