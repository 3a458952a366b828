"""`--require`, and the exit code of a load test."""

from typing import Annotated, Any

import typer

from lsmkv.cli.terminal import complain
from lsmkv.lab.requirements import Requirement, read_requirement


def _requirement(text: str) -> Requirement:
    try:
        return read_requirement(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


RequireOption = Annotated[
    list[Requirement] | None,
    typer.Option(
        "--require",
        parser=_requirement,
        metavar="RULE",
        help="Exit with 1 unless the run meets this rule, such as 'p99<5ms' or "
        "'throughput>20000'. Repeat it for more.",
    ),
]


def failure_errors(reports: list[dict[str, Any]]) -> list[str]:
    if not (failures := sum(report["failures"] for report in reports)):
        return []
    return [
        f"{failures:,} operations failed. If their records were missing or "
        "unexpected, check that the store was loaded with the same properties"
    ]


def requirement_errors(reports: list[dict[str, Any]]) -> list[str]:
    return [
        f"{report['name']} missed {', '.join(missed)}"
        for report in reports
        if (missed := [each["rule"] for each in report["requirements"] if not each["met"]])
    ]


def exit_if_any(errors: list[str]) -> None:
    for error in errors:
        complain("error", error)
    if errors:
        raise typer.Exit(1)
