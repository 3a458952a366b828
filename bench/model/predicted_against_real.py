"""What `lsmkv advise` predicts from one store's history, against real runs under other policies.

    python bench/model/predicted_against_real.py [WORKLOAD ...]

Prints a Markdown table, and each prediction on stderr. Exits with 1 if one is more than 5% off.
"""

import statistics
import sys
import tempfile
from collections import namedtuple

import compaction
import lsmkv
import workloads
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.forecast import forecast
from lsmkv.lab.advice.history import History
from lsmkv.lab.advice.hits import Hits

LIMIT = 0.05
RECORDED_UNDER = ["auto:k=6", "binomial:k=6"]
POLICIES = [
    "auto:k=6",
    "binomial:k=6",
    "auto:k=3",
    "brb:k=5",
    "greedy-dual:k=4",
    "min-latency:k=5",
    "bigtable:k=5",
    "exploring:k=5",
    "universal:k=5",
    "adaptive",
    "read-balanced",
    "doubling",
    "leveling",
    "tiering",
    "lazy-leveling",
]
# A flush has about 4,000 keys, so a sketch samples one in two.
OPTIONS = {"memtable_bytes": 640 << 10, "background": False, "read_cost": 256}
SIZE = {"recordcount": 80_000, "operationcount": 240_000, "fieldcount": 1, "fieldlength": 120}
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
    "B": workloads.workload("b", **SIZE),
    "C": workloads.workload("c", **SIZE),
    "D": workloads.workload("d", **SIZE),
    "F": workloads.workload("f", **SIZE),
    "deletes": workloads.workload("a", **SIZE | DELETES),
}

Errors = namedtuple("Errors", "merged summed probes")


def real_run(workload, spec, seed):
    with tempfile.TemporaryDirectory() as folder, lsmkv.open(folder, spec, **OPTIONS) as store:
        workloads.load(store, workload, seed=seed)
        workloads.run(store, workload, seed=seed)
        store.flush()
        return store.ledger(), sketches_of(store)


def errors(workload, seed):
    """Predict each policy from the history of each recorded one, except from its own."""
    runs = {spec: real_run(workload, spec, seed) for spec in POLICIES}
    price = OPTIONS["read_cost"]
    for recorded in RECORDED_UNDER:
        history = History(*runs[recorded])
        hits = Hits(history)
        weights = [0, *(reads * price for reads in history.reads[:-1])]
        for spec, (steps, _) in runs.items():
            if spec == recorded:
                continue
            policy = compaction.policy(spec)
            merged = sum(step.merged_bytes for step in steps)
            predicted = forecast(history, policy, [price] * len(history.lengths))
            summed = compaction.simulate(policy, history.lengths, weights).merge_cost
            probes = hits.under(predicted).probes / sum(step.hit_probes for step in steps)
            found = Errors(predicted.merged_bytes / merged - 1, summed / merged - 1, probes - 1)
            shown = ", ".join(f"{name} {error:+.1%}" for name, error in found._asdict().items())
            print(f"{spec} from {recorded}: {shown}", file=sys.stderr)
            yield Errors(*map(abs, found))


def cell(column):
    within = sum(error <= LIMIT for error in column)
    return f"{within} of {len(column)}, {statistics.median(column):.1%}, {max(column):.1%}"


def main():
    print("| Workload | Bytes merged | Bytes merged, with no sketches | Probes of hits |")
    print("|---|--:|--:|--:|")
    worst = 0
    for name in sys.argv[1:] or WORKLOADS:
        # With the same seed, A and F would write the same records.
        seed = 100 + list(WORKLOADS).index(name)
        columns = Errors(*zip(*errors(WORKLOADS[name], seed), strict=True))
        print(f"| {name} | {' | '.join(map(cell, columns))} |", flush=True)
        worst = max(worst, *columns.merged, *columns.probes)
    print("\nEach cell has the predictions within 5%, the median error and the worst.")
    return 0 if worst <= LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())
