"""examples/tiny_lsm.py against the real store."""

import json
import random
import runpy
from pathlib import Path

import pytest

import compaction
from tests.cli.running import run
from tests.lab.stores import open_store

EXAMPLE = Path(__file__).parent.parent / "examples/tiny_lsm.py"
TinyLSM = runpy.run_path(str(EXAMPLE))["TinyLSM"]

NAMES = compaction.policy_names()
BOUNDED = [name for name in NAMES if isinstance(compaction.policy(name), compaction.Bounded)]


def perform_on_both(tiny, real, rng):
    for _ in range(500):
        # The real memtable charges a write at least 8 bytes, which these keys have.
        key, other = (b"key%05d" % (150 * rng.random() ** 2) for _ in range(2))
        kind = rng.choices(["put", "delete", "get", "scan"], [5, 2, 3, 1])[0]
        if kind == "scan":
            stop, limit = rng.choice([None, other]), rng.choice([None, 1, 5])
            assert tiny.scan(key, stop, limit=limit) == list(real.scan(key, stop, limit=limit))
        else:
            arguments = (key, rng.randbytes(rng.choice([0, 10, 150]))) if kind == "put" else (key,)
            assert getattr(tiny, kind)(*arguments) == getattr(real, kind)(*arguments)


@pytest.mark.parametrize("name", BOUNDED)
def test_it_answers_merges_and_probes_as_the_real_store_does(path, name):
    rng, spec = random.Random(0), f"{name}:k=4"
    merged_bytes = probes = 0
    for _ in range(2):
        tiny = TinyLSM(path.with_name("tiny"), spec, memtable_bytes=700)
        with open_store(path, spec, memtable_bytes=700) as real:
            perform_on_both(tiny, real, rng)
            tiny.close()
            real.flush()
            steps = real.ledger()
        merged_bytes, probes = merged_bytes + tiny.merged_bytes, probes + tiny.probes
        assert tuple(table.length for table in tiny.stack) == steps[-1].sizes
        assert merged_bytes == sum(step.merged_bytes for step in steps)
        assert probes == sum(step.probes for step in steps)
    assert len(list(tiny.folder.glob("*.table"))) == steps[-1].depth
    assert any(step.dropped_bytes for step in steps)


@pytest.mark.parametrize("torn_bytes", [1, 10])
def test_a_crash_loses_only_the_write_that_it_tore(folder, torn_bytes):
    crashed = TinyLSM(folder)
    crashed.put(b"kept", b"1")
    crashed.put(b"torn", b"2")
    crashed.log.truncate(crashed.log.tell() - torn_bytes)
    TinyLSM(folder).put(b"later", b"3")
    assert TinyLSM(folder).scan() == [(b"kept", b"1"), (b"later", b"3")]


def test_a_damaged_table_is_refused(folder):
    store = TinyLSM(folder)
    store.put(b"key", b"value")
    store.close()
    (table,) = folder.glob("*.table")
    table.write_bytes(table.read_bytes().replace(b"value", b"valve"))
    with pytest.raises(ValueError, match="damaged"):
        TinyLSM(folder)


def test_it_runs_under_ycsb():
    settings = "recordcount=100 operationcount=100 scanproportion=0.1 dataintegrity=true"
    properties = [f"-p{setting}" for setting in settings.split()]
    result = run("ycsb", "a", "--store", f"{EXAMPLE}:TinyLSM", *properties, "--json")
    assert result.code == 0, result.err
    assert json.loads(result.out)["run"]["failures"] == 0
