"""Faults to plant in the model, the engine and the counters, each with the claim that it breaks.

They go in at seams that are Python in the compiled build too.
"""

import math
import os
import sys

import compaction
import lsmkv
from lsmkv._engine.accounting.ledger import Ledger
from lsmkv._engine.disk.files import Directory, File
from lsmkv._engine.read.stack import Stack
from lsmkv._engine.table.deleted_ranges import OutsideRanges
from lsmkv._engine.table.table import Table
from lsmkv._engine.table_build.table_job import TableJob
from lsmkv.lab.validation import prediction

STEP_MODULES = ("lsmkv._engine.background.", "lsmkv._engine.table_build.", "lsmkv._engine.policies")

PLAIN = "the plain model"
STEPS = "predict every flush"
OPTIMUM = "The optimum"
FILES = "the size of each file"
ANSWERS = "the last write"
PROBES = "probes the files predicted"
BACKGROUND_MERGES = "In the background, merges"
BACKGROUND_CHOICES = "merges as its policy chooses"
BACKGROUND_PROBES = "In the background, probes"
BOUNDS = "its max_files"
KERNEL_PROBES = "kernel counts one read per probe"
KERNEL_BYTES = "kernel counts the bytes"
KERNEL_CALLS = "kernel counts the engine's read calls"


def around(owner, name, faulty):
    """`faulty` gets the honest function, then the arguments."""

    def plant(patch):
        honest = getattr(owner, name)
        patch.setattr(owner, name, lambda *given, **named: faulty(honest, *given, **named))

    return plant


def in_steps(name, faulty):
    """As `around`, for a name that the engine's steps use, in whichever module."""

    def plant(patch):
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith(STEP_MODULES) and hasattr(module, name):
                around(module, name, faulty)(patch)

    return plant


def together(*plants):
    return lambda patch: [plant(patch) for plant in plants]


def in_result(function, field, change):
    def faulty(honest, *given, **named):
        run = honest(*given, **named)
        return run._replace(**{field: change(getattr(run, field))})

    return around(compaction, function, faulty)


def tenfold_sizes(honest, policy, lengths, reads, size_of=None):
    return honest(policy, lengths, reads, size_of=size_of or (lambda i, j: 10 * sum(lengths[i:j])))


def searched(order, counted=None):
    """Reads go through `order(tables, newest first)`. `counted` maps probes to their count."""

    class Tables(tuple):
        def __getitem__(self, index):
            found = tuple(self)[index]
            return order(found) if index == slice(None, None, -1) else found

    def faulty(honest, stack, *given, **named):
        honest(stack, *given, **named)
        stack.tables = Tables(stack.tables)
        if counted:
            stack.model_probes = tuple(map(counted, range(100)))

    return around(Stack, "__init__", faulty)


def twice(tables):
    return tuple(table for table in tables for _ in range(2))


def in_ledger(change):
    """`change(step)` gives the fields to replace."""
    return around(
        Ledger, "steps", lambda honest, *given: [s._replace(**change(s)) for s in honest(*given)]
    )


def one_more(field):
    return in_ledger(lambda step: {field: getattr(step, field) + (step.number == 9)})


def in_merge(position, value):
    return in_steps(
        "Merge", lambda honest, *given: honest(*given[:position], value, *given[position + 1 :])
    )


def losing_keys(honest, source, output, counters, oldest):
    source = OutsideRanges(source, [b"user1", b"user2"], False, counters, None)
    return honest(source, output, counters, oldest)


def with_each_commit(action):
    return in_steps("write_manifest", lambda honest, *given: (action(), honest(*given)))


def stray_write():
    with open(os.devnull, "wb") as file:
        file.write(bytes(999))


def stray_read():
    with open(__file__, "rb") as file:
        file.read()


def late_flush(honest, *given, memtable_bytes, **named):
    return honest(*given, memtable_bytes=min(2 * memtable_bytes, 1 << 40), **named)


def in_long_merge(faulty):
    """`faulty` gets the honest write, the new table and its inputs, none of which is a flush."""

    def write(honest, table, run, *rest):
        is_long = all(isinstance(part, Table) for part in run)
        if is_long and sum(part.length for part in run) >= 4 << 20:
            return faulty(lambda run: honest(table, run, *rest), table, run)
        return honest(table, run, *rest)

    return around(TableJob, "write", write)


def count_half(write, table, run):
    part = write(run)
    table.counters.merged_bytes //= 2
    return part


def when_mapped(order):
    """As `searched`, while the store that was opened last is mapped."""
    modes = []

    def note_mode(honest, *given, **named):
        modes.append(named.get("read_mode", "mmap"))
        return honest(*given, **named)

    faulty = searched(lambda tables: order(tables) if modes[-1] == "mmap" else tables)
    return together(around(lsmkv, "open", note_mode), faulty)


def never_merge(honest, policy, state, sizes, read_weight):
    return len(sizes) - 1, len(sizes), honest(policy, state, sizes, read_weight)[2]


def without_limit(honest, *given, **named):
    return honest(*given, **named, max_files=100)


def only_in_the_background(name, faulty):
    """As `in_steps`, while the store that was opened last is a background one."""
    backgrounds = []

    def note_kind(honest, *given, **named):
        backgrounds.append(named.get("background"))
        return honest(*given, **named)

    def choose(honest, *given):
        return faulty(honest, *given) if backgrounds[-1] else honest(*given)

    return together(around(lsmkv, "open", note_kind), in_steps(name, choose))


def lose_state(honest, policy, state, sizes, read_weight):
    return honest(policy, None, sizes, read_weight)


def show_no_reads(honest, policy, state, sizes, read_weight):
    return honest(policy, state, sizes, 0)


def show_doubled_sizes(honest, policy, state, sizes, read_weight):
    return honest(policy, state, [2 * size for size in sizes], read_weight)


def merge_everything(honest, policy, state, sizes, read_weight):
    return 0, len(sizes), honest(policy, state, sizes, read_weight)[2]


def ask_another_policy(honest, policy, state, sizes, read_weight):
    return honest(compaction.policy("bigtable:k=3"), None, sizes, read_weight)


def late_background_flush(honest, *given, **named):
    return (
        late_flush(honest, *given, **named) if named.get("background") else honest(*given, **named)
    )


def keep_tables(honest, directory, names):
    honest(directory, [name for name in names if not name.startswith("table")])


def halve_merge_cost(patch):
    patch.setattr(compaction.Run, "merge_cost", property(lambda run: sum(run.merge_costs) / 2))


MODEL = {
    "the total merge cost is halved": (PLAIN, halve_merge_cost),
    "merged sizes are tenfold": (PLAIN, around(compaction, "simulate", tenfold_sizes)),
    "the last merge costs a byte more": (
        PLAIN,
        in_result("simulate", "merge_costs", lambda costs: [*costs[:-1], costs[-1] + 1]),
    ),
    "depths are one too many": (
        PLAIN,
        in_result("simulate", "depths", lambda depths: [depth + 1 for depth in depths]),
    ),
    "reads are free": (PLAIN, in_result("simulate", "read_costs", lambda costs: [0] * len(costs))),
    "the simulator ignores drops": (
        STEPS,
        around(compaction, "simulate", lambda honest, *given, size_of=None: honest(*given)),
    ),
    "the optimum understates its cost": (
        OPTIMUM,
        in_result("optimum", "merge_costs", lambda costs: costs[1:]),
    ),
    "the optimum merges everything": (
        OPTIMUM,
        around(compaction, "optimum", lambda _, ns, *r, k: compaction.replay([1] * len(ns), ns)),
    ),
    "the prediction keeps tombstones": (
        STEPS,
        around(prediction.File, "drop_tombstones", lambda *_: None),
    ),
}

ENGINE = {
    "a long merge keeps the older version": (
        ANSWERS,
        in_long_merge(lambda write, _, run: write(run[::-1])),
    ),
    "mapped reads skip the oldest file": (ANSWERS, when_mapped(lambda tables: tables[:-1])),
    "the store passes max_files": (
        BOUNDS,
        together(in_steps("ask", never_merge), around(lsmkv, "open", without_limit)),
    ),
    "merged tables are never removed": (FILES, around(Directory, "discard", keep_tables)),
    "tables are read oldest first": (ANSWERS, searched(lambda tables: tables[::-1])),
    "each table is searched twice": (PROBES, searched(twice, lambda n: n)),
    "each table is searched twice and counted once": (
        KERNEL_PROBES,
        together(searched(twice, lambda n: (n + 1) // 2), in_ledger(lambda _: {"extra_probes": 0})),
    ),
    "a merge keeps the older version": (
        ANSWERS,
        in_steps("join_all", lambda honest, cursors, *rest: honest(cursors[::-1], *rest)),
    ),
    "tombstones are dropped early": (ANSWERS, in_merge(3, True)),
    "tombstones are never dropped": (STEPS, in_merge(3, False)),
    "a merge loses some keys": (FILES, in_steps("Merge", losing_keys)),
    "a delete does nothing": (ANSWERS, around(lsmkv.Store, "delete", lambda *_: None)),
    "a scan skips its first row": (
        ANSWERS,
        around(lsmkv.Store, "scan", lambda honest, *a, **named: list(honest(*a, **named))[1:]),
    ),
    "the memtable is flushed late": (STEPS, around(lsmkv, "open", late_flush)),
    "a background memtable is flushed late": (
        BACKGROUND_MERGES,
        around(lsmkv, "open", late_background_flush),
    ),
    "the policy loses its state": (PLAIN, in_steps("ask", lose_state)),
    "the policy is shown no reads": (STEPS, in_steps("ask", show_no_reads)),
    **{
        f"only in the background, {name}": (
            BACKGROUND_CHOICES,
            only_in_the_background("ask", fault),
        )
        for name, fault in {
            "the policy loses its state": lose_state,
            "the policy gets no read weight": show_no_reads,
            "the policy is shown doubled sizes": show_doubled_sizes,
            "the policy is overruled": merge_everything,
            "another policy is asked": ask_another_policy,
        }.items()
    },
    "reads earn no step": (STEPS, in_steps("reads_for_step", lambda *_: math.inf)),
    "a filter is written though none was asked for": (
        KERNEL_PROBES,
        in_steps("TableWriter", lambda honest, file, _, *rest: honest(file, 10, *rest)),
    ),
    "a write goes uncounted": (KERNEL_BYTES, with_each_commit(stray_write)),
    "a read goes uncounted": (KERNEL_CALLS, with_each_commit(stray_read)),
}

COUNTERS = {
    "a long merge counts half its bytes": (BACKGROUND_MERGES, in_long_merge(count_half)),
    "staged bytes are zero": (BACKGROUND_MERGES, in_ledger(lambda _: {"staged_bytes": 0})),
    "staged bytes pass for file bytes": (
        BACKGROUND_MERGES,
        in_ledger(lambda s: {"staged_bytes": 0, "file_bytes": s.file_bytes + s.staged_bytes}),
    ),
    "extra probes are zero": (BACKGROUND_PROBES, in_ledger(lambda _: {"extra_probes": 0})),
    "extra probes pass for the model's": (
        BACKGROUND_PROBES,
        in_ledger(lambda s: {"extra_probes": 0, "probes": s.probes + s.extra_probes}),
    ),
    "the peak is the model's depth": (BOUNDS, in_ledger(lambda step: {"tables": step.depth})),
    "misses count no probes": (PROBES, in_ledger(lambda step: {"probes": step.hit_probes})),
    "hits count the whole stack": (
        PROBES,
        in_ledger(lambda s: {"hit_probes": s.hits * s.depth, "probes": s.reads * s.depth}),
    ),
    "read calls are not counted": (KERNEL_CALLS, in_ledger(lambda _: {"read_calls": 0})),
    "bytes written count double": (
        FILES,
        around(File, "count_written", lambda honest, file, count: honest(file, 2 * count)),
    ),
    "a step is missing": (STEPS, around(Ledger, "steps", lambda honest, *a: honest(*a)[:-1])),
    **{
        f"one step's {field} is one too many": (claim, one_more(field))
        for claim, fields in {
            STEPS: ["length", "read_weight", "merged_bytes", "dropped_bytes"],
            PLAIN: ["depth"],
            FILES: ["file_bytes"],
            PROBES: ["reads", "probes", "hits", "hit_probes"],
        }.items()
        for field in fields
    },
}
