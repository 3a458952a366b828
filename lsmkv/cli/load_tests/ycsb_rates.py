"""`lsmkv ycsb --rates`: a plan and a folder for each rate, and the table of what they achieved."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import typer

from lsmkv.cli.load_tests.plan import Plan
from lsmkv.cli.load_tests.ycsb_tables import title
from lsmkv.cli.tables import empty_table
from lsmkv.cli.terminal import complain, out, print_json, printable
from lsmkv.lab.rates import MIN_SUSTAINED_SHARE, Report
from lsmkv.lab.requirements import describe
from lsmkv.lab.units import duration, per_second
from workloads import Trace, Workload

_RATE = re.compile(r"([1-9]\d{0,9})|([1-9]\d{0,6}(?:\.\d{1,3})?)k")
_LATENCIES = ("p50", "p99", "p99.9", "max")


def read_rates(text: str) -> list[int]:
    """In rising order. A leading 0 is refused, as it comes from a rate written as 2,000."""
    matches = [_RATE.fullmatch(part.strip().lower()) for part in text.split(",")]
    rates = [int(m[1]) if m[1] else round(float(m[2]) * 1000) for m in matches if m]
    if len(rates) < len(matches):
        raise typer.BadParameter(
            f"expected whole operations per second, as in 2000,4000,8k, not {text!r}",
            param_hint="'--rates'",
        )
    return sorted(set(rates))


def with_one_count(workload: Workload | Trace, lowest_rate: int) -> Workload | Trace:
    """Cut the run to what the lowest rate can do in the time limit, so that all do the same."""
    if workload.target:
        complain("warning", "--rates takes the place of the property target")
    seconds = workload.maxexecutiontime
    count = max(int(lowest_rate * seconds), 1)
    if not seconds or 0 < workload.operationcount <= count:
        return workload
    fit = f"{count:,} operations fit in {seconds:g} s at {lowest_rate:,} per second"
    if isinstance(workload, Trace):
        raise ValueError(f"only {fit}; give -p operationcount={count}, or a longer time limit")
    complain("note", f"{fit}, so each rate gets that many")
    return dataclasses.replace(workload, operationcount=count)


def at_each_rate(
    places: list[tuple[Plan, Path | None]], rates: list[int]
) -> list[tuple[Plan, Path | None]]:
    """Each store's plan at each rate, with a new folder inside the store's if that is kept."""
    swept = []
    for plan, kept in places:
        for rate in rates:
            folder = kept and kept / f"rate-{rate}"
            if folder and folder.exists():
                raise ValueError(f"each rate needs a fresh store, but {folder} exists")
            workload = dataclasses.replace(plan.workload, target=rate)
            swept.append((dataclasses.replace(plan, workload=workload, swept=True), folder))
    return swept


def print_sweeps(sweeps: list[Report], as_json: bool) -> None:
    if not as_json:
        _print_table(sweeps)
    elif len(sweeps) == 1:
        print_json(sweeps[0])
    else:
        failures = sum(sweep["failures"] for sweep in sweeps)
        print_json({"workload": sweeps[0]["workload"], "failures": failures, "stores": sweeps})
    if short := [s["name"] for s in sweeps if any(run["too_short"] for run in s["rates"])]:
        complain(
            "warning",
            f"the run was too short to include a large merge of {' or '.join(short)}, which "
            "flatters an LSM store; run more operations",
        )


def rate_errors(sweeps: list[Report]) -> list[str]:
    return [f"{s['name']} passed at none of these rates" for s in sweeps if not s["highest_rate"]]


def sweep_title(sweeps: list[Report]) -> str:
    firsts = [sweep["rates"][0] for sweep in sweeps]
    return f"{title(firsts)}, {firsts[0]['properties']['operationcount']:,} operations"


def _print_table(sweeps: list[Report]) -> None:
    rows = [[_cells(run) for run in sweep["rates"]] for sweep in sweeps]
    columns = [name for name in rows[0][0] if any(row[name] for each in rows for row in each)]
    table = empty_table(*columns)
    for sweep, own in zip(sweeps, rows, strict=True):
        if len(sweeps) > 1:
            table.add_row(printable(sweep["name"]), style="bold")
        for row in own:
            table.add_row(*(row[name] for name in columns))
    out.print(sweep_title(sweeps), end="\n\n", soft_wrap=True)
    out.print(table)
    out.print(
        f"\nRates are per second, and one is sustained if {MIN_SUSTAINED_SHARE:.0%} of it is "
        "achieved." + " Probes are files per read, and files is their peak." * ("files" in columns)
    )
    for sweep in sweeps:
        name, required = printable(sweep["name"]), sweep["rates"][0]["requirements"]
        out.print()
        for run in sweep["rates"]:
            for verdict in run["requirements"]:
                out.print(f"{name} at {run['target']:,}: {describe(verdict)}", soft_wrap=True)
        highest = f"{sweep['highest_rate']:,} per second" if sweep["highest_rate"] else "none"
        if sweep["rates"][-1]["passed"]:
            highest += ", the highest tried"
        within = " within the requirements" if required else ""
        out.print(f"highest rate that {name} sustained{within}: {highest}", soft_wrap=True)


def _cells(report: Report) -> dict[str, str]:
    run: dict[str, Any] = report["run"]
    latency, costs = run["latency"], run.get("costs", {})
    return {
        "target": f"{report['target']:,}",
        "achieved": per_second(run["throughput"]),
        "unissued": f"{run['unissued']:,}" if run["unissued"] else "",
        **{name: duration(latency[f"{name}_us"]) if latency else "" for name in _LATENCIES},
        "probes": f"{costs['real_probes'] / costs['reads']:.2f}" if costs.get("reads") else "",
        "files": str(costs.get("most_files", "")),
        "result": _result(report),
    }


def _result(report: Report) -> str:
    if report["failures"]:
        return "failed"
    if not report["sustained"]:
        return "slow"
    return "passed" if report["passed"] else "missed"
