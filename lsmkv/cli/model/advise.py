"""`lsmkv advise` and `lsmkv ledger`: a store's own history, replayed or exported."""

import csv
import dataclasses
import math
import sys
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

import compaction
import lsmkv
from lsmkv.cli.model.csv_cells import inert
from lsmkv.cli.policies import load_policies
from lsmkv.cli.store_options import StoreArgument
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, err, out, print_json, printable
from lsmkv.lab.advice.report import Advice, Estimate
from lsmkv.lab.validation.text_tables import byte_unit, figure, policy_table

# `lsmkv simulate` takes its read weights from the column `reads`.
_EXPORTED_AS = {"read_weight": "reads", "reads": "reads_served"}


def advise(
    folder: StoreArgument,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="SPEC",
            help="A policy to try, such as brb:k=3 or file.py:Class, or all. Repeat it for more. "
            "One whose spec sets no k takes the store's depth bound.",
            show_default="all",
        ),
    ] = None,
    read_cost: Annotated[
        float | None,
        typer.Option(
            metavar="BYTES",
            help="Count reads as well as merges. A probe, which is one read's search of one "
            "file, then costs as much as merging this many bytes.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate what other compaction policies would have cost this store, and recommend one.

    It changes nothing, and works while another process has the store open.
    """
    from lsmkv.lab.advice import history, recommendation

    if read_cost is not None and not 0 <= read_cost <= math.ldexp(1, 40):
        raise ValueError(f"--read-cost must be from 0 to 2**40 bytes, not {read_cost}")
    with lsmkv.open(folder, read_only=True) as store:
        steps = _history(store)
        try:
            current = compaction.policy(store.policy)
        except (compaction.PolicyError, ValueError):
            current = None
        k = min(_depth_bound(current, steps), history.files_limit(steps))
        policies = dict(load_policies(specs, k, has_reads=any(step.reads for step in steps)))
        open_choice = not specs or "all" in specs
        with err.status("Replaying, and finding the optimum"):
            report = recommendation.advise(
                store, current, policies, read_cost, open_choice=open_choice, own_optima=as_json
            )
    if as_json:
        print_json(dataclasses.asdict(report))
    else:
        _print_advice(report)


def ledger(folder: StoreArgument, as_json: JsonOption = False) -> None:
    """Print a store's flushes and merges as CSV, which `lsmkv simulate` can read.

    It changes nothing, and works while another process has the store open.
    """
    with lsmkv.open(folder, read_only=True) as store:
        steps = _history(store)
    rows: list[dict[str, Any]] = [
        {_EXPORTED_AS.get(name, name): value for name, value in step._asdict().items()}
        | {"real_probes": step.probes + step.extra_probes}
        for step in steps
    ]
    if as_json:
        print_json(rows)
        return
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        texts = {name: inert(row[name]) for name in ("kind", "policy")}
        writer.writerow(row | texts | {"sizes": " ".join(map(str, row["sizes"]))})


def _history(store: lsmkv.Store) -> list[lsmkv.Step]:
    if steps := store.ledger():
        return steps
    cause = "its ledger is missing" if store.stats()["steps"] else "it has not flushed yet"
    raise ValueError(f"{store.path} has no history: {cause}")


def _depth_bound(current: compaction.Policy | None, steps: list[lsmkv.Step]) -> int:
    if current is None:
        return max(step.depth for step in steps)
    return current.k if isinstance(current, compaction.Bounded) else compaction.DEFAULT_K


class _Row(NamedTuple):
    """A row of the tables. The store's own rows lack some figures."""

    policy: str
    merged_bytes: int
    peak_bytes: float | None
    mean_depth: float
    max_depth: int
    hits: int
    hit_probes: float | None
    probes: float
    aim_ratio: float | None = None
    seconds_saved: float | None = None


def _rows(estimates: list[Estimate]) -> list[_Row]:
    return [_Row._make(getattr(each, name) for name in _Row._fields) for each in estimates]


def _print_advice(report: Advice) -> None:
    unit, per = byte_unit(report.flushed_bytes)
    out.print(
        f"{report.flushes:,} flushes ({figure(report.flushed_bytes, 1, per)} {unit})"
        f" and {report.reads:,} reads. The policy is {printable(report.current.policy)}."
    )
    columns: dict[str, Callable[[_Row], str]] = {
        f"{unit}\nmerged": lambda row: figure(row.merged_bytes, 1, per),
        f"peak\n{unit}": lambda row: figure(row.peak_bytes, 1, per),
        "mean\ndepth": lambda row: figure(row.mean_depth, 2),
        "max\ndepth": lambda row: figure(row.max_depth),
        "probes\n/ hit": lambda row: figure(row.hit_probes, 2, row.hits),
        "probes\n/ read": lambda row: figure(row.probes, 2, report.reads),
        "cost ÷\noptimum": lambda row: figure(row.aim_ratio, 2),
        "secs\nsaved": lambda row: figure(row.seconds_saved, 2),
    }
    real, extra = report.measured, report.measured.extra_probes
    modelled = _Row(
        policy="(in the model)",
        merged_bytes=real.merged_bytes,
        peak_bytes=real.peak_bytes,
        mean_depth=real.mean_depth,
        max_depth=real.model_most_files,
        hits=real.hits,
        hit_probes=real.hit_probes,
        probes=real.real_probes - extra,
    )
    measured = modelled._replace(
        policy="(measured)",
        peak_bytes=None,
        mean_depth=real.mean_files,
        max_depth=real.most_files,
        probes=real.real_probes,
        # The ledger does not say how many of the extra probes were those of hits.
        hit_probes=None if extra else real.hit_probes,
    )
    difference = (
        "The model, and every estimate, counts the inputs of a running merge as one file."
        f" The store's reads made {extra:,} extra probes, of files still being merged."
    )
    by_cost = _rows(sorted(report.policies, key=lambda row: row.cost))
    print_table(policy_table([measured, modelled, *by_cost], "Estimates", difference, columns))
    legend = (
        f"The cost is {report.aim}. The optimum is the cheapest schedule in hindsight. The peak"
        " is the most disk space in use, during a merge. A hit is a get that finds its key. Seconds"
        " saved are against the store's policy."
    )
    title = "More files, less merging (estimates)"
    print_table(policy_table(_rows(report.trade_off), title, legend, columns))
    for note in report.notes:
        out.print(f"\n{note}")
    advice = report.recommendation
    out.print(f"\n{printable(advice.reason)}", style="bold")
    if advice.code:
        out.print(f"    {printable(advice.code)}", soft_wrap=True)
