import csv
from itertools import accumulate
from pathlib import Path

import compaction
import lsmkv
from lsmkv.lab.timeline import add_steps, save
from tests.cli.load_tests.conftest import SMALL

STALLS = """
import time

class Stalls(dict):
    def put(self, key, value):
        self[key] = value
        if len(self) == 100:
            time.sleep(0.3)
"""


def test_a_stall_shows_and_the_intervals_add_up_to_the_report(ycsb):
    Path("mine.py").write_text(STALLS)
    stores = "--store lsmkv --store mine.py:Stalls"
    reports = ycsb(f"a {SMALL} {stores} -p target=9000 --timeline t.csv --interval 0.01 --json")[
        "stores"
    ]
    with open("t.csv", newline="") as file:
        rows = list(csv.DictReader(file))

    def column(name, store, phase="load"):
        return [row[name] for row in rows if (row["store"], row["phase"]) == (store, phase)]

    for report in reports:
        for phase in "load", "run":
            assert sum(map(int, column("operations", report["name"], phase))) == 200
    done = list(accumulate(map(int, column("operations", "Stalls"))))
    assert done.count(99) > 2 and "0.0" in column("throughput", "Stalls")
    assert max(float(cell or 0) for cell in column("max_us", "Stalls")) >= 300_000
    assert set(column("files", "Stalls")) == set(column("target", "Stalls")) == {""}
    assert set(column("target", "Stalls", "run")) == {"9000.0"}
    assert column("files", "lsmkv") == column("model_files", "lsmkv")
    merged = sum(map(int, column("merged_bytes", "lsmkv")))
    assert 0 < merged <= reports[0]["load"]["costs"]["merged_bytes"]


def test_each_interval_has_its_own_steps_and_its_most_files(tmp_path):
    with lsmkv.open(tmp_path, policy := compaction.policy("bigtable:k=1")) as db:
        for key in b"a", b"b", b"c":
            db.put(key, bytes(9))
            db.flush()
        first, second, third = db.ledger()
    # The second step's merge is long, and ends during the third interval.
    ledger = [first, second._replace(tables=2), third]
    positions = [(1, 1), (2, 2), (2, 1), (2, 1), (3, 1)]
    rows = [{"step": step, "files": files} for step, files in positions]
    add_steps(rows, {"step": 0, "files": 0}, ledger, policy)
    assert [row["merged_bytes"] for row in rows] == [10, 20, 0, 0, 30]
    assert [row["files"] for row in rows] == [1, 2, 2, 1, 1]
    assert [row["model_files"] for row in rows] == [1] * 5


def test_a_chart_is_drawn_by_the_suffix(ycsb):
    output = ycsb(f"c {SMALL} --store lsmkv --store sqlite --timeline t.SVG --interval 60")
    assert "each phase fit in one interval" in output
    chart = Path("t.SVG").read_text()
    assert all(label in chart for label in ("sqlite", "p99", "most files", "bytes merged"))
    assert "<!-- target -->" not in chart


def test_a_chart_has_the_target_and_times_with_units_and_shows_the_model(tmp_path):
    row = {"store": "lsmkv", "phase": "run", "end": 1, "throughput": 9, "target": 12}
    row |= {"p50_us": 1e4, "p99_us": 1e6, "files": 3, "model_files": 3}
    save(tmp_path / "t.svg", [row], "")
    chart = (tmp_path / "t.svg").read_text()
    assert all(f"<!-- {text} -->" in chart for text in ("target", "1 s", "100 ms"))
    assert "stroke: #1f77b4; stroke-width: 6" in chart  # around the real line, in its color
