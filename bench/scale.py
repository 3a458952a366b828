"""The store at 1M and 10M records of 100 bytes, and its write cost against the model's.

python -m bench.scale [PLOT.png]
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import accumulate
from statistics import median

import compaction
import lsmkv
from bench import cases, meters
from bench.report import number, print_table
from bench.stores import open_store

FIGURES = {
    "us": "put, µs",
    "p999_us": "put, p99.9 µs",
    "max_us": "longest put, µs",
    "written_per_byte": "bytes written a byte stored",
    "anonymous_mib": "anonymous memory at its peak, MiB",
    "open_ms": "opening, ms",
    "depth": "files",
    "hit_us": "hit, µs",
    "miss_us": "miss, µs",
}


def measure(records):
    data = cases.Data(records, 100)
    with tempfile.TemporaryDirectory() as folder:
        figures = cases.write("lsmkv", folder, data, data.keys(data.ids))
        meters.settle()
        start = time.perf_counter()
        store = open_store("lsmkv", folder)
        figures["open_ms"] = (time.perf_counter() - start) * 1000
        for _ in store.scan_all():  # first touches, as in the side-by-side benchmark
            pass
        hits = [cases.gets(store, data, data.sample(500_000), data.value)["us"] for _ in range(4)]
        figures["hit_us"] = median(hits[1:])
        figures["miss_us"] = cases.gets(store, data, data.sample(500_000) + 1, lambda _: None)["us"]
        figures["depth"] = store.db.stats()["depth"]
        figures["steps"] = store.db.ledger()
        store.close()
    return figures


def draw(steps, path):
    from matplotlib.figure import Figure

    policy = compaction.policy(steps[0].policy)
    lengths = [step.length for step in steps]
    stored = [total / 2**30 for total in accumulate(lengths)]

    def running(costs):
        return [total / 2**30 for total in accumulate(costs)]

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(stored, running(s.file_bytes for s in steps), label="written to table files")
    axes.plot(stored, running(compaction.simulate(policy, lengths).merge_costs), label="the model")
    axes.plot(
        stored, running(s.merged_bytes for s in steps), "k.", label="counted by the merge loop"
    )
    best = [compaction.optimum(lengths[: n + 1], k=policy.k).merge_cost for n in range(len(steps))]
    axes.plot(stored, [cost / 2**30 for cost in best], "--", label="the optimum for each size")
    axes.set(xlabel="GiB stored", ylabel="GiB so far", title=f"Loading 10M records, {policy.spec}")
    axes.legend()
    figure.savefig(path, dpi=90)


def main(plot=None):
    def in_a_process(records):
        script = f"from bench.scale import *; print(json.dumps(measure({records})))"
        return json.loads(subprocess.check_output([sys.executable, "-c", script]))

    runs = [[in_a_process(records) for records in (1_000_000, 10_000_000)] for _ in range(3)]
    rows = [
        [label, *(number(median(run[name] for run in same)) for same in zip(*runs, strict=True))]
        for name, label in FIGURES.items()
    ]
    print_table(f"Medians of 3 on {meters.machine()}", ["", "1M records", "10M records"], rows)
    if plot:
        draw([lsmkv.Step(*step) for step in runs[0][1]["steps"]], plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
