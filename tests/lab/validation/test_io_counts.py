import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from lsmkv.lab.validation.io_counts import KernelMeter, count_table
from lsmkv.lab.validation.time_fit import fit
from tests.lab.stores import open_store


def test_a_tables_bytes_are_those_that_the_format_prescribes(tmp_path):
    with open_store(tmp_path, bloom_bits=64) as store:
        store.put(b"a", bytes(200))
        store.put(b"b" * 40, b"")
    (path,) = tmp_path.glob("table-*")
    fence = 8 + 2 * 8 + 12 + 2 * 4 + 1 + 41  # one span, from b"a" to the last key and a zero
    assert count_table(path) == {
        "size": path.stat().st_size,
        "length": 241,
        "record_headers": (1 + 2) + (2 + 1),
        "framing": 16 + 6 * 14 + 24,
        "filter": 2 * 8,
        "index": 2 * fence + 3 * 4,
    }


def test_the_meter_counts_every_thread_but_only_while_it_runs(tmp_path):
    meter = KernelMeter()
    with open(tmp_path / "file", "w+b", buffering=0) as file:
        for _ in range(3):
            meter.start()
            with ThreadPoolExecutor(1) as pool:
                pool.submit(file.write, bytes(1000))
            os.pread(file.fileno(), 10, 0)
            meter.stop()
            file.write(b"not counted")
    if not os.path.exists("/proc/self/io"):
        pytest.skip("no I/O counters")
    assert meter.written_bytes == 3000
    assert 3 <= meter.read_calls < 6  # the C library may read a setting for a new thread


def test_a_fit_finds_the_line_and_its_quality():
    line = fit([(0, 1), (1, 4), (2, 4), (3, 7)])
    figures = line.seconds_each, line.seconds_fixed, line.r_squared
    assert figures == pytest.approx((1.8, 1.3, 0.9))


@pytest.mark.parametrize("points", [[(1, 1)], [(1, 1), (1, 2)], [(1, 2), (2, 1)], [(1, 1), (2, 1)]])
def test_there_is_no_fit_unless_time_grows_with_cost(points):
    assert fit(points).seconds_each is None
