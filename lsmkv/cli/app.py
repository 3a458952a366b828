"""The list of commands, and the one place where a user's mistake becomes a message."""

import sys
import warnings

import typer

import compaction
import lsmkv
from lsmkv.cli.locust import locust, locust_worker
from lsmkv.cli.policies import policies
from lsmkv.cli.simulate import simulate
from lsmkv.cli.terminal import complain
from lsmkv.cli.ycsb import ycsb

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(ycsb)
app.command()(locust)
app.command()(locust_worker)
app.command()(simulate)
app.command()(policies)


@app.callback()
def _options() -> None:
    """A small LSM key-value store whose merges match the Bigtable merge compaction model."""


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: complain("warning", message)
    try:
        app(prog_name="lsmkv")
    except (lsmkv.Error, compaction.PolicyError, OSError, ValueError) as error:
        complain("error", error)
        sys.exit(1)
