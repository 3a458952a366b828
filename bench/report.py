"""Tables and a chart from the rows of the side-by-side benchmark."""

from collections import defaultdict
from statistics import median

LSM_PEERS = ("plyvel", "rocksdict")
LATENCIES = ("p50_us", "p99_us", "p999_us", "max_us")
RESOURCES = {
    "bytes written a byte stored, random load": ("random load", "written_per_byte"),
    "bytes written a byte stored, overwrite": ("overwrite", "written_per_byte"),
    "disk after the load, MiB": ("random load", "disk_mib"),
    "disk after the overwrites, MiB": ("overwrite", "disk_mib"),
    "anonymous memory, loading, MiB": ("random load", "anonymous_mib"),
    "anonymous memory, reading, MiB": ("hit", "anonymous_mib"),
    "opening, ms": ("hit after reopening", "open_ms"),
    "files under the reads": ("hit", "depth"),
}


class Results:
    def __init__(self, rows):
        self.runs = defaultdict(list)
        for row in rows:
            self.runs[row["size"], row["case"], row["store"]].append(row)
        self.sizes, self.cases, self.stores = (
            list(dict.fromkeys(c)) for c in zip(*self.runs, strict=True)
        )
        self.cases.sort(key=lambda case: case if case.startswith("YCSB") else "")

    def figures(self, size, case, store, name="us"):
        return [row[name] for row in self.runs.get((size, case, store), []) if name in row]

    def median(self, size, case, store, name="us"):
        figures = self.figures(size, case, store, name)
        return median(figures) if figures else None

    def speedup(self, size, case, peers):
        """Our speed over the best of `peers`. LMDB's long transaction is set against our reads."""
        ours = self.median(size, case.removesuffix(", one transaction"), "lsmkv")
        theirs = [figure for peer in peers if (figure := self.median(size, case, peer))]
        return min(theirs) / ours if ours and theirs else None


def number(figure):
    return "" if figure is None else f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] + ["--:"] * (len(header) - 1), *rows]:
        if any(row[1:]):
            print("| " + " | ".join(row) + " |")


def print_tables(results):
    def with_spread(*where):
        if not (times := results.figures(*where)):
            return ""
        spread = (max(times) - min(times)) / 2 / median(times)
        return number(median(times)) + (f" ±{spread:.0%}" if len(times) > 1 else "")

    def ratio(*where):
        return f"{figure:.2f}×" if (figure := results.speedup(*where)) else ""

    def percentiles(*where):
        figures = [results.median(*where, name) for name in LATENCIES]
        return " / ".join(map(number, figures)) if all(figures) else ""

    stores = results.stores
    for size in results.sizes:
        rows = [
            [case, *(with_spread(size, case, store) for store in stores)]
            + [ratio(size, case, peers) for peers in (LSM_PEERS, ["lmdb"])]
            for case in results.cases
        ]
        header = ["µs an operation", *stores, "over LSM peers", "over lmdb"]
        print_table(f"{size}-byte values: median ± half the range", header, rows)
        rows = [[case, *(percentiles(size, case, s) for s in stores)] for case in results.cases]
        print_table(f"{size}-byte values: p50 / p99 / p99.9 / longest", ["µs", *stores], rows)
        rows = [
            [label, *(number(results.median(size, case, store, name)) for store in stores)]
            for label, (case, name) in RESOURCES.items()
        ]
        print_table(f"{size}-byte values: resources", ["", *stores], rows)


def draw(results, path):
    from matplotlib.figure import Figure

    cases = [case for case in results.cases if results.speedup(results.sizes[0], case, LSM_PEERS)]
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    panels = figure.subplots(1, len(results.sizes), sharey=True, sharex=True, squeeze=False)[0]
    rivals = {"the faster of plyvel and rocksdict": LSM_PEERS, "lmdb": ["lmdb"]}
    for panel, size in zip(panels, results.sizes, strict=True):
        for shift, (label, peers) in zip((-0.2, 0.2), rivals.items(), strict=True):
            ratios = [results.speedup(size, case, peers) or 1 for case in cases]
            places = [place + shift for place in range(len(cases))]
            bars = panel.barh(places, [r - 1 for r in ratios], 0.4, left=1, label=f"over {label}")
            panel.bar_label(bars, [f"{r:.1f}" for r in ratios], padding=2, fontsize=8)
        panel.axvline(1, color="black", linewidth=0.8)
        panel.set_xscale("log")
        panel.set_xticks([0.5, 1, 2, 4, 8], ["0.5×", "1×", "2×", "4×", "8×"])
        panel.minorticks_off()
        panel.set_xlim(0.25, 20)
        panel.set(title=f"{size}-byte values", xlabel="lsmkv's speed")
    panels[0].set_yticks(range(len(cases)), cases)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90)
