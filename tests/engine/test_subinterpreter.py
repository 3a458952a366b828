"""The store in a subinterpreter that shares the GIL, as mod_wsgi runs an application by default."""

import subprocess
import sys

import pytest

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


def test_reverse_scans_work_and_damage_is_raised_with_the_gil_and_without(folder):
    command = [sys.executable, "-c", HOST, f"folder = {str(folder)!r}\n{APPLICATION}"]
    printed = subprocess.check_output(command, cwd=ROOT, text=True, timeout=30)
    assert printed.split() == ["refused"] * 6
