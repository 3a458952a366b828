"""lsmkv beside its peers, each run in a process of its own. It prints Markdown tables.

Stores go in the temporary folder, which TMPDIR sets. It must be on a disk, not in memory.
"""

import argparse
import json
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.store import meters, report
from bench.store.cases import CASES
from bench.store.page import Page
from bench.store.stores import PEERS, PLAIN, SETTINGS, peer_of, versions

MIN_SIZE = 100


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="cases:\n" + "\n".join(f"  {name:15} {case.title}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "cases",
        nargs="*",
        metavar="CASE",
        help="the default is all, or with --page those of the page",
    )
    add("--full", action="store_true", help="use the sizes that the docs publish")
    add(
        "--stores",
        nargs="+",
        help=f"lsmkv, lsmkv/POLICY, {PLAIN}, lsmkv@FOLDER for another built checkout, a peer "
        f"({', '.join(PEERS)}) in each of its settings, or one setting, such as rocksdict:64",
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
    add("--resume", action="store_true", help="keep the saved rows, and make the missing runs")
    add("--page", type=Path, help="write the tables of docs/performance.md in this file")
    add("--chart", type=Path, help="draw the ratios in this picture file")
    options = parser.parse_args()
    for name in options.cases:
        if name not in CASES:
            parser.error(f"there is no case {name!r}; choose from {', '.join(CASES)}")
    for store in options.stores or []:
        name, _, checkout = store.partition("@")
        if store not in (*PEERS, *SETTINGS, PLAIN) and name.partition("/")[0] != "lsmkv":
            parser.error(f"there is no store {store!r}")
        if checkout and not Path(checkout, "lsmkv").is_dir():
            parser.error(f"{checkout} is not a checkout of lsmkv")
    for option in ("scale", "size", "repeats"):
        if (figure := getattr(options, option)) is not None and not 0 < figure < float("inf"):
            parser.error(f"--{option} must be a positive number")
    if options.report_only and not options.rows.exists():
        parser.error(f"there are no saved rows in {options.rows}")
    return options


def stores_of(case, asked):
    """A peer that is asked for by its name runs in each setting that the case has for it."""
    found = []
    for store in asked or case.stores:
        if not (case.ours_only and peer_of(store)):
            found += [each for each in case.stores if peer_of(each) == store] or [store]
    return list(dict.fromkeys(found))


def plan(case, options):
    """The runs of a case, with the stores taking turns so that none always goes first."""
    stores = stores_of(case, options.stores)
    variants = {}
    for arguments in case.full if options.full and case.full else case.quick:
        size = options.size or round(arguments["size"] * options.scale)
        arguments = arguments | {"size": max(size, MIN_SIZE)}
        variants[case.variant.format(**arguments)] = arguments
    repeats = options.repeats or (case.repeats if options.full else 1)
    for variant, arguments in list(variants.items()) * repeats:
        for store in stores:
            yield store, variant, arguments
        stores = stores[1:] + stores[:1]


def measure(name, options, saved):
    """Make each run that is not among `saved`. One that fails has no figures."""
    done = [(row["variant"], row["store"]) for row in saved if row["case"] == name]
    for store, variant, arguments in plan(CASES[name], options):
        if (variant, store) in done:
            done.remove((variant, store))
            continue
        start = time.perf_counter()
        with TemporaryDirectory() as folder:
            command = ["-m", "bench.store.worker", name, store, folder, json.dumps(arguments)]
            worker = subprocess.run([sys.executable, *command], stdout=subprocess.PIPE)
        figures = {} if worker.returncode else json.loads(worker.stdout)
        outcome = f"{time.perf_counter() - start:.1f} s" if figures else "FAILED"
        print(f"{name}, {variant}, {store}: {outcome}", file=sys.stderr)
        yield {"case": name, "variant": variant, "store": store, "figures": figures}


def saved_rows(names, options):
    """The rows of earlier runs that this one keeps."""
    lines = options.rows.read_text().splitlines() if options.rows.exists() else []
    rows = [row for row in map(json.loads, lines) if "figures" in row]
    if options.report_only:
        return rows
    return [row for row in rows if row["case"] not in names or (options.resume and row["figures"])]


def save(rows, heading, options):
    """Called after each run, so that an interruption loses only the run in progress."""
    unfinished = options.rows.with_suffix(".new")
    unfinished.write_text("".join(json.dumps(row) + "\n" for row in rows))
    unfinished.replace(options.rows)
    if options.page:
        with options.page.open("w", encoding="utf-8") as file, redirect_stdout(file):
            print(heading)
            Page(rows).print()


def main():
    options = parse()
    names = options.cases or [n for n, case in CASES.items() if case.on_page or not options.page]
    for path in filter(None, (options.rows, options.page, options.chart)):
        path.parent.mkdir(parents=True, exist_ok=True)
    heading = f"{meters.machine()}, Python {sys.version.split()[0]}\n\n{versions()}"
    print(heading)
    rows, start = saved_rows(names, options), time.monotonic()
    save(rows, heading, options)
    for name in names:
        if not options.report_only:
            for row in measure(name, options, rows):
                rows.append(row)
                save(rows, heading, options)
            print(f"{name} ended after {(time.monotonic() - start) / 60:.1f} min", file=sys.stderr)
        report.print_case(name, rows)
        sys.stdout.flush()
        if options.chart and name in {case for case, _ in report.CHART.values()}:
            report.draw(rows, options.chart)
    if failed := {row["case"] for row in rows if row["case"] in names and not row["figures"]}:
        sys.exit(f"Some runs failed in: {', '.join(sorted(failed))}")


if __name__ == "__main__":
    main()
