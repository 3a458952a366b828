"""lsmkv beside its peers, each run in a process of its own. It prints Markdown tables.

Stores go in the temporary folder, which TMPDIR sets. It must be on a disk, not in memory.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.store import meters, report
from bench.store.cases import CASES
from bench.store.stores import PEERS

LEAST_SIZE = 100


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="cases:\n" + "\n".join(f"  {name:15} {case.title}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="the default is all of them")
    add("--full", action="store_true", help="use the full sizes, 1 KB values and repeats")
    add(
        "--stores",
        nargs="+",
        help=f"lsmkv, {', '.join(PEERS)}, lsmkv/POLICY, or lsmkv@FOLDER for another built checkout",
    )
    add("--scale", type=float, default=1, help="multiply each size by this")
    add("--size", type=int, help="use this size in place of a case's own")
    add("--repeats", type=int, help="report the median of this many runs")
    add(
        "--rows",
        type=Path,
        default=Path("build/bench.jsonl"),
        help="the file of raw figures, where a run replaces the rows of its own cases",
    )
    add("--report-only", action="store_true", help="run nothing, and report the saved rows")
    add("--chart", type=Path, help="draw the ratios in this picture file")
    options = parser.parse_args()
    for name in options.cases:
        if name not in CASES:
            parser.error(f"there is no case {name!r}; choose from {', '.join(CASES)}")
    for store in options.stores or []:
        name, _, checkout = store.partition("@")
        if store not in PEERS and name.partition("/")[0] != "lsmkv":
            parser.error(f"there is no store {store!r}")
        if checkout and not Path(checkout, "lsmkv").is_dir():
            parser.error(f"{checkout} is not a checkout of lsmkv")
    for option in ("scale", "size", "repeats"):
        if (figure := getattr(options, option)) is not None and not 0 < figure < float("inf"):
            parser.error(f"--{option} must be a positive number")
    if options.report_only and not options.rows.exists():
        parser.error(f"there are no saved rows in {options.rows}")
    return options


def plan(case, options):
    """The runs of a case, with the stores taking turns so that none always goes first."""
    stores = [s for s in options.stores or case.stores if not (case.ours_only and s in PEERS)]
    variants = {}
    for arguments in case.full if options.full and case.full else case.quick:
        size = options.size or round(arguments["size"] * options.scale)
        arguments = arguments | {"size": max(size, LEAST_SIZE)}
        variants[case.variant.format(**arguments)] = arguments
    repeats = options.repeats or (case.repeats if options.full else 1)
    for variant, arguments in list(variants.items()) * repeats:
        for store in stores:
            yield store, variant, arguments
        stores = stores[1:] + stores[:1]


def measure(name, options):
    """A run that fails has no figures, and the others go on."""
    for store, variant, arguments in plan(CASES[name], options):
        start = time.perf_counter()
        with TemporaryDirectory() as folder:
            command = ["-m", "bench.store.worker", name, store, folder, json.dumps(arguments)]
            worker = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE)
        figures = {} if worker.returncode else json.loads(worker.stdout)
        outcome = f"{time.perf_counter() - start:.1f} s" if figures else "FAILED"
        print(f"{name}, {variant}, {store}: {outcome}", file=sys.stderr)
        yield {"case": name, "variant": variant, "store": store, "figures": figures}


def main():
    options = parse()
    names = options.cases or list(CASES)
    saved = options.rows.read_text().splitlines() if options.rows.exists() else []
    rows = [row for row in map(json.loads, saved) if "figures" in row]
    options.rows.parent.mkdir(parents=True, exist_ok=True)
    print(f"{meters.machine()}, Python {sys.version.split()[0]}")
    for name in names:
        if not options.report_only:
            rows = [row for row in rows if row["case"] != name] + list(measure(name, options))
            options.rows.write_text("".join(json.dumps(row) + "\n" for row in rows))
        report.print_case(name, rows)
        sys.stdout.flush()
    if options.chart:
        report.draw(rows, options.chart)
    if failed := {row["case"] for row in rows if row["case"] in names and not row["figures"]}:
        sys.exit(f"Some runs failed in: {', '.join(sorted(failed))}")


if __name__ == "__main__":
    main()
