"""Locust patches the whole process, so these tests run it in others."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

import lsmkv
import workloads
from tests.cli import running
from tests.workloads.stores import DictStore

EXAMPLE = Path(__file__).parents[3] / "examples" / "locustfile.py"

# It stalls the merging thread once, for longer than locust waits for a heartbeat.
SLOW_POLICY = """
import os, pathlib, threading
from gevent.monkey import get_original
import compaction

class Slow(compaction.Policy):
    def choose(self, sizes, read_weight):
        mark = pathlib.Path(f"stalled-{os.getpid()}")
        if read_weight and not mark.exists():
            mark.write_text(str(threading.get_native_id()))
            get_original("time", "sleep")(5)
        return 0 if len(sizes) > 20 else len(sizes) - 1, len(sizes)
"""

# Each worker's store takes its own time, by a clock that only the store moves.
TWO_SPEEDS = """
import contextlib
import time, workloads, workloads._running.client, workloads.locust

now = 0
time.perf_counter_ns = workloads._running.client.perf_counter_ns = lambda: now

class Store:
    def __init__(self, nanoseconds):
        self.nanoseconds = nanoseconds
    def put(self, key, value):
        pass
    def get(self, key):
        global now
        now += self.nanoseconds
        if key == b"user7":
            raise OSError("unreadable")
        return b"record"

class Reader(workloads.locust.WorkloadUser):
    workload = workloads.workload("c", requestdistribution="sequential", insertorder="ordered")
    @classmethod
    def open_store(cls, share, shares):
        return contextlib.nullcontext(Store([20_000, 400_000][share]))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


@pytest.fixture
def start(tmp_path, tmp_path_factory):
    """Starts `python -m ARGUMENTS`, and sees that it ends and leaves no temporary folder."""
    scratch = tmp_path / "tmp"
    scratch.mkdir()
    # OpenBLAS's idle threads spin for a while after numpy is imported.
    environment = os.environ | {"TMPDIR": str(scratch), "OPENBLAS_NUM_THREADS": "1"}
    # Where bytecode is not kept, each process would spend seconds compiling locust again.
    if environment.pop("PYTHONDONTWRITEBYTECODE", None):
        environment["PYTHONPYCACHEPREFIX"] = str(tmp_path_factory.getbasetemp() / "bytecode")
    with contextlib.ExitStack() as stack:

        def start(arguments, *more):
            process = subprocess.Popen(
                [sys.executable, "-m", *arguments.split(), *more],
                cwd=tmp_path,
                env=environment,
                text=True,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start
    assert not list(scratch.iterdir())


def finish(process, code=0):
    out, err = process.communicate(timeout=60)
    assert process.returncode == code and "Traceback" not in err, err
    return json.loads(out) if out.startswith("{") else err


def test_one_process_stops_after_exactly_operationcount(start):
    checked = "-p operationcount=1234 -p dataintegrity=true -p target=4000"
    report = finish(start(f"lsmkv locust f --users 7 {checked} --json"))
    assert (report["operations"], report["failures"]) == (1234, 0)
    assert report["locust"] == {"requests": 1234, "failures": 0, "users": 7, "workers": 0}
    assert report["throughput"] < 4010
    costs = report["load"]["costs"]
    assert costs["merged_bytes"] == costs["model_merged_bytes"] > 0


def test_a_stall_at_the_time_limit_misses_a_requirement(start, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time\n"
        "class Stalls(dict):\n"
        "    def put(self, key, value): pass\n"
        "    def get(self, key): return time.sleep(0.8) or b'record'\n"
    )
    paced = "c --store mine.py:Stalls --users 2 -p operationcount=0 -p target=400 --run-time 0.5"
    report = finish(start(f"lsmkv locust {paced} --require p50<400ms --json"), code=1)
    assert (report["target"], report["requirements"][0]["met"]) == (400, False)
    assert report["operations"] <= 2 and report["operations"] + report["unissued"] == 200


def test_two_workers_end_with_the_keys_of_one_store(start, tmp_path):
    arguments = "d --workers 2 --users 5 -p operationcount=3001 --seed 4 --db kept --json"
    report = finish(start(f"lsmkv locust {arguments}"))
    assert (report["operations"], report["failures"]) == (3001, 0)
    assert report["locust"]["requests"] == 3001
    keys = []
    for name in "worker-0", "worker-1":
        with lsmkv.open(tmp_path / "kept" / name, read_only=True) as db:
            keys += [key for key, _ in db.scan()]
    assert len(keys) == 1000 + report["run"]["by_operation"]["INSERT"]["operations"]
    alone, workload = DictStore(), workloads.workload("d", operationcount=3001)
    workloads.load(alone, workload)
    workloads.run(alone, workload, seed=4)
    assert sorted(keys) == list(alone.data)


def test_heartbeats_go_on_during_a_long_merge(start, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_POLICY)
    arguments = "a --workers 2 --users 6 -p operationcount=0 --run-time 6s --policy slow.py:Slow"
    # With memtables of a few records, writers are not just slowed by the stall but stopped.
    more = "--memtable-bytes 3000 -p recordcount=40 -p dataintegrity=true --json"
    report = finish(start(f"lsmkv locust {arguments} {more}"))
    assert report["run"]["by_operation"]["UPDATE"]["max_us"] > 4e6
    assert report["failures"] == 0 and 6 <= report["seconds"] < 9
    threads = {mark.name.split("-")[1]: mark.read_text() for mark in tmp_path.glob("stalled-*")}
    assert len(threads) == 2 and not threads.keys() & threads.values()


@pytest.mark.parametrize("modules", ["locust, lsmkv", "lsmkv, locust"])
def test_merges_run_on_a_real_thread_whichever_is_imported_first(start, tmp_path, modules):
    (tmp_path / "order.py").write_text(
        f"import {modules}, compaction, json, threading\n"
        "seen = {'caller': threading.get_native_id()}\n"
        "class Spy(compaction.Policy):\n"
        "    def choose(self, sizes, read_weight):\n"
        "        seen['merger'] = threading.get_native_id()\n"
        "        return 0, len(sizes)\n"
        "with lsmkv.open('db', Spy(), memtable_bytes=1) as db:\n"
        "    db.put(b'k', b'v')\n"
        "print(json.dumps(seen))\n"
    )
    seen = finish(start("order"))
    assert seen["merger"] != seen["caller"]


def test_microseconds_and_errors_are_merged_across_workers(start, tmp_path):
    (tmp_path / "speeds.py").write_text(TWO_SPEEDS)
    port = free_port()
    ports = f"--master-port {port} --master-bind-port {port}"
    plain = f"locust -f speeds.py --headless --only-summary -u 2 -r 2 --processes 2 {ports}"
    run = finish(start(plain), code=1)["run"]
    read = run["by_operation"]["READ"]
    assert (read["p50_us"], read["p95_us"]) == pytest.approx((20, 400), rel=0.002)
    assert (read["outcomes"], run["failures"]) == ({"OK": 999, "ERROR": 1}, 1)


def test_the_example_locustfile(start):
    run = finish(start("locust --headless --only-summary -u 2 -r 2 -f", str(EXAMPLE)))["run"]
    counts = {name: row["operations"] for name, row in run["by_operation"].items()}
    assert counts["READ"] + counts["UPDATE"] == 5000
    assert counts["LAST-PAGE"] > 0 == run["failures"]


def test_a_worker_that_fails_ends_the_test(start, tmp_path):
    with lsmkv.open(tmp_path / "kept" / "worker-1"):
        errors = finish(start("lsmkv locust a --workers 2 --db kept"), code=1)
    assert re.search("error: .*worker-1", errors)


def test_ctrl_c_reports_what_a_worker_started_by_hand_has_done(start, tmp_path):
    port = free_port()
    endless = "a -p operationcount=0 --run-time 40s --memtable-bytes 400000"
    master = start(f"lsmkv locust {endless} --workers 1 --listen {port} --json")
    worker = start(f"lsmkv locust-worker {port} --db kept")

    def has_read():
        not_yet = contextlib.suppress(lsmkv.Error, OSError)
        with not_yet, lsmkv.open(tmp_path / "kept", read_only=True) as db:
            return any(step.reads for step in db.ledger())

    until(has_read)
    master.send_signal(signal.SIGINT)
    report = finish(master, code=130)
    finish(worker)
    assert report["operations"] == report["locust"]["requests"] > 0
    assert report["seconds"] < 30


def test_the_master_tells_a_worker_which_store_to_open(start, tmp_path):
    port = free_port()
    master = start(f"lsmkv locust a --store rocksdb --workers 1 --listen {port} --users 3")
    finish(start(f"lsmkv locust-worker {port} --db kept"))
    table, _ = master.communicate(timeout=60)
    assert "store rocksdb" in table and re.search("run: 1,000 operations .* 0 failed", table)
    assert '"flush_finished"' in (tmp_path / "kept" / "LOG").read_text()


def test_the_page_listens_on_loopback_and_runs_one_test_after_another(start):
    process = start("lsmkv locust c --web --web-port 0 -p operationcount=300")
    url, port = re.search(r"http://127.0.0.1:(\d+)", process.stderr.readline()).group(0, 1)
    assert f"0100007F:{int(port):04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def stopped():
        with browser.open(f"{url}/stats/requests") as response:
            page = json.load(response)
        return page["state"] == "stopped" and page

    for _ in range(2):
        browser.open(f"{url}/swarm", b"user_count=2&spawn_rate=2").close()
        assert any(line.startswith("run: 300 operations") for line in process.stdout)
        total = until(stopped)["stats"][-1]
        assert total["num_requests"] == 300 and total["median_response_time"] > 0
        assert total["response_time_percentile_0.95"] > 0
    process.terminate()
    finish(process)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--run-time soon", "such as 30, 30s"),
        ("--workers 2 --users 1", "--users 2"),
        ("--listen 5557", "--workers"),
        ("--store redis", "choose lsmkv"),
        ("--store lmdb --db mine", "holds no lmdb store"),
        ("--db mine", "holds other keys"),
        ("--web --web-port {busy}", "another --web-port"),
    ],
)
def test_a_mistake_is_found_before_locust_is_imported(monkeypatch, tmp_path, arguments, message):
    monkeypatch.setitem(sys.modules, "lsmkv.cli.load_tests.locust_roles", None)
    monkeypatch.chdir(tmp_path)
    with lsmkv.open("mine") as db:
        db[b"own"] = b"data"
    with socket.create_server(("127.0.0.1", 0)) as busy:
        arguments = arguments.format(busy=busy.getsockname()[1])
        refusal = running.Terminal(b"no\n")
        result = running.run("locust", "a", *arguments.split(), stdin=refusal, terminal=True)
    assert result.code == 1 and message in result.err
