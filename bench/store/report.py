"""Markdown tables and a chart from the benchmark's rows."""

from collections import defaultdict
from itertools import chain
from statistics import geometric_mean, median

from bench.store.cases import CASES
from bench.store.stores import peer_of, shown

TIME = ", µs"
LSM_PEERS = ("plyvel", "rocksdict")
# The cases that begin with a table of means over their sizes, and its columns.
SUMMARIES = {
    "headline": ["put", "hit", "miss", "scan of 50"],
    "ycsb": ["YCSB A", "YCSB B", "YCSB E", "YCSB F"],
}
# The chart's rows: what each is called there, and its case and label.
CHART = {
    "Put, 100-byte values": ("headline", "put"),
    "Get of a key that is present": ("headline", "hit"),
    "Get of a key that is absent": ("headline", "miss"),
    "Scan of 50 records": ("headline", "scan of 50"),
    "YCSB's load, 1 KB records": ("ycsb", "YCSB load"),
    "YCSB A: half reads, half updates": ("ycsb", "YCSB A"),
    "YCSB B: 95% reads": ("ycsb", "YCSB B"),
    "YCSB C: only reads": ("ycsb", "YCSB C"),
    "YCSB E: short scans": ("ycsb", "YCSB E"),
    "YCSB F: half read-modify-writes": ("ycsb", "YCSB F"),
    "Overwrite, 1 KB values": ("operations", "overwrite"),
    "First gets from the disk": ("cold", "first 200 gets"),
    "An item through a queue": ("queue", "item"),
}


class Results:
    """The figures of one case, by variant, label and store."""

    def __init__(self, name, rows):
        self.case, self.runs = name, defaultdict(list)
        for row in rows:
            for label, figure in row["figures"].items() if row["case"] == name else []:
                self.runs[row["variant"], label, row["store"]].append(figure)
        self.variants, self.labels, self.stores = (
            list(dict.fromkeys(key[part] for key in self.runs)) for part in range(3)
        )
        self.stores.sort(key=lambda store: (bool(peer_of(store)), peer_of(store) == "lmdb", store))
        # What lsmkv is compared with: the best of the LSM peers, of LMDB, and each other store.
        rivals = {
            "the best LSM peer": self.settings_of(*LSM_PEERS),
            "LMDB": self.settings_of("lmdb"),
        }
        taken = ["lsmkv", *chain(*rivals.values())]
        rivals |= {shown(store): [store] for store in self.stores if store not in taken}
        self.rivals = {n: s for n, s in rivals.items() if s and "lsmkv" in self.stores}

    def settings_of(self, *peers):
        return [store for store in self.stores if peer_of(store) in peers]

    def best(self, variant, label, stores, choose=min):
        """The best median among `stores` and the store that has it, or None twice."""
        found = [(self.median(variant, label, store), store) for store in stores]
        return choose((pair for pair in found if pair[0] is not None), default=(None, None))

    def named(self, variant, label, store):
        """A peer's name, with its setting if several were tried for this figure."""
        if store is None:
            return ""
        tried = [s for s in self.settings_of(peer_of(store)) if (variant, label, s) in self.runs]
        return shown(store) if len(tried) > 1 else shown(store).partition(", ")[0]

    def median(self, *where):
        return median(self.runs[where]) if where in self.runs else None

    def cell(self, *where):
        """The median, and for a time that was taken more than once, half its range."""
        figures, middle = self.runs.get(where, []), self.median(*where)
        if len(figures) > 1 and where[1].endswith(TIME):
            return f"{number(middle)} ±{(max(figures) - min(figures)) / 2 / middle:.0%}"
        return number(middle)

    def speedup(self, variant, label, stores):
        """Our speed over the best of `stores`."""
        ours, (theirs, _) = self.median(variant, label, "lsmkv"), self.best(variant, label, stores)
        return theirs / ours if label.endswith(TIME) and ours and theirs else None

    def speedups(self, label, stores):
        return [ratio for v in self.variants if (ratio := self.speedup(v, label, stores))]


def number(figure):
    return "" if figure is None else f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


def times(ratio):
    return f"{number(ratio)}×" if ratio else ""


def print_table(title, header, rows):
    if rows := [row for row in rows if any(row[1:])]:
        print(f"\n{title}\n")
        for row in [header, ["---"] + ["--:"] * (len(header) - 1), *rows]:
            print("| " + " | ".join(row) + " |")


def print_comparison(title, results, places):
    """`places` maps each row's heading to its variant and label."""
    timed = any(label.endswith(TIME) for _, label in places.values())
    rivals = results.rivals if timed else {}
    header = ["", *map(shown, results.stores), *(f"speed over {rival}" for rival in rivals)]
    rows = [
        [heading, *(results.cell(*place, store) for store in results.stores)]
        + [times(results.speedup(*place, stores)) for stores in rivals.values()]
        for heading, place in places.items()
    ]
    print_table(title, header, rows)


def print_by_variant(results, labels):
    for label in labels:
        print_comparison(f"{label}:", results, {v: (v, label) for v in results.variants})


def print_summary(results, columns):
    def mean_and_range(ratios):
        if not ratios:
            return ""
        return f"{times(geometric_mean(ratios))} ({number(min(ratios))} to {number(max(ratios))})"

    rows = []
    for rival, stores in results.rivals.items():
        ratios = [results.speedups(column + TIME, stores) for column in columns]
        rows.append([rival, *map(mean_and_range, [*ratios, list(chain(*ratios))])])
    header = ["lsmkv's speed over", *columns, "all of these"]
    print_table("The geometric mean over the sizes below, and the range:", header, rows)


def print_case(name, rows):
    results = Results(name, rows)
    if not results.runs:
        return
    print(f"\n### {CASES[name].title}")
    if name in SUMMARIES:
        print_summary(results, SUMMARIES[name])
        print_by_variant(results, [x for x in results.labels if not x.endswith(" in µs")])
    elif len(results.variants) > len(results.labels):
        print_by_variant(results, results.labels)
    else:
        for variant in results.variants:
            places = {label: (variant, label) for label in results.labels}
            print_comparison(f"{variant}:", results, places)


def draw(rows, path):
    """The mean and the range of each row of CHART whose case has been run."""
    from matplotlib.figure import Figure

    bars = defaultdict(dict)
    rivals = {"the faster of LevelDB and RocksDB": LSM_PEERS, "LMDB": ["lmdb"]}
    for heading, (name, label) in CHART.items():
        results = Results(name, rows)
        for rival, peers in rivals.items():
            if ratios := results.speedups(label + TIME, results.settings_of(*peers)):
                bars[heading][rival] = ratios
    if not bars:
        return
    figure = Figure(figsize=(9, 1.3 + 0.45 * len(bars)), layout="constrained")
    axes = figure.subplots()
    for shift, rival in zip((-0.2, 0.2), rivals, strict=True):
        found = {at + shift: bar[rival] for at, bar in enumerate(bars.values()) if rival in bar}
        means = [geometric_mean(ratios) for ratios in found.values()]
        axes.barh(list(found), [mean - 1 for mean in means], 0.4, left=1, label=f"over {rival}")
        for (at, ratios), mean in zip(found.items(), means, strict=True):
            axes.hlines(at, min(ratios), max(ratios), "black", linewidth=0.8)
            axes.text(max(*ratios, 1) * 1.04, at, f"{mean:.1f}×", va="center", fontsize=9)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log", base=2)
    axes.margins(x=0.1)
    axes.use_sticky_edges = False
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set_yticks(range(len(bars)), list(bars))
    axes.set_ylim(len(bars) - 0.3, -0.7)
    axes.set_xlabel("lsmkv's speed; left of 1× it loses. A black line is the range over the sizes")
    figure.legend(loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90)
