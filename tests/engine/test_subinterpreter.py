"""The store in a subinterpreter that shares the GIL, as mod_wsgi runs an application by default."""

import subprocess
import sys
from pathlib import Path

import pytest

import lsmkv
from tests.safety.harness.victim import ROOT

pytest.importorskip("_testcapi")

HOST = "import _testcapi, sys; sys.exit(_testcapi.run_in_subinterp(sys.argv[1]))"

# With background=False, merges too run on the thread that has been in two interpreters.
APPLICATION = """
import pathlib, lsmkv

pairs = {b"%05d" % number: bytes(100) for number in range(500)}
for read_mode in ("mmap", "pread"):
    path = pathlib.Path(folder, read_mode)
    with lsmkv.open(path, "bigtable:k=5", read_mode=read_mode, background=False) as db:
        db.update(pairs)
        db.flush()
        assert list(db.scan(reverse=True)) == sorted(pairs.items(), reverse=True)
    [table] = path.glob("table-*")
    content = bytearray(table.read_bytes())
    content[100] ^= 1
    table.write_bytes(content)
    with lsmkv.open(path, read_mode=read_mode, background=False) as db:
        db[b"newer"] = b""
        for call in (lambda: db[b"00000"], lambda: list(db.scan()), db.compact):
            try:
                call()
            except lsmkv.CorruptionError:
                print("refused", flush=True)
"""

# Scans cross the edges of a deleted range with the GIL, and merges without it. An ingest, a long
# sort and a compressed table let go of it too, and so does a read that waits for the disk.
BULK_CALLS = """
import os, pathlib, lsmkv

def record(number):
    return b"%05d" % number, b"the value of record %d, " % number * 4

pairs = dict(map(record, range(20_000)))
kept = [record(number) for number in (*range(100), *range(9000, 20_000))]
with lsmkv.open(folder, "bigtable:k=5", **options) as db:
    db.ingest(map(record, range(0, 20_000, 2)))
    db.update(reversed(pairs.items()))
    db.flush()
    db.delete_range(b"00100", b"09000")
    with db.transaction() as transaction:
        transaction[b"00000"] = transaction[b"00000"]
    assert list(db.scan()) == kept and list(db.scan(reverse=True)) == kept[::-1]
    db.compact()
for table in pathlib.Path(folder).glob("table-*") if hasattr(os, "posix_fadvise") else ():
    with table.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
with lsmkv.open(folder, **options) as db:
    assert [pair for pair in zip(pairs, db.get_many(pairs)) if pair[1]] == kept
print("done", flush=True)
"""

SLOW_TO_END = """
import time, lsmkv
from lsmkv._engine.background.scheduler import Scheduler

run = Scheduler._run
Scheduler._run = lambda self: (run(self), time.sleep(0.02))
lsmkv.open(folder).close()
"""


def in_subinterpreter(code, **variables):
    code = "".join(f"{name} = {value!r}\n" for name, value in variables.items()) + code
    command = [sys.executable, "-c", HOST, code]
    return subprocess.check_output(command, cwd=ROOT, text=True, timeout=50).split()


def test_reverse_scans_work_and_damage_is_raised_with_the_gil_and_without(folder):
    assert in_subinterpreter(APPLICATION, folder=str(folder)) == ["refused"] * 6


@pytest.mark.parametrize(
    "options",
    [
        {"background": False},
        {"background": False, "read_mode": "pread", "compression": "zstd"},
        {"background": True},
    ],
    ids=["mapped", "compressed", "background"],
)
def test_bulk_calls_and_deleted_ranges_work(tmp_path, options):
    assert in_subinterpreter(BULK_CALLS, folder=str(tmp_path / "db"), options=options) == ["done"]


def test_the_interpreter_can_end_while_a_thread_of_a_closed_store_is_still_ending(folder):
    assert in_subinterpreter(SLOW_TO_END, folder=str(folder)) == []


@pytest.mark.skipif(not lsmkv.compiled or sys.version_info >= (3, 12), reason="gil.h is not needed")
def test_no_compiled_module_goes_round_gil_h():
    """One that does not cimport primitives.pxd would, as soon as it had any nogil code."""
    engine = Path(lsmkv.__file__).parent / "_engine"
    modules = [*engine.rglob("*.so"), *engine.rglob("*.pyd")]
    assert modules
    assert not [module.name for module in modules if b"PyGILState_" in module.read_bytes()]
