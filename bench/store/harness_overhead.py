"""What the YCSB harness itself costs: CPU time per operation against a store that does nothing.

    python bench/store/harness_overhead.py

Exits with 1 if any phase costs 2 µs or more, or if memory grows with the operation count.
"""

import sys
import time
import tracemalloc

import workloads

LIMIT_US = 2.0
COUNT = 1_000_000


class NullStore:
    """Keeps one record, so that an update has something to patch."""

    record = b""

    def get(self, key):
        return self.record

    def put(self, key, value):
        self.record = value

    def delete(self, key):
        pass

    def scan(self, start, stop, limit):
        return ((start, self.record),)


def cpu_microseconds(phase, store, workload):
    """The best of three, as other work on the machine only ever adds time."""
    costs = []
    for _ in range(3):
        start = time.process_time()
        operations = phase(store, workload).operations
        costs.append((time.process_time() - start) / operations * 1e6)
    return min(costs)


def peak_mebibytes(store, count):
    tracemalloc.start()
    workloads.run(store, workloads.workload("a", recordcount=count, operationcount=count))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    store = NullStore()
    phases = [("load", workloads.load, "a")] + [(name, workloads.run, name) for name in "abcdef"]
    worst = 0.0
    for label, phase, name in phases:
        workload = workloads.workload(name, recordcount=COUNT, operationcount=COUNT)
        cost = cpu_microseconds(phase, store, workload)
        worst = max(worst, cost)
        print(f"{label:>4}  {cost:.2f} µs per operation", flush=True)
    small, large = peak_mebibytes(store, COUNT // 10), peak_mebibytes(store, COUNT)
    print(f"peak memory  {small:.1f} MiB at {COUNT // 10:,} operations, {large:.1f} at {COUNT:,}")
    return int(worst >= LIMIT_US or large > 1.2 * small)


if __name__ == "__main__":
    sys.exit(main())
