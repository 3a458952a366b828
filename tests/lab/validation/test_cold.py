import json
import random
import tempfile
from pathlib import Path

import pytest

from lsmkv.lab.validation import io_counts, time_fit
from lsmkv.lab.validation.cold import depths, device, layout, runs
from lsmkv.lab.validation.cold.layout import Layout
from tests.cli.running import run
from tests.lab.stores import open_store
from tests.lab.validation import faults

COMMAND = "compare a -p recordcount=60 -p operationcount=60 -p scanproportion=0.1 --cold"
COMMAND += " -p maxscanlength=20 --memtable-bytes 30000 --policy brb:k=2"

needs_device = pytest.mark.skipif(not device.is_counted(), reason="TMPDIR is not on a disk")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(runs, "_DEPTHS", range(2, 2))
    monkeypatch.setattr(depths, "_READS", 20)
    monkeypatch.setattr(time_fit, "_DEPTH", 2)
    monkeypatch.setattr(time_fit, "_ROUNDS", 2)
    monkeypatch.setattr(depths, "_FILTERED_MISSES", 100)
    monkeypatch.setattr(depths, "_FILE_BYTES", 100_000)


@pytest.mark.parametrize("bloom_bits", [0, 10])
@pytest.mark.parametrize(
    ("count", "sizes"), [(1, [0]), (2000, [0, 127, 128, 900]), (40, [500_000])]
)
def test_a_layout_has_the_size_of_the_real_file(folder, bloom_bits, count, sizes):
    rng = random.Random(0)
    records = {rng.randbytes(rng.choice([3, 31, 32])): rng.choice(sizes) for _ in range(count)}
    with open_store(folder, bloom_bits=bloom_bits, memtable_bytes=1 << 30) as store:
        store.update((key, bytes(size)) for key, size in records.items())
    (table,) = folder.glob("table-*")
    lengths = {key: len(key) + size for key, size in records.items()}
    assert Layout(lengths, bloom_bits).size == table.stat().st_size


@needs_device
def test_the_device_does_what_the_format_predicts():
    result = run(*COMMAND.split(), "--policy", "bigtable:k=1", "--json")
    assert result.code == 0, result.err
    cold = json.loads(result.out)["cold"]
    assert all(check["examined"] for check in cold["checks"])
    unfiltered = [row for row in cold["depths"] if not row["bloom_bits"] and row["kind"] == "miss"]
    assert [round(row["measured_bytes"] / 8400) for row in unfiltered] == [1, 2]
    fitted, other = cold["policies"]
    assert fitted["predicted"]["seconds"] == pytest.approx(fitted["measured"]["seconds"])
    assert other["predicted"]["seconds"] != pytest.approx(other["measured"]["seconds"])


def read_ahead(honest, folder):
    for path in Path(folder).glob("table-*"):
        with path.open("rb", buffering=0) as file:
            file.read(8192)
    honest(folder)


def stray_file():
    with tempfile.TemporaryFile() as file:
        file.write(bytes(200_000))


BOTH = ["at each depth", "in each run"]
FAULTS = {
    "the cache stays warm": (BOTH, faults.around(device, "evict_tables", lambda *_: None)),
    "pages are read for nothing": (BOTH, faults.around(device, "evict_tables", read_ahead)),
    "the prediction ignores filters": (
        ["at each depth"],
        faults.around(layout.Segment, "may_hold", lambda *_: True),
    ),
    "each commit writes a stray file": (["write_bytes"], faults.with_each_commit(stray_file)),
}


@needs_device
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_fails_the_checks_of_the_device(monkeypatch, name):
    claims, plant = FAULTS[name]
    plant(monkeypatch)
    result = run(*COMMAND.split())
    assert result.code == 1
    assert all(claim in result.err for claim in claims)


def test_without_counts_of_the_device_it_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(io_counts, "_KERNEL_COUNTERS", str(tmp_path / "absent"))
    result = run(*COMMAND.split())
    lines = result.out.decode().splitlines()
    assert result.code == 0 and "TMPDIR" in result.err
    assert [line[0] for line in lines if "Device bytes" in line] == ["-", "-"]
