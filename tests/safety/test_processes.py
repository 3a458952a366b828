"""Real processes: signals, exits, forks and a second writer."""

import re
import signal

import pytest

import lsmkv
from tests.safety.harness.processes import output_of, running
from tests.safety.harness.stores import read_all
from tests.safety.harness.victim import KILL, stop_repeatedly

# A merge that cannot end: it says so at its first write, and then waits in a real system call.
STUCK_MERGE = """
import time
from lsmkv._engine.disk import system

class Stuck(system.FileSystem):
    direct_writes = False

    def write(self, descriptor, data, offset):
        if data[:8] == b"lsmkvTBL":
            super().write(descriptor, data[:20], offset)
            print("merging", flush=True)
            time.sleep(600)
        return super().write(descriptor, data, offset)

system.FileSystem = Stuck
lsmkv._engine.background.scheduler.PATIENCE_SECONDS = 0.1
"""


@pytest.mark.parametrize("signal_number", [KILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_stopped_at_random_moments(tmp_path, signal_number):
    assert stop_repeatedly(tmp_path, range(6), signal_number) > 0


def test_ctrl_c_in_the_middle_of_a_merge(path):
    script = """
        with lsmkv.open(path) as db:
            db[b"key"] = b"value"
            db.compact()
    """
    with running(path, STUCK_MERGE, script) as child:
        assert child.stdout.readline() == b"merging\n"
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=30) == -signal.SIGINT
    assert read_all(path) == {b"key": b"value"}


@pytest.mark.parametrize("ending", ["exit", "kill"])
def test_an_end_with_several_memtables_sealed(path, ending):
    script = """
        db = lsmkv.open(path, memtable_bytes=100)
        for key in (b"a", b"b", b"c"):
            db[key] = key * 100
        assert db.stats()["sealed_memtables"] == 3
        os.write(2, b"sealed")
        sys.stdin.read()
    """
    with running(path, STUCK_MERGE, script) as child:
        assert child.stdout.readline().rstrip() == b"merging"
        assert child.stderr.read(6) == b"sealed"
        if ending == "exit":
            assert child.communicate(timeout=30) == (b"", b"")
            assert child.returncode == 0
    with lsmkv.open(path, memtable_bytes=100) as db:
        db[b"d"] = b"d" * 100
    assert read_all(path) == {key: key * 100 for key in (b"a", b"b", b"c", b"d")}


def test_exit_without_close_while_real_merges_run(path):
    script = """
        db = lsmkv.open(path, "brb:k=1", memtable_bytes=1 << 20)
        for number in range(100):
            db[b"%d" % number] = bytes(100_000)
        scan = db.scan()
        next(scan)
    """
    output_of(path, script)
    with lsmkv.open(path) as db:
        assert len(db) == 100


def test_a_second_writer_is_locked_out_and_the_first_keeps_its_lock(path):
    script = """
        try:
            lsmkv.open(path)
        except lsmkv.LockedError:
            print("locked")
    """
    with lsmkv.open(path) as db:
        with pytest.raises(lsmkv.LockedError, match=re.escape(str(path))):
            lsmkv.open(path)
        read_all(path)  # closing another descriptor would release a POSIX lock
        assert output_of(path, script) == ["locked"]
        db[b"key"] = b"value"
    assert output_of(path, script) == []


@pytest.mark.parametrize("ending", ["db.close()", "del db", "pass"])
def test_a_forked_child_reads_but_cannot_write_or_harm(path, ending):
    script = f"""
        import warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads
        db = lsmkv.open(path, memtable_bytes=1000)
        db.update({{b"%d" % number: bytes(300) for number in range(50)}})
        if os.fork() == 0:
            assert len(db) == 50
            for call in (lambda: db.put(b"child", b""), db.flush, db.compact, db.clear, db.batch):
                try:
                    call()
                except lsmkv.ReadOnlyError:
                    print("refused")
            {ending}
            sys.exit()
        assert os.wait()[1] == 0
        db[b"parent"] = b""
        try:
            lsmkv.open(path)
        except lsmkv.LockedError:
            print("locked")
    """
    assert output_of(path, script) == ["refused"] * 5 + ["locked"]
    assert read_all(path) == {b"parent": b""} | {b"%d" % n: bytes(300) for n in range(50)}


def test_a_child_that_outlives_its_parent_does_not_hold_the_lock(path):
    script = """
        db = lsmkv.open(path)
        if os.fork() == 0:
            print("forked", flush=True)
            sys.stdin.read()
        os._exit(0)
    """
    with running(path, script) as parent:
        assert parent.stdout.readline() == b"forked\n"
        parent.wait(timeout=30)
        lsmkv.open(path).close()


def test_abandoned_scans_with_64_descriptors(path):
    script = """
        import resource
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        for read_mode in ("mmap", "pread"):
            with lsmkv.open(path, "brb:k=4", memtable_bytes=2000, read_mode=read_mode) as db:
                for number in range(1500):
                    db[b"%d" % (number % 50)] = bytes(100)
                    next(db.scan())
                    next(db.snapshot().scan(reverse=True))
                db.flush()
                print(sum(file.stat().st_size for file in os.scandir(path) if "-" in file.name))
                print(len(os.listdir("/dev/fd")))
    """
    for disk_bytes, descriptors in zip(*[map(int, output_of(path, script))] * 2, strict=True):
        assert disk_bytes < 8 * 50 * 120
        assert descriptors < 16


def test_a_greenlet_that_compacts_beside_one_that_modifies(path):
    pytest.importorskip("gevent")
    script = """
        import gevent.monkey
        gevent.monkey.patch_all()

        def compact():
            for _ in range(20):
                db[b"a"] = db[b"b"] = bytes(200)
                db.compact()

        def modify():
            for _ in range(100):
                db.modify(b"c", lambda value: value + bytes(50), b"")
                gevent.sleep(0)

        with lsmkv.open(path, memtable_bytes=100) as db:
            gevent.joinall([gevent.spawn(compact), gevent.spawn(modify)], raise_error=True)
            print(len(db[b"c"]))
    """
    assert output_of(path, script) == ["5000"]


@pytest.mark.parametrize("options", ["sync=True", "background=False", ""])
def test_a_sigterm_handler_closes_the_store_and_exits(path, options):
    script = f"""
        import itertools, signal
        for run in range(8):
            count = 0
            db = lsmkv.open(path, memtable_bytes=2000, {options})
            signal.signal(signal.SIGALRM, lambda *_: (db.close(), sys.exit(0)))
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.002 + run / 1000)
                for count in itertools.count():
                    db[b"%d %d" % (run, count)] = bytes(100)
            except SystemExit:
                with lsmkv.open(path) as db:
                    print(len(list(db.scan(prefix=b"%d " % run))) - count)
    """
    unacknowledged = output_of(path, script)
    assert len(unacknowledged) == 8 and set(unacknowledged) <= {"0", "1", "2"}


def test_no_ctrl_c_is_swallowed(path):
    script = """
        import random, signal, time
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        caught = 0
        with lsmkv.open(path, memtable_bytes=3000, read_mode="pread") as db:
            for _ in range(300):
                try:
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.001))
                    end = time.monotonic() + 2
                    while time.monotonic() < end:
                        with db.batch() as batch:
                            batch.put(b"key", bytes(100))
                        next(db.snapshot().scan())
                except KeyboardInterrupt:
                    caught += 1
        print(caught)
    """
    assert output_of(path, script) == ["300"]


@pytest.mark.parametrize("options", ["sync=True", "background=False"])
def test_a_handlers_own_exception_arrives_at_once_and_unchanged(path, options):
    script = f"""
        import random, signal, traceback
        fired = []

        def alarm(_, frame):
            # From inside a policy, it would count as the policy's failure.
            if any(each.f_code.co_name == "ask" for each, _ in traceback.walk_stack(frame)):
                signal.setitimer(signal.ITIMER_REAL, 0.0003)
            else:
                fired.append(True)
                raise TimeoutError

        signal.signal(signal.SIGALRM, alarm)
        with lsmkv.open(path, memtable_bytes=300, {options}) as db:
            for _ in range(60):
                fired.clear()
                try:
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0001, 0.003))
                    while not fired:
                        db[b"key"] = bytes(100)
                    print("swallowed")
                except TimeoutError:
                    pass
    """
    assert output_of(path, script) == []


def test_a_handler_closes_a_shelf_and_the_put_that_it_interrupted_says_so(path):
    script = """
        import shelve, signal
        for run in range(20):
            db = lsmkv.open(path, sync=True)
            signal.signal(signal.SIGALRM, lambda *_: shelve.Shelf(db).close())
            signal.setitimer(signal.ITIMER_REAL, 0.001 + run / 9000)
            try:
                while True:
                    db[b"key"] = b"value"
            except lsmkv.ClosedError:
                print(db.closed)
    """
    assert output_of(path, script) == ["True"] * 20


def test_under_gevent_long_merges_leak_nothing_and_an_idle_program_can_close(path):
    pytest.importorskip("gevent")
    script = """
        import gevent.monkey, signal
        gevent.monkey.patch_all()
        picker = lsmkv._engine.background.picker
        picker._LONG_BYTES = picker._LONG_MEMTABLES = 0
        db = lsmkv.open(path, memtable_bytes=100)
        for _ in range(20):
            db[b"key"] = bytes(1000)
            db[b"other"] = b""
            db.compact()
        db[b"last"] = b""
        signal.signal(signal.SIGALRM, lambda *_: db.close())
        signal.setitimer(signal.ITIMER_REAL, 0.01)
        while not db.closed:
            gevent.sleep(0.02)
        print(len(os.listdir("/dev/fd")) < 12)
    """
    assert output_of(path, script) == ["True"]
