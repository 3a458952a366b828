"""What the tests of `lsmkv ycsb` share."""

import json
import tempfile

import pytest

from tests.cli import running

SMALL = "-p recordcount=200 -p operationcount=200 --memtable-bytes 30000"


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
