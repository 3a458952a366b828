import csv
import io
import json
import os
import random
import re
import shutil

import pytest

import compaction
import lsmkv
from lsmkv.lab.advice import replays
from tests.cli.running import run
from tests.lab.stores import churn, merged_bytes, open_store


class Everything(compaction.Policy):
    spec = "=everything\x1b[2J"

    def choose(self, sizes, read_weight):
        return 0, len(sizes)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A store that stays open for writing, under a policy that suits it badly."""
    with open_store(tmp_path_factory.mktemp("live"), "exploring:k=3") as store:
        churn(store, writes=3000, keys=5000, reads=1)
        yield store


def advise(folder, *arguments):
    result = run("advise", folder, *arguments, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)


def test_the_recommended_line_of_code_saves_what_was_promised(live, tmp_path):
    written = live.stats()["written_bytes"]
    recommendation = advise(live.path)["recommendation"]
    assert live.stats()["written_bytes"] == written
    with open_store(tmp_path, live.policy) as db:
        exec(recommendation["code"], {"db": db})
        churn(db, writes=3000, keys=5000, reads=1)
        assert max(step.depth for step in db.ledger()) == 3
        saving = 1 - merged_bytes(db.ledger()) / merged_bytes(live.ledger())
    assert recommendation["saving"] == pytest.approx(saving)
    assert saving > 0.05


@pytest.mark.parametrize(
    ("spec", "is_poor"),
    [("auto:k=6", True), ("tiering", True), ("adaptive", True), ("exploring:k=5", False)],
)
def test_the_advice_keeps_to_a_max_files_that_overrules_the_policy(tmp_path, spec, is_poor):
    def real_run(folder, policy):
        with open_store(tmp_path / folder, policy, max_files=3, read_cost=5) as store:
            churn(store, writes=3000, keys=10**6, reads=1)
            return store.ledger()

    steps = real_run("own", spec)
    assert any(step.kind == "max_files" for step in steps)
    report = advise(tmp_path / "own")
    assert report["current"]["merged_bytes"] == merged_bytes(steps)
    assert max(row["max_depth"] for row in report["policies"]) == 3
    assert report["trade_off"][-1]["max_depth"] > 3
    assert "max_files=3" in report["notes"][0] and "leave out" not in " ".join(report["notes"])
    advice = report["recommendation"]
    saving = 1 - merged_bytes(real_run("advised", advice["policy"])) / merged_bytes(steps)
    assert advice["saving"] == pytest.approx(saving, abs=0.01)
    assert (saving > 0.1) == is_poor


def test_a_max_files_that_was_raised_no_longer_binds_the_advice(tmp_path):
    for max_files in 2, None:
        with open_store(tmp_path, "auto:k=4", max_files=max_files) as store:
            churn(store, keys=10**6)
    report = advise(tmp_path)
    assert report["aim"].endswith("depth of 4") and report["current"]["max_depth"] == 4
    assert "in place of its policy" in " ".join(report["notes"])


def test_one_recent_large_merge_does_not_decide(tmp_path):
    draw = random.Random(0)

    def go_on(folder, spec, flushes):
        with open_store(tmp_path / folder, spec, memtable_bytes=1 << 20) as store:
            for _ in range(flushes):
                store.update({draw.randbytes(8): b"" for _ in range(5)})
                store.flush()
            return merged_bytes(store.ledger()[-flushes:])

    go_on("kept", "auto:k=3", 20)  # It merges everything at the 20th flush.
    report = advise(tmp_path / "kept", "--policy", "bigtable:k=3")
    assert report["policies"][0]["cost"] < 0.95 * report["current"]["cost"]
    assert report["recommendation"]["policy"] == "auto:k=3"
    shutil.copytree(tmp_path / "kept", tmp_path / "switched")
    assert go_on("kept", "auto:k=3", 20) < go_on("switched", "bigtable:k=3", 20)


def test_the_peak_is_what_the_tables_take_on_disk(tmp_path, monkeypatch):
    def run(spec):
        with open_store(tmp_path / spec, spec, memtable_bytes=1 << 18) as store:
            store.update((b"%d" % (number % 130), bytes(20_000)) for number in range(200))

    def unlink(*arguments, real=os.unlink, **options):
        on_disk.append(sum(table.stat().st_size for table in tmp_path.glob("auto*/table-*")))
        real(*arguments, **options)

    run("brb:k=5")
    on_disk = []
    monkeypatch.setattr(os, "unlink", unlink)
    run("auto:k=2")
    (row,) = advise(tmp_path / "brb:k=5", "--policy", "auto:k=2")["policies"]
    assert row["peak_bytes"] == pytest.approx(max(on_disk), rel=0.03)


def test_the_measured_row_has_the_files_that_were_still_being_merged(live, monkeypatch):
    steps = [
        step._replace(tables=step.depth + 2, extra_probes=step.reads) for step in live.ledger()
    ]
    monkeypatch.setattr(lsmkv.Store, "ledger", lambda _: steps)
    text = run("advise", live.path, "--policy", "auto:k=3").out.decode()
    real, model = (re.findall(r"\S+", row) for row in re.findall(r"(?:measured|model)\)(.*)", text))
    reads = sum(step.reads for step in steps)
    assert (real[3], model[3]) == ("5", "3")
    assert float(real[5]) == pytest.approx(sum(step.probes for step in steps) / reads + 1, abs=0.01)
    assert float(real[5]) - float(model[5]) == pytest.approx(1)
    assert "Estimates" in text and "auto:k=10" in text and 'db.set_policy("' in text
    assert f"{reads:,} extra probes" in " ".join(text.split())
    last = json.loads(run("ledger", live.path, "--json").out)[-2]
    assert last["real_probes"] == last["probes"] + last["reads_served"] > last["probes"]


def test_policies_are_listed_as_given_and_a_deeper_one_is_not_recommended(live):
    report = advise(live.path, "--policy", "brb: k=9", "--policy", "exploring:k=3")
    deeper, same = report["policies"]
    assert (deeper["policy"], same["policy"]) == ("brb: k=9", "exploring:k=3")
    assert deeper["merged_bytes"] < same["merged_bytes"] == merged_bytes(live.ledger())
    assert report["recommendation"]["reason"].startswith("Keep exploring:k=3")
    assert report["notes"] == []
    assert report["recommendation"]["code"] == ""
    text = run("advise", live.path, "--policy", "exploring:k=3").out.decode()
    assert "Keep exploring:k=3" in text and "db" not in text.partition("Keep")[2]


def test_a_named_policy_takes_the_stores_bound(tmp_path):
    def real_run(spec):
        with open_store(tmp_path / spec.replace(":", "-"), spec) as store:
            churn(store, writes=3000, keys=10**6)
            return store.path, merged_bytes(store.ledger())

    path, _ = real_run("bigtable:k=2")
    report = advise(path, "--policy", "auto")
    (row,) = report["policies"]
    assert (row["policy"], row["spec"]) == ("auto", "auto:k=2")
    assert row["merged_bytes"] == pytest.approx(real_run("auto:k=2")[1], rel=0.01)
    assert report["recommendation"]["reason"].startswith("Use auto:k=2:")
    assert report["recommendation"]["code"] == 'db.set_policy("auto:k=2")'


@pytest.mark.parametrize("aim", [[], ["--read-cost", "100"]])
def test_one_optimum_serves_the_whole_column(live, aim):
    report = advise(live.path, *aim)
    rows = report["policies"] + report["trade_off"]
    assert {"leveling:t=4", "tiering:t=4", "lazy-leveling:t=4"} < {row["policy"] for row in rows}
    rated = [row for row in rows if row["aim_ratio"]]
    assert rated == [row for row in rows if aim or row["max_depth"] <= 3]
    price = 100 if aim else 0
    optima = [
        (row["merged_bytes"] + price * row["read_depths"]) / row["aim_ratio"] for row in rated
    ]
    assert optima == pytest.approx([optima[0]] * len(rated))
    assert min(row["aim_ratio"] for row in rated) >= 1


def test_the_time_saved_comes_from_the_ledgers_seconds(live, monkeypatch):
    def timed(step):
        return step._replace(seconds=0.01 + step.merged_bytes / 1e6, reads=0, hits=0)

    steps = list(map(timed, live.ledger()))
    monkeypatch.setattr(lsmkv.Store, "ledger", lambda _: steps)
    report = advise(live.path, "--policy", "auto:k=3")
    spared = merged_bytes(steps) - report["policies"][0]["merged_bytes"]
    assert report["recommendation"]["seconds_saved"] == pytest.approx(spared / 1e6)


@pytest.fixture(scope="module")
def read_aware(tmp_path_factory):
    """Its reads are far cheaper than it was told, and a command then opened it only to write."""
    folder = tmp_path_factory.mktemp("read_aware")
    with open_store(folder, "doubling", read_cost=777) as store:
        churn(store, writes=400, keys=3000)
        churn(store, writes=200, keys=3000, reads=3)
        churn(store, writes=30)
    with lsmkv.open(folder) as store:
        store.put(b"key", b"value")
    return folder


def test_the_advice_keeps_the_read_cost_that_the_store_used(read_aware):
    report = advise(read_aware)
    assert (report["read_cost"], report["read_cost_source"]) == (777, "recorded")
    assert report["recommendation"]["code"].endswith("read_cost=777)")


def test_a_new_read_cost_for_the_same_policy_is_a_change(read_aware):
    advice = advise(read_aware, "--policy", "doubling", "--read-cost", "0.5")["recommendation"]
    assert advice["code"] == 'db = lsmkv.open(path, policy="doubling", read_cost=0.5)'


def test_a_read_cost_that_was_not_recorded_is_called_an_assumption(read_aware, monkeypatch):
    with lsmkv.open(read_aware, read_only=True) as store:
        steps = [step._replace(read_cost=None) for step in store.ledger()]
    monkeypatch.setattr(lsmkv.Store, "ledger", lambda _: steps)
    report = advise(read_aware)
    assert (report["read_cost"], report["read_cost_source"]) == (780, "assumed")
    assert "an assumed 780" in report["recommendation"]["reason"]
    assert report["recommendation"]["code"].startswith("db.set_policy(")
    assert "does not record" in " ".join(report["notes"])


def test_dearer_reads_call_for_fewer_files(live):
    def depth(read_cost):
        report = advise(live.path, "--read-cost", read_cost)
        rows = {row["policy"]: row for row in report["policies"] + report["trade_off"]}
        return rows[report["recommendation"]["policy"]]["mean_depth"]

    assert depth(100_000) < 2 < 5 < depth(1)


def test_a_long_history_is_set_against_the_optimum_of_its_end(live, monkeypatch):
    monkeypatch.setattr(replays, "MOST_FOR_OPTIMUM", 20)
    report = advise(live.path, "--policy", live.policy)
    assert report["policies"][0]["merged_bytes"] == merged_bytes(live.ledger())
    assert report["policies"][0]["ratio"] >= 1
    rated = [row for row in report["trade_off"] if row["aim_ratio"]]
    optima = [row["merged_bytes"] / row["aim_ratio"] for row in rated]
    assert optima == pytest.approx([optima[0]] * 2)
    assert "last 20 flushes" in report["notes"][0]


def test_an_untidy_history_gets_advice_and_its_caveats(tmp_path):
    with open_store(tmp_path) as store:
        churn(store, writes=300)
        store.compact()
        store.set_policy(Everything())
        churn(store, writes=900)
        real = merged_bytes(store.ledger())
    (tmp_path / "sketches.lsmkv").unlink()
    report = advise(tmp_path)
    assert report["current"]["merged_bytes"] == real
    for caveat in "no sketch", "merges of compact()", "another policy", "not installed":
        assert caveat in " ".join(report["notes"])
    assert b"\x1b" not in run("advise", tmp_path).out
    *_, last = csv.DictReader(io.StringIO(run("ledger", tmp_path).out.decode()))
    assert last["policy"] == "'=everything\\x1b[2J"


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_simulate_reads_the_exported_ledger(live, tmp_path, form):
    (tmp_path / "trace").write_bytes(run("ledger", live.path, *form).out)
    totals = json.loads(run("simulate", tmp_path / "trace", "--policy", "auto", "--json").out)
    steps = live.ledger()
    assert totals["steps"] == len(steps)
    assert totals["length"] == sum(step.length for step in steps)
    assert totals["reads"] == sum(step.read_weight for step in steps) > 0


@pytest.mark.parametrize("command", ["advise", "ledger"])
def test_a_store_with_no_history_gets_a_message(tmp_path, command):
    def refusal(folder):
        result = run(command, folder)
        assert (result.code, result.out) == (1, b"")
        return result.err

    assert "absent" in refusal(tmp_path / "absent")
    assert not (tmp_path / "absent").exists()
    with lsmkv.open(tmp_path) as store:
        store.put(b"key", b"value")
        assert "has not flushed yet" in refusal(tmp_path)
    (tmp_path / "ledger.lsmkv").unlink()
    assert "ledger is missing" in refusal(tmp_path)


@pytest.mark.parametrize("cost", ["-1", "nan", "inf"])
def test_an_impossible_read_cost_is_refused(live, cost):
    assert "from 0 to" in run("advise", live.path, f"--read-cost={cost}").err
