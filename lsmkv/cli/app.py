"""The list of commands, and the one place where a user's mistake becomes a message."""

import importlib
import io
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import compaction
import lsmkv
from lsmkv.cli.store.records import get
from lsmkv.cli.terminal import complain
from lsmkv.cli.verbose import quiet_unless_verbose, verbose_option

# The groups of `--help`. Each command is a function of the same name, in the module given here.
_GROUPS = {
    "Read and write": {
        "get": "store.records",
        "put": "store.records",
        "delete": "store.records",
        "scan": "store.records",
        "dump": "store.transfer",
        "load": "store.transfer",
    },
    "Maintain a store": {
        "stats": "store.stack",
        "compact": "store.stack",
        "check": "store.maintenance",
        "repair": "store.maintenance",
        "backup": "store.maintenance",
    },
    "Run a load test": {
        "ycsb": "load_tests.ycsb",
        "locust": "load_tests.locust",
        "locust-worker": "load_tests.locust",
    },
    "Choose a compaction policy": {
        "policies": "policies",
        "simulate": "model.simulate",
        "compare": "model.compare",
        "sweep": "model.sweep",
        "advise": "model.advise",
        "ledger": "model.advise",
    },
}

_HELP = """A small LSM key-value store whose merges match the Bigtable merge compaction model.

\b
Examples:
  lsmkv put data greeting hello
  lsmkv get data greeting
  lsmkv scan data --prefix greet
  lsmkv dump data | lsmkv load copy
  lsmkv stats data
  lsmkv ycsb a --policy brb:k=5
  lsmkv simulate lognormal
"""


class _Command(TyperCommand):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params.append(verbose_option())

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for name, last in _repeats(given, values):
            complain("warning", f"{name} is given more than once, and only the last counts: {last}")
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _show_flags_alone(self.get_params(ctx))
        super().format_help(ctx, formatter)


class _Group(TyperGroup):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params.append(verbose_option())

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _show_flags_alone(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _repeats(given: list[Any], values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each setting whose last value overrides an earlier one, and that value.

    `given` has a parameter once for each time that it is on the command line.
    """
    for option, count in Counter(given).items():
        if count == 1 or option.is_flag:
            continue
        flag = min(option.opts, key=len)
        if not option.multiple:
            yield flag, values[option.name]
        elif option.metavar == "NAME=VALUE":
            by_name: dict[str, list[str]] = {}
            for name, _, value in (text.partition("=") for text in values[option.name]):
                by_name.setdefault(name.strip().lower(), []).append(value)
            yield from ((f"{flag} {name}", each[-1]) for name, each in by_name.items() if each[1:])


def _show_flags_alone(parameters: list[Any]) -> None:
    """Typer would show `--reverse <bool>`, as if the flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


def run() -> None:
    warnings.showwarning = lambda message, *_, **__: complain("warning", message)
    if sys.platform == "win32" and isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe or a file would get the local code page, which lacks characters such as "✓".
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            with quiet_unless_verbose():
                _dispatch(sys.argv[1:])
        finally:
            _flush_stdout()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        sys.exit(1)
    except (lsmkv.Error, compaction.PolicyError, OSError, ValueError) as error:
        complain("error", _explained(error))
        sys.exit(1)


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        # Scripts call this in loops, and setting up typer's parser would double its time.
        case ["get", directory, key] if "-" not in (directory[:1], key[:1]):
            get(directory, key)
            sys.exit(0)
    # On Windows, click would take a key or a value such as "*" or "%PATH%" for a pattern.
    _app(arguments)(prog_name="lsmkv", windows_expand_args=False)


def _app(arguments: list[str]) -> typer.Typer:
    """If the arguments name a command, only its module is imported, so that it starts quickly."""
    app = typer.Typer(
        cls=_Group,
        help=_HELP,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    commands = [(group, *pair) for group, members in _GROUPS.items() for pair in members.items()]
    named = [command for command in commands if command[1] in arguments[:1]]
    for group, name, module in named or commands:
        function = getattr(importlib.import_module(f"lsmkv.cli.{module}"), name.replace("-", "_"))
        app.command(name, cls=_Command, rich_help_panel=group)(function)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lsmkv {lsmkv.__version__} ({'compiled' if lsmkv.compiled else 'plain Python'})")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _flush_stdout() -> None:
    """Fail here and once, not with a second complaint when the interpreter exits."""
    try:
        if sys.stdout:  # a daemon may have none
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise


def _explained(error: Exception) -> str:
    message = str(error)
    if isinstance(error, OSError) and error.strerror and error.filename is not None:
        message = f"{error.filename}: {error.strerror}"
    notes = [note for note in getattr(error, "__notes__", []) if not note.startswith("Traceback")]
    return "\n".join([message, *notes])
