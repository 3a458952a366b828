"""`lsmkv advise` and `lsmkv ledger`: a store's own history, replayed or exported."""

import csv
import math
import sys
from typing import Annotated, Any

import typer

import compaction
import lsmkv
from lsmkv.cli.policies import load_policy, usable_policies
from lsmkv.cli.store_options import StoreArgument
from lsmkv.cli.tables import print_table
from lsmkv.cli.terminal import JsonOption, err, out, print_json, printable
from lsmkv.lab.validation.text_tables import TextTable, byte_unit, figure

# `lsmkv simulate` takes its read weights from the column `reads`.
_EXPORTED_AS = {"read_weight": "reads", "reads": "reads_served"}


def advise(
    folder: StoreArgument,
    specs: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="SPEC",
            help="A policy such as brb:k=3 or file.py:Class; repeat for more.",
            show_default="all, at the store's own k",
        ),
    ] = None,
    read_cost: Annotated[
        float | None,
        typer.Option(
            metavar="BYTES",
            help="Weigh reads too, at this many merged bytes a probe, as `compare` measures it.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate what other policies would have cost this store. It may be open for writing."""
    from lsmkv.lab.advice import recommendation

    if read_cost is not None and not 0 <= read_cost <= math.ldexp(1, 40):
        raise ValueError(f"--read-cost must be from 0 to 2**40 bytes, not {read_cost}")
    with lsmkv.open(folder, read_only=True) as store:
        steps = _history(store)
        try:
            current = compaction.policy(store.policy)
        except (compaction.PolicyError, ValueError):
            current = None
        policies = {spec: load_policy(spec) for spec in specs or []} or _rivals(current, steps)
        with err.status("Replaying, and finding the optimum"):
            report = recommendation.advise(store, current, policies, read_cost, any_k=not specs)
    (print_json if as_json else _print_advice)(report)


def ledger(folder: StoreArgument, as_json: JsonOption = False) -> None:
    """Print a store's steps as CSV, which `lsmkv simulate` reads. It may be open for writing."""
    with lsmkv.open(folder, read_only=True) as store:
        steps = _history(store)
    rows = [{_EXPORTED_AS.get(k, k): v for k, v in step._asdict().items()} for step in steps]
    if as_json:
        print_json(rows)
        return
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        texts = {name: _inert(row[name]) for name in ("kind", "policy")}
        writer.writerow(row | texts | {"sizes": " ".join(map(str, row["sizes"]))})


def _inert(text: str) -> str:
    """Neither a terminal nor a spreadsheet acts on the result."""
    return ("'" if text.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(text)


def _history(store: lsmkv.Store) -> list[lsmkv.Step]:
    if steps := store.ledger():
        return steps
    cause = "its ledger is missing" if store.stats()["steps"] else "it has not flushed yet"
    raise ValueError(f"{store.path} has no history: {cause}")


def _rivals(
    current: compaction.Policy | None, steps: list[lsmkv.Step]
) -> dict[str, compaction.Policy]:
    k = compaction.DEFAULT_K
    if isinstance(current, compaction.Bounded):
        k = current.k
    elif current is None:
        k = max(step.depth for step in steps)
    has_reads = any(step.reads for step in steps)
    policies = [load_policy(name, default_k=k) for name in usable_policies()]
    return {policy.spec: policy for policy in policies if has_reads or not policy.read_aware}


def _print_advice(report: dict[str, Any]) -> None:
    unit, per = byte_unit(report["flushed_bytes"])
    out.print(
        f"{report['flushes']:,} flushes ({figure(report['flushed_bytes'], 1, per)} {unit})"
        f" and {report['reads']:,} reads. The policy is {printable(report['current']['policy'])}."
    )

    def cells(row: dict[str, Any]) -> list[str]:
        return [
            row["policy"],
            figure(row["merged_bytes"], 1, per),
            figure(row["mean_depth"], 2),
            figure(row["max_depth"]),
            figure(row["read_depths"], 2, report["reads"]),
            figure(row["ratio"], 2),
        ]

    headings = ["policy", f"{unit} merged", "mean depth", "most", "files a read", "× optimum"]
    measured = report["measured"] | {"policy": "(measured)", "ratio": None}
    rows = [measured, *sorted(report["policies"], key=lambda row: row["merged_bytes"])]
    note = "The optimum has the policy's depth bound"
    if any(row["k"] is None for row in report["policies"]):
        note += f"; for a read-aware policy, it pays {report['read_cost']:,.15g} bytes a probe"
    print_table(TextTable("Estimates", headings, list(map(cells, rows)), note + "."))
    trade_off = list(map(cells, report["trade_off"]))
    print_table(TextTable("More files, less merging (estimates)", headings, trade_off, ""))
    for note in report["notes"]:
        out.print(f"\n{note}")
    advice = report["recommendation"]
    out.print(f"\n{printable(advice['reason'])}", style="bold")
    out.print(f"    {printable(advice['code'])}", soft_wrap=True)
