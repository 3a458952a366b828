import numpy as np
import pytest
from hdrh.histogram import HdrHistogram

from workloads import Result


def test_a_batch_lands_where_the_library_would_put_each_value():
    edges = [2**n + step for n in range(1, 45) for step in (-1, 0, 1)]
    values = edges + np.random.default_rng(0).lognormal(9, 3, 3000).astype(int).clip(1).tolist()
    result = Result()
    result._add_latencies("READ", values[:1000])
    result._add_latencies("READ", values[1000:])
    actual = result._histograms["READ"]
    expected = HdrHistogram(1, actual.highest_trackable_value, 3)
    assert all(map(expected.record_value, values))
    assert actual.equals(expected)
    row = result.summary()["by_operation"]["READ"]
    for p, value in expected.get_percentile_to_value_dict([50, 95, 99, 99.9]).items():
        assert row[f"p{p}_us"] == value / 1000


def test_microseconds_stay_distinct_across_processes():
    merged = Result()
    for nanoseconds, count, seconds in (20_000, 900, 2.0), (400_000, 100, 1.0):
        part = Result()
        part._add_latencies("READ", [nanoseconds] * count)
        part._add_problem("READ", "NOT_FOUND", is_failure=True)
        part.seconds = seconds
        merged._merge(part._dump())
    row = merged.summary()["by_operation"]["READ"]
    figures = [row[name] for name in ("min_us", "p50_us", "mean_us", "p95_us", "max_us")]
    assert figures == pytest.approx([20, 20, 58, 400, 400], rel=0.002)
    assert row["outcomes"] == {"OK": 998, "NOT_FOUND": 2}
    assert (merged.operations, merged.failures, merged.throughput) == (1000, 2, 500)


def test_text_has_the_lines_of_ycsb():
    result = Result()
    result._add_latencies("READ", [1000, 2000])
    result._add_problem("READ", "NOT_FOUND", is_failure=True)
    result.seconds = 0.5
    assert result.text().splitlines() == [
        "[OVERALL], RunTime(ms), 500",
        "[OVERALL], Throughput(ops/sec), 4.0",
        "[READ], Operations, 2",
        "[READ], AverageLatency(us), 1.5",
        "[READ], MinLatency(us), 1.0",
        "[READ], MaxLatency(us), 2.0",
        "[READ], 50thPercentileLatency(us), 1.0",
        "[READ], 95thPercentileLatency(us), 2.0",
        "[READ], 99thPercentileLatency(us), 2.0",
        "[READ], 99.9PercentileLatency(us), 2.0",
        "[READ], Return=OK, 1",
        "[READ], Return=NOT_FOUND, 1",
    ]
