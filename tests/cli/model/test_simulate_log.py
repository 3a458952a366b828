import json
import re
from pathlib import Path

import pytest

from lsmkv.lab.simulation import engine_contest
from lsmkv.lab.simulation.engine_contest import MIN_FLUSHES
from tests.cli import running
from tests.compaction.inputs import BOUNDED, LEVELLED
from tests.lab.simulation.engine_logs.writing import (
    ROCKSDB,
    cassandra,
    compacted,
    completed,
    event,
    flush,
    sstable,
    stamped,
)

# It does not show whether each flush repeats its own keys, or those of another.
HALVED_BY_LEVELDB = [
    *(f"Level-0 table #{n}: 1000 bytes OK" for n in range(4)),
    "Generated table #9@1: 5 keys, 2000 bytes",
    "Compacted 4@0 + 0@1 files => 2000 bytes",
    "compacted to: files[ 0 1 0 ]",
    *(f"Delete type=2 #{n}" for n in range(4)),
]
# The count of SSTables does not show the older one, as the flushes could be the two inputs.
REWRITES_OLDER_DATA = [
    *(completed(f"/data/a/b/a-b-jb-{n}", "1000 bytes") for n in range(4)),
    compacted(2, ["/data/a/b/a-b-jb-9"], "70,000 bytes to 70,000"),
]
ODD_NAME = "\x1b[31m[red]$a^$名"


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(engine_contest, "MIN_FLUSHES", 1)  # so that sums can be done by hand
    Path("LOG").write_text(stamped([*ROCKSDB, *flush(7, 9, [1], "small")]))

    def run(*arguments, code=0):
        result = running.run("simulate", *arguments)
        assert result.code == code, result.err
        return json.loads(result.out) if "--json" in arguments else result.out.decode() + result.err

    return run


def test_json_has_the_engine_beside_each_policy_and_the_optimum(run):
    report = run("LOG", "--json")
    engine, model = report["engine"], report["models"][0]
    assert (report["steps"], report["length"], engine["compaction_bytes"]) == (4, 650, 320)
    assert (engine["mean_depth"], engine["max_depth"], engine["dropped_bytes"]) == (2, 3, 80)
    assert model["k"] == 2
    # The engine merged the first two flushes into 320 bytes, so one merge takes in the third too.
    assert 650 + 320 < model["optimum"]["cost"] <= 650 + 520
    names = [row["policy"].split(":")[0] for m in report["models"] for row in m["policies"]]
    assert sorted(names) == sorted(BOUNDED + LEVELLED)
    assert [family["name"] for family in report["families"]] == ["default", "small"]


def test_a_policy_pays_for_each_flush_and_then_for_its_merge(run):
    Path("LOG").write_text(stamped(ROCKSDB).replace('size": 400', 'size": 320'))  # Nothing dropped.
    (model,) = run("LOG", "-k", 1, "--policy", "auto", "--json")["models"]
    assert model["policies"][0]["cost"] == 650 + 400 + 600 + 650


def test_the_text_says_what_is_and_is_not_compared(run):
    text = run("LOG")
    assert re.search(r"RocksDB, as logged +970 bytes +1.49 +1.00 +2.00 +3", text)
    for words in (
        "small (1)",
        "20% of the bytes",
        "estimated from RocksDB's compactions",
        "0 skipped",
        "tiering:t=4 *",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (cassandra([completed(sstable(1), "5B")]), "before compression"),
        (stamped(f"Level-0 table #{n}: 10 bytes OK" for n in (70, 72)), "had older data"),
        (stamped([*ROCKSDB, event(9, "ingest_finished")]), "ingested files"),
        (stamped([*ROCKSDB, event(9, "blob_file_creation", total_blob_bytes=99)]), "blob files"),
        (stamped(ROCKSDB).replace("files_L0", "files_L3"), "how much a merge of flushes drops"),
        (stamped(ROCKSDB).replace('records": 6', 'records": 10'), "stronger compression"),
        (stamped(line for n in range(1, 9) for line in flush(n, 9, [n, 76])), "flushed less"),
        (stamped(line for n in range(1, 9) for line in flush(n, 9, [1, 6])), "could write"),
        (cassandra(REWRITES_OLDER_DATA), "had older data"),
        (stamped(HALVED_BY_LEVELDB), "how much a flush overwrites of itself"),
    ],
    ids=lambda text: text[:20],
)
def test_a_log_that_shows_too_little_gets_no_ratio(run, text, reason):
    Path("LOG").write_text(text)
    above, _, table = run("LOG", "--policy", "auto").partition("write amp")
    assert reason in above and "× engine" not in table
    assert "as logged" in table and "auto" not in table and "optimum" not in table
    report = run("LOG", "--policy", "auto", "--json")
    assert not report["compared"]["comparable"]
    assert report["models"][0]["policies"][0]["engine_ratio"] is None


@pytest.mark.parametrize(
    ("engine", "line"),
    [
        ("Pebble", "2024/03/01 00:00:00 [JOB 2] flushing: sstable created 000005"),
        (
            "goleveldb",
            "=============== Mar 1, 2024 (UTC) ===============\n00:00:00.1 db@open opening",
        ),
    ],
)
def test_an_engine_that_is_not_read_is_named(run, engine, line):
    Path("LOG").write_text(line)
    assert f"a log of {engine}; only RocksDB" in run("LOG", code=1)


def test_a_ratio_takes_twenty_flushes(run, monkeypatch):
    monkeypatch.setattr(engine_contest, "MIN_FLUSHES", MIN_FLUSHES)
    Path("LOG").write_text(stamped(line for n in range(1, 21) for line in flush(n, 9, [n])))
    assert "× engine" in run("LOG", "--policy", "auto")
    text = run("LOG", "--policy", "auto", "--steps", 19)
    assert "at least 20 flushes" in text and "× engine" not in text


def test_a_doubtful_policy_withholds_only_its_own_ratio(run):
    Path("LOG").write_text(stamped(line for n in range(1, 9) for line in flush(n, 9, [1, 6])))
    policies = "--policy", "auto", "--policy", "auto:k=1"
    text, report = run("LOG", *policies), run("LOG", *policies, "--json")
    assert re.search(r"auto:k=2( +-){5}", text) and "because auto:k=2 could write" in text
    # Each of 8 flushes of 9 bytes is written, and then merged with all before it and 54 older.
    ratio = (72 + sum(54 + 9 * n for n in range(1, 9))) / 72
    assert re.search(rf"auto:k=1 .* {ratio:.2f} ", text)
    ratios = {p["policy"]: p["engine_ratio"] for m in report["models"] for p in m["policies"]}
    assert ratios == {"auto:k=2": None, "auto:k=1": ratio}
    compared = report["compared"]
    assert (compared["comparable"], compared["comparable_policies"]) == (False, ["auto:k=1"])


def test_catching_up_after_the_last_flush_is_pointed_out(run):
    assert "after the last flush" not in run("LOG")
    assert "wrote 320 bytes after the last flush" in run("LOG", "--steps", 2)


def test_family_and_steps(run):
    assert run("LOG", "--family", "small", "--json")["length"] == 9
    report = run("LOG", "--steps", 1, "--json")
    assert (report["length"], report["engine"]["compaction_bytes"]) == (100, 0)


def test_a_long_log_gets_a_lower_bound_and_whole_totals(run, monkeypatch):
    monkeypatch.setattr(engine_contest, "MOST_FLUSHES", 4500)
    Path("LOG").write_text(stamped(f"Level-0 table #{n}: 10 bytes OK" for n in range(5000)))
    report = run("LOG", "--policy", "auto", "--json")
    (model,) = report["models"]
    assert (report["steps"], report["compared"]["steps"], model["k"]) == (5000, 4500, 6)
    assert 45_000 < model["lower_bound"] < model["policies"][0]["cost"]
    text = run("LOG", "--policy", "auto")
    for words in ("first 4,500 flushes", "lower bound stands in", "does not give the depth"):
        assert words in text


def test_a_name_stays_text_on_a_terminal_and_in_the_plot(run):
    Path("LOG").write_text(stamped(flush(2, 10, [1], ODD_NAME)), "utf-8")
    shown = ODD_NAME.replace("\x1b", "\\x1b")
    text = run("LOG", "--plot", "p.svg")
    assert shown in text and "\x1b" not in text and "warning" not in text
    picture = Path("p.svg").read_text("utf-8")
    assert all(label in picture for label in (shown, " RocksDB -->", "auto:k=1", "optimum"))
    assert shown in run("LOG", "--family", "other", code=1)


def test_a_tables_keyspace_may_be_left_out_if_that_is_clear(run):
    tables = ["a/orders", "b/orders", "a/Users"]
    Path("LOG").write_text(cassandra(completed(sstable(1, table), "5B") for table in tables))
    assert run("LOG", "--family", "users", "--json")["engine"]["family"] == "a.Users"
    assert "choose from a.orders, b.orders" in run("LOG", "--family", "orders", code=1)


@pytest.mark.parametrize(
    "text",
    [
        "",
        stamped(["RocksDB version: 6.1.2"]),
        stamped(["Recovering log #3"]),
        stamped(["something else"]),
        cassandra(["Starting up"]),
    ],
)
def test_a_log_with_no_flush_says_so(run, text):
    Path("LOG").write_text(text)
    assert "has no flush" in run("LOG", code=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("LOG --family big", "choose from default, small"),
        ("LOG --linear", "does not count reads"),
        ("LOG -k 0", "choose 1, 2, 3"),
        ("LOG t.csv", "t.csv is not a log"),
        ("LOG gone", "gone: No such file"),
        ("LOG debug.txt", "LOG is RocksDB's and debug.txt is Cassandra's"),
        ("t.csv --family a", "--family is for an engine's log"),
        ("empty", "no LOG, debug.log or system.log"),
    ],
)
def test_a_mistake_gets_a_message(run, arguments, message):
    Path("t.csv").write_text("1\n")
    Path("debug.txt").write_text(cassandra(["Starting up"]))
    Path("empty").mkdir()
    assert message in run(*arguments.split(), code=1)
