import re
import sys
from pathlib import Path

import pytest

import lsmkv
from lsmkv.lab import disk_meter
from tests.cli.load_tests.conftest import SMALL

NAMES = ["lsmkv", "leveldb", "rocksdb", "lmdb", "sqlite"]
ALL = " ".join(f"--store {name}" for name in NAMES)

# It writes each key and value three times, so its write amplification is known.
MINE = """
import os

class Thrice:
    def __init__(self, path):
        self.data, self.file = {}, open(os.path.join(path, "log"), "ab")
        self.get, self.flush, self.close = self.data.get, self.file.flush, self.file.close

    def put(self, key, value):
        self.data[key] = value
        self.file.write((key + value) * 3)

class Broken(dict):
    def put(self, key, value):
        raise RuntimeError("no room")

class Forgetful(dict):
    def put(self, key, value):
        pass
"""


@pytest.fixture(autouse=True)
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)


def count_only(monkeypatch, *names):
    counts = disk_meter.read_counters
    monkeypatch.setattr(disk_meter, "read_counters", lambda: {n: counts()[n] for n in names})


def test_every_store_performs_the_same_operations_and_returns_the_right_records(ycsb):
    mix = "-p scanproportion=0.2 -p maxscanlength=5 -p dataintegrity=true -p threadcount=3"
    report = ycsb(f"a {SMALL} {mix} {ALL} --db kept --json")
    assert [each["name"] for each in report["stores"]] == NAMES
    assert report["failures"] == 0
    assert len({each["run"]["put_bytes"] for each in report["stores"]}) == 1
    for each in report["stores"]:
        assert each["operations"] == 200
        assert 200_000 < each["disk_bytes"] < 2_000_000
        assert ("costs" in each["run"]) == (each["name"] == "lsmkv")
    assert sorted(path.name for path in Path("kept").iterdir()) == sorted(NAMES)


def test_several_stores_share_one_table(ycsb):
    table = ycsb(f"a {SMALL} --store lsmkv --store sqlite --store mine.py:Thrice")
    assert re.search(r"lsmkv +sqlite +Thrice", table)
    for label in "run, operations/s", "READ p99, µs", "disk space, MiB", "write amplification":
        assert re.search(rf"{label}( +([\d,.]+|n/a)){{3}} *\n", table)
    assert "[STORE], Name, lmdb" in ycsb(f"c {SMALL} --store lmdb --store sqlite --text")


def test_a_comparison_gives_each_store_its_usual_memtable_unless_told(ycsb):
    def sizes(arguments):
        reports = ycsb(f"c -p recordcount=9 --store lsmkv --store rocksdb {arguments}")["stores"]
        assert not any(report["memtable_shrunk"] for report in reports)
        return [report["store"]["memtable_bytes"] for report in reports]

    assert sizes("--json") == [16 << 20, 64 << 20]
    assert sizes("--json --memtable-bytes 70000") == [70_000, 70_000]


def test_a_synced_update_of_sqlite_writes_only_a_few_pages(ycsb):
    run = ycsb("a -p recordcount=300 -p operationcount=100 --sync --store sqlite --json")["run"]
    assert run["put_bytes"] < run["written_bytes"] < 14 * run["put_bytes"]


@pytest.mark.parametrize("counters", [("write_bytes", "wchar"), ("wchar",)])
def test_write_amplification_is_measured(ycsb, monkeypatch, counters):
    count_only(monkeypatch, *counters)
    report = ycsb("a --store mine.py:Thrice --db kept --json")
    put = report["load"]["put_bytes"] + report["run"]["put_bytes"]
    assert 3 * put == Path("kept/log").stat().st_size
    assert report["write_amplification"] == pytest.approx(3, rel=0.05)
    assert report["disk_bytes"] == pytest.approx(3 * put, rel=0.05)


def test_no_figure_is_given_where_mapped_writes_are_not_counted(ycsb, monkeypatch):
    count_only(monkeypatch, "wchar")
    stores = f"c {SMALL} --store lsmkv --store lmdb --store leveldb"
    assert "The writes of lsmkv and lmdb cannot be measured" in ycsb(stores)
    ours, lmdb, leveldb = ycsb(f"{stores} --read-mode pread --json")["stores"]
    assert lmdb["write_amplification"] is lmdb["load"]["written_bytes"] is None
    assert min(ours["write_amplification"], leveldb["write_amplification"]) > 2  # log and table
    count_only(monkeypatch)
    assert "write amplification n/a" in ycsb(f"c {SMALL} --store leveldb")


def test_rocksdb_leaves_one_log_with_flushes_and_compactions(ycsb):
    assert "store rocksdb" in ycsb("a --store rocksdb --db kept")
    (log,) = Path("kept").glob("LOG*")
    assert log.read_text().count('"flush_finished"') > 20
    assert log.read_text().count('"compaction_finished"') > 1
    assert "warning" not in ycsb("c --store rocksdb --db kept --phase run")


def test_a_missing_peer_gets_the_command_that_installs_it(ycsb, monkeypatch):
    monkeypatch.setitem(sys.modules, "rocksdict", None)
    message = ycsb("a --store lsmkv --store rocksdb --db new", code=1)
    assert "pip install rocksdict" in message and not Path("new").exists()


def test_a_broken_peer_gets_its_own_error(ycsb, monkeypatch, tmp_path):
    (tmp_path / "plyvel.py").write_text("raise ImportError('undefined symbol', name='plyvel')")
    monkeypatch.delitem(sys.modules, "plyvel", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    assert "cannot be imported: undefined symbol" in ycsb("a --store leveldb", code=1)


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ("mine.py:Broken", "Broken raised RuntimeError at line 15 of mine.py: no room"),
        ("mine.py:Forgetful", "200 operations failed"),
        ("mine.py", "choose from mine.py:Thrice, mine.py:Broken"),
        ("lmdb -p zeropadding=600", "lmdb raised BadValsizeError"),
    ],
)
def test_a_stores_fault_gets_a_message(ycsb, store, message):
    assert message in ycsb(f"c {SMALL} --store {store}", code=1)


def test_an_engine_is_kept_out_of_anothers_folder(ycsb):
    lsmkv.open("ours").close()
    ycsb(f"c {SMALL} --store rocksdb --db theirs")
    for store, folder in ("rocksdb", "ours"), ("leveldb", "theirs"):
        before = sorted(Path(folder).iterdir())
        assert f"holds no {store} store" in ycsb(f"c --store {store} --db {folder}", code=1)
        assert sorted(Path(folder).iterdir()) == before
    Path("theirs/load-test.txt").unlink()
    assert "no load test made" in ycsb(f"c {SMALL} --store rocksdb --db theirs")
