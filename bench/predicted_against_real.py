"""What `lsmkv advise` predicts from one store's history, against real runs under other policies.

    python bench/predicted_against_real.py

Prints a Markdown table, and each prediction on stderr.
"""

import statistics
import sys
import tempfile
from collections import namedtuple

import compaction
import lsmkv
import workloads
from lsmkv.lab.advice.forecast import forecast
from lsmkv.lab.advice.history import History, sketches_of

LIMIT = 0.05
SEEDS = 2
RECORDED_UNDER = "binomial:k=6"
POLICIES = [
    "auto:k=5",
    "auto:k=3",
    "brb:k=5",
    "greedy-dual:k=4",
    "min-latency:k=5",
    "bigtable:k=5",
    "exploring:k=5",
    "universal:k=5",
    "adaptive",
]
# A flush has about 6,000 keys, so a sketch samples one in three.
OPTIONS = {"memtable_bytes": 1 << 20, "background": False, "read_cost": 256}
SIZE = {"recordcount": 120_000, "operationcount": 600_000, "fieldcount": 1, "fieldlength": 120}
DELETES = {
    "readproportion": 0.2,
    "updateproportion": 0.4,
    "insertproportion": 0.2,
    "deleteproportion": 0.2,
    "writeallfields": True,
    "fieldlengthdistribution": "zipfian",
    "fieldlength": 1000,
}
WORKLOADS = {
    "A": workloads.workload("a", **SIZE),
    "D": workloads.workload("d", **SIZE),
    "F": workloads.workload("f", **SIZE),
    "deletes": workloads.workload("a", **SIZE | DELETES),
}

Prediction = namedtuple("Prediction", "error error_of_sums spec real predicted")


def real_run(workload, spec, seed):
    with tempfile.TemporaryDirectory() as folder, lsmkv.open(folder, spec, **OPTIONS) as store:
        workloads.load(store, workload, seed=seed)
        workloads.run(store, workload, seed=seed)
        store.flush()
        return store.ledger(), sketches_of(store)


def predictions(workload, seed):
    history = History(*real_run(workload, RECORDED_UNDER, seed))
    weights = [0, *(reads * history.read_cost for reads in history.reads[:-1])]
    for spec in POLICIES:
        policy = compaction.policy(spec)
        real = sum(step.merged_bytes for step in real_run(workload, spec, seed)[0])
        predicted = forecast(history, policy, history.read_cost).merged_bytes
        summed = compaction.simulate(policy, history.lengths, weights).merge_cost
        print(f"seed {seed}, {spec}: real {real:,}, predicted {predicted:,}", file=sys.stderr)
        yield Prediction(abs(predicted / real - 1), abs(summed / real - 1), spec, real, predicted)


def main():
    print(
        "| Workload | Within 5% | Median error | Worst | Its policy | Real MB | Predicted MB ",
        end="",
    )
    print("| Plain sums: within 5% | Worst |\n|---|--:|--:|--:|---|--:|--:|--:|--:|")
    for number, (name, workload) in enumerate(WORKLOADS.items()):
        # With the same seed, A and F would write the same records.
        seeds = range(number * SEEDS, (number + 1) * SEEDS)
        rows = [row for seed in seeds for row in predictions(workload, seed)]
        worst = max(rows)
        cells = [
            name,
            f"{sum(row.error <= LIMIT for row in rows)} of {len(rows)}",
            f"{statistics.median(row.error for row in rows):.2%}",
            f"{worst.error:.1%}",
            f"`{worst.spec}`",
            f"{worst.real / 1e6:.1f}",
            f"{worst.predicted / 1e6:.1f}",
            f"{sum(row.error_of_sums <= LIMIT for row in rows)} of {len(rows)}",
            f"{max(row.error_of_sums for row in rows):.1%}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
