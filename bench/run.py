"""The side-by-side benchmark: every store in a process of its own, interleaved and repeated.

Prints Markdown tables of medians. Stores go in the temporary folder, which TMPDIR sets.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from bench import meters, report
from bench.cases import GROUPS
from bench.stores import PEERS


def measure(stores, records, sizes, groups, repeats):
    for repeat in range(repeats):
        turn = repeat % len(stores)  # so that no store always goes first
        for size in sizes:
            for group in groups:
                for store in stores[turn:] + stores[:turn]:
                    if store == "sqlite3" and repeat:  # it takes as long as all the others
                        continue
                    print(f"run {repeat + 1}: {size} B, {group}, {store}", file=sys.stderr)
                    command = [sys.executable, "-m", "bench.cases", store, str(records), str(size)]
                    output = subprocess.check_output([*command, group])
                    for case, figures in json.loads(output).items():
                        yield {"store": store, "size": size, "case": case, **figures}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stores", nargs="+", default=["lsmkv", *PEERS], help="also lsmkv/SPEC")
    parser.add_argument("--records", type=int, default=1_000_000)
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 1000], help="of values")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rows", type=Path, default=Path("build/bench.jsonl"), help="raw figures")
    parser.add_argument("--report-only", action="store_true", help="from the rows of the last run")
    parser.add_argument("--chart", type=Path, help="a picture of the ratios")
    options = parser.parse_args()

    if not options.report_only:
        options.rows.parent.mkdir(exist_ok=True)
        with options.rows.open("w") as file:
            plan = (options.stores, options.records, options.sizes, options.groups, options.repeats)
            for row in measure(*plan):
                print(json.dumps(row), file=file, flush=True)
    results = report.Results(map(json.loads, options.rows.read_text().splitlines()))
    print(f"{meters.machine()}, Python {sys.version.split()[0]}")
    report.print_tables(results)
    if options.chart:
        report.draw(results, options.chart)


if __name__ == "__main__":
    main()
