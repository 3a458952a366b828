"""What the store tells the logger "lsmkv", also beside gevent, fork, signals and handlers."""

import logging
import re
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest

import lsmkv
from lsmkv._engine.waiting import poll
from tests.safety.harness.disk import Disk
from tests.safety.harness.processes import output_of, running
from tests.safety.harness.steps import lazy_thread, short_merges_are_long
from tests.safety.harness.stores import image_of, lay_out, read_all

# The start of a script whose records go to the list `seen`.
COLLECTING = """
    import logging
    seen = []

    class Collecting(logging.Handler):
        def emit(self, record):
            seen.append(record.getMessage())

    logging.getLogger("lsmkv").addHandler(Collecting())
    logging.getLogger("lsmkv").setLevel(logging.INFO)
"""


@pytest.fixture(autouse=True)
def everything_is_logged(caplog):
    caplog.set_level(logging.INFO, "lsmkv")


def test_each_step_is_logged_with_the_ledgers_figures_and_no_key_or_value(path, caplog):
    with short_merges_are_long(), lsmkv.open(path, "brb:k=2", memtable_bytes=500) as db:
        db.update({b"secret key %02d" % number: b"secret value" * 8 for number in range(40)})
        db.compact()
        steps = db.ledger()
    flushed = re.findall(r"step (\d+) \((\w+)\) flushed ([\d,]+) bytes.* in [\d.]+ s", caplog.text)
    assert flushed == [(str(step.number), step.kind, f"{step.length:,}") for step in steps]
    assert f"tables merged {steps[-1].merged_bytes:,} bytes" in caplog.text
    assert "opened for writing" in caplog.messages[0]
    assert caplog.messages[-1] == f"{path}: closed"
    assert "secret" not in caplog.text
    assert {record.levelno for record in caplog.records} == {logging.INFO}


def test_recovery_is_logged(path, caplog):
    with lsmkv.open(path) as db:
        db.update({b"a": b"", b"b": b""})
        killed = lay_out(path.with_name("killed"), image_of(path))
    with lsmkv.open(killed):
        assert "was not closed: recovered 2 records from 1 write-ahead logs" in caplog.text


def test_a_write_stall_is_logged(path, caplog):
    with lazy_thread(), lsmkv.open(path, "tiering:t=9", memtable_bytes=10) as db:
        db.update({b"%d" % number: bytes(10) for number in range(5)})
    assert poll(lambda: "a write stalled for" in caplog.text, 10)


def test_a_failure_is_logged_at_once_shown_by_stats_and_raised_with_its_origin(folder, caplog):
    disk = Disk(folder / "disk", {})
    with disk.installed(), lsmkv.open(disk.root, memtable_bytes=10) as db:
        assert db.stats()["background_error"] is None
        disk.before = lambda _, name: "EIO" if name.startswith("manifest") else None
        db[b"key"] = bytes(10)
        assert poll(
            lambda: "in write_manifest" in caplog.text and db.stats()["background_error"], 9
        )
        assert caplog.records[-1].levelno == logging.ERROR
        assert "Input/output error" in db.stats()["background_error"]
        with pytest.raises(lsmkv.StorageError) as caught:
            db.flush()
        assert "in write_manifest" in "".join(traceback.format_exception(caught.value))
        disk.before = lambda *_: None
        db.flush()
        assert db.stats()["background_error"] is None
    disk.release()


def test_with_no_set_up_only_a_failure_is_printed(path):
    script = """
        import compaction

        class Broken(compaction.Policy):
            def choose(self, sizes, read_weight):
                raise ZeroDivisionError

        with lsmkv.open(path, memtable_bytes=10) as db:
            db.update({b"%d" % number: bytes(10) for number in range(20)})
        os.write(2, b"so far healthy")
        db = lsmkv.open(path, Broken(), memtable_bytes=10)
        db[b"key"] = bytes(10)
        sys.stdin.read()
    """
    with running(path, script) as child:
        assert child.stderr.readline() == f"so far healthy{path}: a step has failed\n".encode()
        assert b"in choose" in b"".join(iter(child.stderr.readline, b"ZeroDivisionError\n"))


@pytest.mark.parametrize("background", [True, False])
def test_a_handler_that_writes_to_the_store_hangs_nothing_and_loses_nothing(path, background):
    written = {}

    class Storing(logging.Handler):
        def emit(self, record):
            key = b"record %d" % len(written)
            db[key] = written[key] = bytes(40)

    handler, own = Storing(), logging.Logger("the program's own")
    own.addHandler(handler)
    with lsmkv.open(path, memtable_bytes=200, background=background) as db:
        logging.getLogger("lsmkv").addHandler(handler)
        try:
            with ThreadPoolExecutor(2) as pool:  # each holds the handler's lock while it stalls
                list(pool.map(own.info, ["hello"] * 200))
            db.flush()
        finally:
            logging.getLogger("lsmkv").removeHandler(handler)
        with handler.lock:
            assert len(written) > 200
    assert read_all(path).items() >= written.items()


def test_a_handler_that_raises_or_is_stuck_stops_no_step(path, capsys):
    may_return = threading.Event()

    class Faulty(logging.Handler):
        def emit(self, record):
            may_return.wait(30)
            raise ZeroDivisionError

    with lsmkv.open(path, memtable_bytes=10) as db:
        logging.getLogger("lsmkv").addHandler(handler := Faulty())
        try:
            db.update({b"%d" % number: bytes(10) for number in range(9)})
            db.flush()
            assert db.stats()["steps"] == 9
            may_return.set()
            assert poll(lambda: "ZeroDivisionError" in capsys.readouterr().err, 10)
        finally:
            logging.getLogger("lsmkv").removeHandler(handler)


def test_logging_under_gevent(path):
    pytest.importorskip("gevent")
    script = """
        def write(name):
            for number in range(100):
                db[b"%d %d" % (name, number)] = bytes(50)
                logging.getLogger("lsmkv").info("the program's own")
                gevent.sleep(0)

        with lsmkv.open(path, memtable_bytes=200) as db:
            gevent.joinall([gevent.spawn(write, name) for name in range(3)], raise_error=True)
            db.flush()
            steps = db.stats()["steps"]
        while not seen[-1].endswith("closed"):
            gevent.sleep(0.01)
        print(sum(": step " in message for message in seen) == steps)
        print(len(os.listdir("/dev/fd")) < 16)
    """
    patching = "import gevent.monkey; gevent.monkey.patch_all()"
    assert output_of(path, patching, COLLECTING, script) == ["True", "True"]


def test_a_child_forked_during_a_delivery_logs_only_its_own_records(path):
    script = """
        import threading, time, warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads
        db = lsmkv.open(path, memtable_bytes=10)
        with logging.getLogger("lsmkv").handlers[0].lock:  # so that the records queue up
            db.update({b"%d" % number: bytes(10) for number in range(9)})
            seen.clear()
            if os.fork() == 0:
                with lsmkv.open(path + "-child"):
                    pass
                while len(seen) < 2:
                    time.sleep(0.01)
                print(all("-child" in message for message in seen), flush=True)
                os._exit(0)
        assert os.wait()[1] == 0
    """
    assert output_of(path, COLLECTING, script) == ["True"]


def test_logging_beside_signal_handlers_that_log_raise_and_close(path):
    script = """
        import random, signal, time

        def handler(*_):
            logging.getLogger("lsmkv").info("a signal")
            db.close()
            raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, handler)
        for run in range(20):
            db = lsmkv.open(path, memtable_bytes=300)
            try:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(0.001, 0.01))
                while True:
                    db[b"key"] = bytes(100)
            except KeyboardInterrupt:
                pass
        while sum(message.endswith("closed") for message in seen) < 20:
            time.sleep(0.01)
        print(seen.count("a signal"))
    """
    assert output_of(path, COLLECTING, script) == ["20"]
