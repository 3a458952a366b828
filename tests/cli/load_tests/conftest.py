"""What the tests of `lsmkv ycsb` share."""

import json
import tempfile

import pytest

import lsmkv.cli.tables  # noqa: F401 (or a test with a terminal could make the console, in color)
from tests.cli import running
from tests.workloads import clock

SMALL = "-p recordcount=200 -p operationcount=200 --memtable-bytes 30000"
STAND_INS = clock.__file__


@pytest.fixture
def simulated(monkeypatch):
    """Runs keep a simulated time, by which the stores in STAND_INS have a known speed."""
    clock.simulate_time(monkeypatch)


@pytest.fixture
def ycsb(monkeypatch, tmp_path):
    """Runs the command in an empty folder, which is also where temporary folders go."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def ycsb(arguments, code=0):
        result = running.run("ycsb", *arguments.split())
        out, err = result.out.decode(), result.err
        assert result.code == code, err
        return json.loads(out) if "--json" in arguments and out else out + err

    return ycsb
