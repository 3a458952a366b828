"""`--verbose`, which prints the store's log on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from lsmkv.cli.terminal import printable

_logger = logging.getLogger("lsmkv")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        lines = self.format(record).split("\n")
        print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)


@contextmanager
def quiet_unless_verbose() -> Iterator[None]:
    """Print nothing of the log by default. A command reports an error itself, with no traceback."""
    handlers, level = _logger.handlers[:], _logger.level
    _logger.addHandler(logging.NullHandler())
    try:
        yield
    finally:
        _logger.handlers = handlers
        _logger.setLevel(level)


def verbose_option() -> Any:
    """The option, to add to any command. The command's function is not passed its value."""
    option = typer.Option(
        False,
        "--verbose",
        callback=_print_log,
        expose_value=False,
        help="Print the store's log on standard error.",
    )

    def command(verbose: bool = option) -> None:
        """Typer makes an option only from a parameter of a function."""

    app = typer.Typer(add_completion=False)
    app.command()(command)
    return typer.main.get_command(app).params[0]


def _print_log(wanted: bool) -> None:
    if wanted and not any(isinstance(handler, _Printer) for handler in _logger.handlers):
        printer = _Printer()
        printer.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        _logger.addHandler(printer)
        _logger.setLevel(logging.INFO)
