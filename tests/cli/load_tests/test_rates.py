"""`ycsb --rates`, on stores whose capacity is known by a simulated clock, and on real ones."""

import re
from pathlib import Path

import pytest

import lsmkv
from tests.cli.load_tests.conftest import SMALL, STAND_INS

STEADY = f"c --store {STAND_INS}:Steady"  # it can serve 5,000 a second

pytestmark = pytest.mark.usefixtures("simulated")


def test_the_highest_rate_is_the_last_within_the_stores_capacity(ycsb):
    report = ycsb(f"{STEADY} --rates 8k,2000,4900,5200,2000 --json")
    assert report["highest_rate"] == 4900
    achieved = {run["target"]: run["throughput"] for run in report["rates"]}
    assert achieved == pytest.approx({2000: 2000, 4900: 4900, 5200: 5000, 8000: 5000}, rel=0.002)
    assert [run["sustained"] for run in report["rates"]] == [True, True, False, False]


def test_the_highest_rate_must_meet_every_requirement(ycsb):
    # A hiccup makes 4 of 500 gets wait for over 1.5 ms at 1,000 a second, and 14 at 4,000.
    hiccups = f"c --store {STAND_INS}:Hiccups --rates 1000,4000 --require max<6ms"
    assert ycsb(f"{hiccups} --json")["highest_rate"] == 4000
    text = ycsb(f"{hiccups} --require p99<1.5ms")
    assert re.search(r"\n 1,000 +1,00\d .* passed *\n 4,000 +4,00\d .* missed", text)
    assert "Hiccups at 4,000: p99<1.5ms: missed, at 3.75 ms" in text  # the 11th longest of 1,000
    assert "highest rate that Hiccups sustained within the requirements: 1,000 per second\n" in text


def test_the_exit_code_is_1_if_no_rate_passed(ycsb):
    assert ycsb(f"{STEADY} --rates 6000,7000 --json", code=1)["highest_rate"] is None
    assert "passed at none" in ycsb(f"{STEADY} --rates 1000 --require p50<1us", code=1)
    Path("mine.py").write_text("class Forgets(dict):\n    def put(self, key, value): pass")
    assert ycsb("c --store mine.py:Forgets --rates 9k --json", code=1)["highest_rate"] is None


def test_each_rate_gives_the_same_operations_to_a_fresh_store(ycsb):
    command = f"a {SMALL} --policy brb:k=2 -p operationcount=0 -p maxexecutiontime=0.2 --db kept"
    assert "probes  files" in ycsb(f"{command} --rates 1000,8000")
    histories = []
    for rate in 1000, 8000:
        with lsmkv.open(f"kept/rate-{rate}", read_only=True) as db:
            histories.append((dict(db), [step.length for step in db.ledger()]))
    assert histories[0] == histories[1] and len(histories[0][1]) > 8
    assert "needs a fresh store" in ycsb(f"{command} --rates 8000", code=1)


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ("a", True),
        ("a --policy bigtable:k=1 --max-files 1 --memtable-bytes 4000", False),
        ("a --store rocksdb", True),
        ("a --store rocksdb --memtable-bytes 10000", False),
        ("a --store sqlite", False),
        ("c", False),
    ],
)
def test_a_run_without_a_large_merge_gets_a_warning(ycsb, arguments, warned):
    text = ycsb(f"{arguments} -p recordcount=50 -p operationcount=200 --rates 9000")
    assert ("too short to include a large merge" in text) == warned


def test_several_stores_share_a_table_and_a_chart(ycsb):
    both = f"{STEADY} --store lsmkv -p recordcount=50 --rates 4k,8k --require p99<9ms"
    stores = ycsb(f"{both} --json --timeline t.csv")["stores"]
    assert {each["name"]: each["highest_rate"] for each in stores} == {
        "Steady": 4000,
        "lsmkv": 8000,
    }
    assert stores[1]["rates"][0]["store"]["memtable_bytes"] == 16 << 20
    assert '"Steady at 8,000",run' in Path("t.csv").read_text()
    assert "8,000 per second, the highest tried" in ycsb(f"{both} --plot p.svg")
    chart = Path("p.svg").read_text()
    assert all(f"<!-- {text} -->" in chart for text in ("Steady", "lsmkv", "p99&lt;9ms"))
    assert re.search(r"<!-- 10* ms -->", chart)


def test_a_trace_is_swept_only_if_all_of_it_fits_in_the_time_limit(ycsb):
    Path("t.csv").write_text("put,a,5\nget,a\n" * 10)
    assert ycsb("t.csv --rates 1000 --json")["highest_rate"] == 1000
    assert "operationcount=5" in ycsb("t.csv --rates 10,20 -p maxexecutiontime=0.5", code=1)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("--rates 2,000", 2, "2000,4000,8k"),
        ("--rates 0", 2, "2000,4000,8k"),
        ("--rates=", 2, "2000,4000,8k"),
        ("--rates 9 --phase run", 1, "not go with --phase"),
        ("--rates 9 --text", 1, "not go with --text"),
        ("--rates 9 -p operationcount=0", 1, "would never end"),
        ("--rates 9 --plot p.csv", 1, "must end in .png"),
        ("--plot p.png", 1, "needs --rates"),
    ],
)
def test_a_mistake_is_reported_before_a_store_is_made(ycsb, tmp_path, arguments, code, message):
    assert message in ycsb(f"a {arguments} --db new", code=code)
    assert not list(tmp_path.iterdir())
