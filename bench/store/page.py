"""The tables of docs/performance.md. Each figure of a peer is that of its better setting."""

from collections import defaultdict
from statistics import geometric_mean

from bench.store.rates import HIGHEST, RATES, RULE
from bench.store.report import LSM_PEERS, TIME, Results, number, print_table, times
from bench.store.stores import PLAIN, peer_of, shown

PEERS = (*LSM_PEERS, "lmdb")
AMPLIFICATION = "bytes written per byte stored"

# Rows are given as headings, each with the label of its figure.
SPEEDS = {
    "headline": {"Put": "put", "Hit": "hit", "Miss": "miss", "Scan of 50": "scan of 50"},
    "ycsb": {"Load": "YCSB load", **{letter: f"YCSB {letter}" for letter in "ABCDEF"}},
}
SPEED_TITLES = {"headline": "100-byte values", "ycsb": "YCSB, with its 1 KB records"}
READS = {"Hit": "hit, µs", "Miss": "miss, µs", "Scan of 50": "scan of 50, µs"}
LOAD = {"Put": "put, µs", "Write amplification of the load": f"put, {AMPLIFICATION}"}
OPERATIONS = {
    **LOAD,
    "Put, 99.9th percentile": "put, p99.9 in µs",
    "Overwrite": "overwrite, µs",
    "Overwrite, 99.9th percentile": "overwrite, p99.9 in µs",
    **READS,
    "Hit, just after reopening": "hit after reopening, µs",
    "Full scan, per record": "full scan, µs",
}
BULK = {"Put in key order": "put in key order, µs", "Put in batches": "put in batches, µs"}
SMALL_MEMTABLE = {"Put": "put, µs", "Put, median": "median put, µs"}
SPACE = {
    "Disk space after the load": "after the load",
    "Disk space during the overwrites, on average": "during overwrites, on average",
    "Disk space during the overwrites, at most": "during overwrites, at most",
}
OTHER_THREAD = "another thread runs during the first gets, % of the time"
COLD = {
    "The first 200 gets, µs each": "first 200 gets, µs",
    "The first 200 gets with the opening, µs each": "first 200 gets with the opening, µs",
    "The first 200 gets with the opening, KiB read for each": (
        "first 200 gets with the opening, KiB read per get"
    ),
    "Later gets, µs": "gets after those, µs",
    "Later gets, KiB read for each": "gets after those, KiB read per get",
    "Gets on 8 threads, µs": "gets on 8 threads, µs",
    "Another thread runs during the first gets, % of the time": OTHER_THREAD,
    "Full scan, µs per record": "full scan, µs",
}
LONG_LOAD = {
    "Seconds in all": "seconds in all",
    "Puts in the median second": "puts in the median second",
    "Puts in the worst second": "puts in the worst second",
    "Longest put, ms": "longest put, ms",
    "Write amplification": AMPLIFICATION,
}
COMPACT = {
    "GB compacted": "GB compacted",
    "Overall, %": "during compact(), % of the usual rate",
    "In the worst half second, %": "worst half second, % of the usual rate",
}
PATTERNS = {
    "queue": {"Queues": "item, µs"},
    "popitem": {"`popitem`": "item, µs"},
    "emptied": {
        "The first `if db:`": "first truth test, µs",
        "Each later `if db:`": "later truth tests, µs",
    },
    "put_scan": {"A put and a scan of 10, in turn": "put and scan of 10, µs"},
    "synced": {"A put with `sync=True`": "synced put, µs"},
}
MEMORY = {
    "With the store empty, MB": "RSS with the store empty, MB",
    "Peak RSS, MB": "peak RSS, MB",
    "Without mapped files, MB": "peak RSS without mapped files, MB",
}
MORE_IS_BETTER = {HIGHEST, OTHER_THREAD, "puts in the median second", "puts in the worst second"}


def capital(text):
    return text[:1].upper() + text[1:]


class Page:
    """Prints the tables that its rows have figures for, and last the worst size of each loss."""

    def __init__(self, rows):
        self._rows, self._losses = rows, defaultdict(list)

    def print(self):
        self._speeds()
        self._rates()
        self._side_by_side(
            "## Each operation",
            ("headline", LOAD | READS, "{} of 100 bytes"),
            ("operations", OPERATIONS, "{}"),
            ("bulk", BULK, "{}"),
            ("small_memtable", SMALL_MEMTABLE, "{}, and a 64 KiB memtable"),
        )
        self._side_by_side("## Disk space", ("space", SPACE, "{}"))
        self._side_by_side(
            "## A store that is not in the page cache", ("cold", COLD, "{}, evicted")
        )
        self._probes()
        self._side_by_side("## While merges run", ("load", LONG_LOAD, "A load of {}"))
        self._alone("During `compact()`:", "compact", COMPACT)
        self._patterns()
        self._each_figure("A reader that follows a writer:", "refresh")
        self._each_figure("## The GIL", "gil")
        self._alone("## Memory", "memory", MEMORY)
        self._each_figure("One large value:", "large_value")
        self._plain()
        header = ["Case", "lsmkv", "Best peer", "Which"]
        print_table("## Where we lose", header, [min(sizes)[1] for sizes in self._losses.values()])

    def _results(self, case):
        return Results(case, self._rows)

    def _against_the_best(self, results, variant, label, heading):
        """A row of our figure, the best peer's and its name. It is noted if it is a loss."""
        choose = max if label in MORE_IS_BETTER else min
        ours = results.median(variant, label, "lsmkv")
        theirs, store = results.best(variant, label, results.settings_of(*PEERS), choose)
        row = [heading, number(ours), number(theirs), results.named(variant, label, store)]
        if None not in (ours, theirs) and choose(ours, theirs) != ours and row[1] != row[2]:
            unit = ", µs" if label.endswith("µs") and "µs" not in heading else ""
            share = min(ours, theirs) / max(ours, theirs)
            self._losses[results.case, label].append((share, [heading + unit, *row[1:]]))
        return row

    def _speeds(self):
        rows = []
        for case, labels in SPEEDS.items():
            results = self._results(case)
            if results.variants:
                sizes = ", ".join(variant.split()[0] for variant in results.variants)
                rows.append([f"**{SPEED_TITLES[case]}: {sizes} records**", *[" "] * 6])
            for heading, label in labels.items():
                label += TIME
                rows.append([heading, *self._speed_over(LSM_PEERS, results, label)])
                rows[-1] += self._speed_over(["lmdb"], results, label)
                for variant in results.variants:
                    where = f"{SPEED_TITLES[case]}, {variant}: {heading}"
                    self._against_the_best(results, variant, label, where)
        header = ["Case", "Over the LSM peers", "Least", "Best", "Over LMDB", "Least", "Best"]
        print_table("## Speed over the peers", header, rows)

    def _speed_over(self, peers, results, label):
        stores = results.settings_of(*peers)
        if not (ratios := results.speedups(label, stores)):
            return ["", "", ""]
        winners = [(v, results.best(v, label, stores)[1]) for v in results.variants]
        names = [results.named(variant, label, store) for variant, store in winners if store]
        best = "; ".join(names if len(set(names)) > 1 else names[:1])
        return [times(geometric_mean(ratios)), times(min(ratios)), best]

    def _rates(self):
        results = self._results("rates")
        labels = ["its p99 in µs", "next rate, per second"]
        labels += ["achieved there, per second", "p99 there in µs"]
        header = ["Store", "Highest rate", "Its p99, µs", "Next rate", "Achieved", "Its p99, µs"]
        for variant in results.variants:
            rows = []
            for store in results.stores:
                rate = results.median(variant, HIGHEST, store)
                highest = number(rate) if rate else f"under {RATES[0]:,}"
                if results.median(variant, "too short for a large merge", store):
                    highest += ", without a large merge"
                figures = (number(results.median(variant, label, store)) for label in labels)
                rows.append([shown(store), highest, *figures])
            print_table(f"## The highest sustained rate\n\n{variant}, {RULE}:", header, rows)
            self._against_the_best(results, variant, HIGHEST, f"The highest rate within {RULE}")

    def _side_by_side(self, title, *parts):
        """Each part is a case, its rows, and a format for the heading of each of its sizes."""
        tried = {peer_of(store) for case, *_ in parts for store in self._results(case).stores}
        peers, rows = [peer for peer in PEERS if peer in tried], []
        for case, labels, heading_format in parts:
            results = self._results(case)
            # Its other sizes are in the first table.
            for variant in results.variants[-1:] if case in SPEEDS else results.variants:
                size = heading_format.format(variant)
                rows.append([f"**{size}**", *[" "] * (len(peers) + 1)])
                for heading, label in labels.items():
                    where = f"{size}: {heading}"
                    _, ours, *_ = self._against_the_best(results, variant, label, where)
                    theirs = (self._cell(results, variant, label, peer) for peer in peers)
                    rows.append([heading, ours, *theirs])
        print_table(title, ["", "lsmkv", *(p.replace("lmdb", "LMDB") for p in peers)], rows)

    def _cell(self, results, variant, label, peer):
        choose = max if label in MORE_IS_BETTER else min
        figure, store = results.best(variant, label, results.settings_of(peer), choose)
        setting = results.named(variant, label, store).partition(", ")[2]
        return f"{number(figure)} ({setting})" if setting else number(figure)

    def _patterns(self):
        rows = []
        for case, labels in PATTERNS.items():
            results = self._results(case)
            for variant in results.variants:
                for heading, label in labels.items():
                    where = f"{heading}: {variant}"
                    rows.append(self._against_the_best(results, variant, label, where))
        print_table(
            "## Queues and other patterns", ["Case", "lsmkv, µs", "Peer, µs", "Which peer"], rows
        )

    def _probes(self):
        by_puts, by_clock = self._results("depth"), self._results("timed_misses")
        ratio = "real probes ÷ the model's"
        columns = (by_puts, ratio), (by_clock, ratio), (by_puts, "most files")
        rows = [
            [variant, *(number(of.median(variant, label, "lsmkv")) for of, label in columns)]
            for variant in by_puts.variants
        ]
        header = ["Load", "A miss per 100 puts", "A miss every 5 ms", "Most files"]
        print_table("## Real probes against the model's", header, rows)

    def _alone(self, title, case, columns):
        """lsmkv's own figures, with a row for each size."""
        results = self._results(case)
        rows = [
            [capital(v), *(number(results.median(v, label, "lsmkv")) for label in columns.values())]
            for v in results.variants
        ]
        print_table(title, ["", *columns], rows)

    def _each_figure(self, title, case):
        """lsmkv's own figures, with a column for each size."""
        results = self._results(case)
        rows = [
            [label, *(number(results.median(v, label, "lsmkv")) for v in results.variants)]
            for label in results.labels
        ]
        print_table(title, ["", *results.variants], rows)

    def _plain(self):
        results, labels = self._results("plain"), SPEEDS["headline"]
        rows = [
            [v, *(times(results.speedup(v, label + TIME, [PLAIN])) for label in labels.values())]
            for v in results.variants
        ]
        print_table("## Without a C compiler", ["Compiled, over plain Python", *labels], rows)
