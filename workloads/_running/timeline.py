"""A phase cut into intervals of time, each with its own throughput and latencies."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from workloads._running.client import Client
from workloads._running.results import percentiles


class Timeline:
    """Cuts a phase into intervals of `seconds`. Give a new one to `load` or `run`.

    An operation counts in the interval in which it ends. `observe` is called at the end of each
    interval, on another thread for all but the last, and the dict that it returns is added to the
    row. Raises ValueError unless `seconds` is positive.

    rows: a dict for each interval, with start, end, throughput and operations. It has p50_us,
        p99_us and max_us if any operation ended, and target if the workload has one.
    """

    def __init__(self, seconds: float, observe: Callable[[], dict[str, Any]] = dict) -> None:
        if not 0 < seconds < threading.TIMEOUT_MAX:
            raise ValueError(f"an interval must be a positive number of seconds, not {seconds}")
        self.rows: list[dict[str, Any]] = []
        self._seconds, self._observe = seconds, observe

    @contextlib.contextmanager
    def _recording(self, client: Client) -> Iterator[None]:
        began, earlier = time.perf_counter(), client.result._all_counters()

        def end_interval() -> None:
            nonlocal earlier
            with client.collecting:
                start, end = self.rows[-1]["end"] if self.rows else 0.0, time.perf_counter() - began
                client.collect()
                counters = client.result._all_counters()
            new, earlier = counters - earlier, counters
            count = int(new.sum())
            row = {"start": start, "end": end, "throughput": count / (end - start)}
            if client.workload.target:
                row["target"] = client.workload.target
            latencies = percentiles(new, (50, 99, 100)) if count else {}
            self.rows.append(row | {"operations": count} | latencies | self._observe())

        def tick() -> None:
            while not over.wait(self._seconds):
                end_interval()

        # A thread of its own ends the intervals, as a stalled store holds up all the others.
        over, ticker = threading.Event(), threading.Thread(target=tick)
        ticker.start()
        try:
            yield
        finally:
            over.set()
            ticker.join()
        end_interval()
