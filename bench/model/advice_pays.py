"""Whether `lsmkv advise` pays: real stores follow it for as many flushes again.

python -m bench.model.advice_pays [--draws N] [--seed N]

Each store is asked once. If it is told to switch, one copy does and one does not. Sets of keys show
what the other policies could have saved. Exits with 1 unless 95% of the recommendations pay, and
90% of the stores that could save a fifth are told to switch.
"""

import argparse
import collections
import contextlib
import io
import itertools
import json
import random
import shutil
import sys
import tempfile
from pathlib import Path

import compaction
import lsmkv
from bench.store.report import print_table
from lsmkv.cli.model.advise import advise

PUTS = 100  # in a usual flush
RECORD_BYTES = 20
OPTIONS = {"background": False, "memtable_bytes": 1 << 20}
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None
BOUNDED = [
    name
    for name in compaction.policy_names()
    if isinstance(compaction.policy(name), compaction.Bounded)
]


def fresh(draw, count):
    return [draw.getrandbits(48) for _ in range(count)]


def load_then_updates(draw, flush):
    if flush < 12:
        return range(flush * PUTS, (flush + 1) * PUTS)
    return [int(12 * PUTS * draw.random() ** 3) for _ in range(PUTS)]


# Each gives the keys of a flush, from a source of randomness and the flush's number.
WORKLOADS = {
    "New keys": lambda draw, flush: fresh(draw, PUTS),
    "New keys, in bursts": lambda draw, flush: fresh(
        draw, 1 + int(PUTS * draw.lognormvariate(-0.5, 1))
    ),
    "Uniform overwrites": lambda draw, flush: draw.choices(range(20 * PUTS), k=PUTS),
    "Zipfian overwrites": lambda draw, flush: [int(20_000 ** draw.random()) for _ in range(PUTS)],
    "A load, then updates": load_then_updates,
    "A sliding window": lambda draw, flush: [
        flush * PUTS // 4 + draw.randrange(5 * PUTS) for _ in range(PUTS)
    ],
}


def merged_by(folder, spec, flushes):
    with lsmkv.open(folder, spec, **OPTIONS) as db:
        for records in flushes:
            with db.batch() as batch:
                for key in records:
                    batch.put(key, b"value")
            db.flush()
        return sum(step.merged_bytes for step in db.ledger()[-len(flushes) :])


def merged_by_sets(spec, past, other, future):
    """What `merged_by` would give for `future`, without a store. It is many times quicker."""
    stack, policy, merged = [], compaction.policy(spec), 0
    for number, records in enumerate(past + future):
        if number == len(past):
            policy, merged = policy if other == spec else compaction.policy(other), 0
        stack.append(set(records))
        sizes = [RECORD_BYTES * len(file) for file in stack]
        start, stop = compaction.decide(policy, sizes, 0)
        merged += sum(sizes[start:stop]) + (sizes[-1] if stop < len(sizes) else 0)
        stack[start].update(*stack[start + 1 : stop])
        del stack[start + 1 : stop]
    return merged


def outcome(spec, specs, past, future):
    """The policy that is recommended, and what each policy goes on to merge."""
    merged = {other: merged_by_sets(spec, past, other, future) for other in specs}
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        store = Path(folder, "store")
        merged_by(store, spec, past)
        with contextlib.redirect_stdout(io.StringIO()) as out:
            advise(store, specs=specs, as_json=True)
        advised = json.loads(out.getvalue())["recommendation"]["policy"]
        for other in [spec, advised] if advised != spec else []:
            real = merged_by(shutil.copytree(store, Path(folder, other)), other, future)
            assert real == merged[other]
    return advised, merged


def tally(workload, draw, k):
    count = int(20 * 6 ** draw.random())
    flushes = [[b"%015d" % key for key in workload(draw, flush)] for flush in range(2 * count)]
    specs = [f"{name}:k={k}" for name in BOUNDED]
    found = collections.Counter()
    for spec in specs:
        advised, merged = outcome(spec, specs, flushes[:count], flushes[count:])
        could_save = min(merged.values()) <= 0.8 * merged[spec]
        found["Stores"] += 1
        found["Told to switch"] += advised != spec
        found["It paid"] += merged[advised] < merged[spec]
        found["Could save a fifth"] += could_save
        found["And were told"] += could_save and advised != spec
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--draws", type=int, default=2, help="for each workload and k")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    draw = random.Random(arguments.seed)
    rows = collections.defaultdict(collections.Counter)
    for name, k, _ in itertools.product(WORKLOADS, (3, 4, 6, 8), range(arguments.draws)):
        rows[name].update(tally(WORKLOADS[name], draw, k))
        print(name, dict(rows[name]), file=sys.stderr)
    total = rows["All"] = sum(rows.values(), collections.Counter())
    cells = [[name, *(str(row[column]) for column in total)] for name, row in rows.items()]
    print_table("Stores:", ["Workload", *total], cells)
    paid = total["It paid"] / total["Told to switch"]
    told = total["And were told"] / total["Could save a fifth"]
    print(f"\n{paid:.1%} of the switches paid. {told:.1%} of those that could save were told.")
    return int(paid < 0.95 or told < 0.9)


if __name__ == "__main__":
    sys.exit(main())
