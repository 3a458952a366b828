"""The ratios that `lsmkv simulate LOG` prints, against our store given the same puts.

python -m bench.model.log_verdicts [--flushes N] [--seed N] [--cases TEXT]

Real LevelDB and RocksDB write the logs. Our store then takes the same puts, in the same flushes,
under each policy. Exits with 1 if the errors are beyond those that docs/validation.md states,
or if a fresh load gets no ratio.
"""

import argparse
import contextlib
import io
import itertools
import json
import math
import random
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import plyvel
import rocksdict

import lsmkv
from bench.store.report import print_table
from lsmkv.cli.model.simulate import simulate

USUAL_ERROR = 0.2  # which nine ratios in ten must be within
MAX_ERROR = 0.5
MAX_LATE_FACTOR = 2  # in a log that starts late
POLICIES = 11  # those that need no reads
MEMTABLE_BYTES = 512 << 10
VALUE_BYTES = 1000
PUTS_PER_FLUSH = MEMTABLE_BYTES // VALUE_BYTES
NOISE = random.Random(0).randbytes(1 << 20)
FLUSH_STARTS = re.compile(r"Level-0 (?:flush )?table #\d+: started")
LEVELDB_FLUSH = re.compile(r"Level-0 table #\d+: (\d+) bytes OK")
ROCKSDB_FLUSH = re.compile(r'"flush_started".*?"(?:total_num_input|num)_entries": (\d+)')
ROCKSDB_BACKLOG = ("rocksdb.num-immutable-mem-table", "rocksdb.num-running-compactions")
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


def uniform(draw, puts, keys):
    return [draw.randrange(keys) for _ in range(puts)]


def zipfian(draw, puts, keys):
    return draw.choices(range(keys), [1 / rank**0.99 for rank in range(1, keys + 1)], k=puts)


def loaded(draw, keys):
    return draw.sample(range(keys), keys)


KEYS = {
    "fresh": loaded,
    "ascending": lambda draw, n: range(n),
    "each key 3 times": lambda draw, n: uniform(draw, n, n // 3),
    "each key 20 times": lambda draw, n: uniform(draw, n, n // 20),
    "zipfian": lambda draw, n: zipfian(draw, n, n // 2),
    "a load, then uniform": lambda draw, n: loaded(draw, n // 3) + uniform(draw, n, n // 3),
    "a load, then zipfian": lambda draw, n: loaded(draw, n // 2) + zipfian(draw, n, n // 2),
    "a sliding window": lambda draw, n: [i // 4 + draw.randrange(n // 20) for i in range(n)],
    "each key twice in a row": lambda draw, n: [key for key in loaded(draw, n) for _ in range(2)],
    "a few keys in turn": lambda draw, n: [i % (n // 40) for i in range(n)],
}
NEW_KEYS = ("fresh", "ascending")
# The keys, and the share of the flushes that come before the log starts.
CASES = [(keys, 0) for keys in KEYS] + [
    ("fresh", 0.2),
    ("fresh", 0.8),
    ("ascending", 0.8),
    ("each key 3 times", 0.5),
    ("each key 20 times", 0.5),
    ("zipfian", 0.8),
]


def puts_for(keys, flushes, seed):
    draw, count = random.Random(seed), flushes * PUTS_PER_FLUSH
    scatter = 1 if keys == "ascending" else 0x9E3779B97F4A7C15
    starts = (draw.randrange(len(NOISE) - VALUE_BYTES) for _ in itertools.count())
    return [
        (b"%020d" % (number * scatter % 2**64), NOISE[start : start + VALUE_BYTES])
        for number, start in zip(KEYS[keys](draw, count)[:count], starts, strict=False)
    ]


def leveldb(folder, puts):
    with plyvel.DB(folder, create_if_missing=True, write_buffer_size=MEMTABLE_BYTES) as db:
        for key, value in puts:
            db.put(key, value)


def rocksdb(folder, puts, style="level"):
    """Its default sizes, scaled down with the memtable.

    The writer waits for its flushes and compactions, so a busy machine gets much the same log.
    """
    options = rocksdict.Options(raw_mode=True)
    options.set_write_buffer_size(MEMTABLE_BYTES)
    options.set_target_file_size_base(MEMTABLE_BYTES)
    options.set_max_bytes_for_level_base(4 * MEMTABLE_BYTES)
    options.set_compaction_style(getattr(rocksdict.DBCompactionStyle, style)())
    db = rocksdict.Rdict(folder, options)
    for key, value in puts:
        db[key] = value
        while any(map(db.property_int_value, ROCKSDB_BACKLOG)):
            time.sleep(0.001)
    db.close()


ENGINES = {
    "LevelDB": leveldb,
    "RocksDB": rocksdb,
    "RocksDB, universal": lambda folder, puts: rocksdb(folder, puts, "universal"),
}


def log_of(engine, puts, late):
    """The text of the log, the puts of each flush, and how many flushes the log leaves out."""
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        ENGINES[engine](folder, puts)
        text = Path(folder, "LOG").read_text()
    starts = [text.rfind("\n", 0, found.start()) + 1 for found in FLUSH_STARTS.finditer(text)]
    older = round(late * len(starts))
    if engine == "LevelDB":  # It does not count a flush's puts, but writes them all.
        counts = [int(size) / (VALUE_BYTES + 40) for size in LEVELDB_FLUSH.findall(text)]
    else:
        counts = list(map(int, ROCKSDB_FLUSH.findall(text)))
    ends = [0, *map(round, itertools.accumulate(counts))]
    flushes = [puts[first:stop] for first, stop in itertools.pairwise(ends)]
    return text[starts[older] if older else 0 :], list(filter(None, flushes)), older


def report_on(log, specs=None):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        Path(folder, "LOG").write_text(log)
        simulate(folder, specs=specs, as_json=True)
    return json.loads(out.getvalue())


def really_written(spec, flushes, older, compacted):
    """What our store writes after the older flushes, with each flush written before its merge."""
    options = {"memtable_bytes": 1 << 26, "background": False}
    with (
        tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder,
        lsmkv.open(folder, spec, **options) as db,
    ):
        for number, puts in enumerate(flushes):
            if number == older and compacted:
                db.compact()
            db.update(puts)
            db.flush()
        steps = db.ledger()[older - len(flushes) :]
    merges = [step for step in steps if step.stop - step.start > 1]
    return sum(step.length for step in steps) + sum(step.sizes[step.start] for step in merges)


def errors(report, flushes, older):
    """A log that starts late is judged twice: with the older data as it lay, and compacted."""
    for row in (row for model in report["models"] for row in model["policies"]):
        if row["engine_ratio"] is not None:
            claimed = row["engine_ratio"] * report["compared"]["engine_written_bytes"]
            real = [
                really_written(row["policy"], flushes, older, compacted)
                for compacted in {False, bool(older)}
            ]
            yield max((claimed / written - 1 for written in real), key=abs)


def usual_error(found):
    """The least that nine ratios in ten are within."""
    return sorted(map(abs, found))[math.ceil(0.9 * len(found)) - 1]


def within_limits(whole, late):
    """For the errors from whole logs, and from those that start late."""
    return (
        usual_error(whole + late or [0]) <= USUAL_ERROR
        and all(abs(error) <= MAX_ERROR for error in whole)
        and all(1 / MAX_LATE_FACTOR <= 1 + error <= MAX_LATE_FACTOR for error in late)
    )


def group_of(keys, late, engine):
    if late:
        return "Starts late" if late <= 0.5 else "Only the last fifth"
    return "New keys" if keys in NEW_KEYS else f"Overwrites, {engine.partition(',')[0]}"


def summary_row(name, logs):
    found = [abs(error) for log in logs for error in log]
    figures = (statistics.median, usual_error, max)
    shown = [f"{figure(found):.0%}" if found else "-" for figure in figures]
    return [name, str(len(logs)), f"{len(found) / (POLICIES * len(logs)):.0%}", *shown]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--flushes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", default="", help="only those whose keys have this in their name")
    arguments = parser.parse_args()
    rows, groups, failed = [], {}, False
    from_whole, from_late = [], []
    for (keys, late), engine in itertools.product(CASES, ENGINES):
        if arguments.cases in keys:
            puts = puts_for(keys, arguments.flushes, arguments.seed)
            log, flushes, older = log_of(engine, puts, late)
            found = list(errors(report_on(log), flushes, older))
            worst = max(found, key=abs, default=None)
            groups.setdefault(group_of(keys, late, engine), []).append(found)
            (from_late if late else from_whole).extend(found)
            failed |= keys in NEW_KEYS and not late and len(found) < POLICIES
            shown = "-" if worst is None else f"{worst:+.0%}"
            rows.append([keys, f"{late:.0%}", engine, str(len(found)), shown])
            print(*rows[-1], sep=", ", file=sys.stderr)
    print_table("Ratios:", ["Keys", "Before the log", "Engine", "Ratios", "Worst error"], rows)
    logs = [log for group in groups.values() for log in group]
    print_table(
        "Errors:",
        ["Puts", "Logs", "With a ratio", "Median", "Nine in ten", "Worst"],
        [summary_row(*group) for group in (groups | {"All": logs}).items() if logs],
    )
    return int(failed or not within_limits(from_whole, from_late))


if __name__ == "__main__":
    sys.exit(main())
