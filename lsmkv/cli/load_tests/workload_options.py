"""What the commands that run a workload share: their options, a folder and a progress bar."""

import contextlib
import enum
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lsmkv._internals import checked_path
from lsmkv.cli.load_tests.signals import interrupted_by_signals
from lsmkv.cli.terminal import err

if TYPE_CHECKING:
    from workloads import Trace, Workload

USUAL_MEMTABLE_BYTES = 16 << 20
FLUSHES_WANTED = 64
STORE_HELP = "The store to test: lsmkv, leveldb, rocksdb, lmdb, sqlite or file.py:Class."
MEMTABLE_HELP = "How many bytes of writes collect in memory before they are flushed to a file."


class ReadMode(enum.StrEnum):
    MMAP = "mmap"
    PREAD = "pread"


def _folder(text: str) -> Path:
    if not text:  # an unset shell variable, which Path would take for the current folder
        raise typer.BadParameter("the path is empty")
    return Path(checked_path(text))


WorkloadArgument = Annotated[
    str,
    typer.Argument(
        metavar="WORKLOAD",
        help="A YCSB workload from a to f, `shifting`, or a YCSB property file.",
    ),
]
SourceArgument = Annotated[
    str,
    typer.Argument(
        metavar="WORKLOAD",
        help="A YCSB workload from a to f, `shifting`, a YCSB property file, or a trace of your "
        "own operations (- for stdin): CSV or JSON Lines with an op, a key and a size or value "
        "per row, or what YCSB's basic binding prints.",
    ),
]
PropertyOption = Annotated[
    list[str] | None,
    typer.Option(
        "--property",
        "-p",
        metavar="NAME=VALUE",
        help="Set a property of the workload, such as recordcount=100000. Repeat it for more.",
    ),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="A trace's columns in order, as in op,key,value, or by heading, as in key=lbn. "
        "Name key more than once to join several columns.",
    ),
]
OpsOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WORD=OP",
        help="What a trace's words mean: get, put, delete, scan or skip, as in 2a=put,28=get.",
    ),
]
SeedOption = Annotated[
    int,
    typer.Option(
        min=0, metavar="N", help="The random seed. The same seed gives the same operations."
    ),
]
DbOption = Annotated[
    Path | None,
    typer.Option(
        parser=_folder,
        metavar="DIR",
        help="Keep the store in this folder.",
        show_default="a temporary folder",
    ),
]
MemtableOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="BYTES",
        help=MEMTABLE_HELP,
        show_default=f"enough for {FLUSHES_WANTED} flushes, or the usual size with "
        "several stores or --rates",
    ),
]
MaxFilesOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="The most files that a read of lsmkv may probe, also while merges run.",
        show_default="twice the policy's k",
    ),
]
ReadModeOption = Annotated[
    ReadMode, typer.Option(help="Map the files into memory, or read them with system calls.")
]
BloomBitsOption = Annotated[
    int, typer.Option(min=0, metavar="N", help="Bloom filter bits per key, or 0 for no filter.")
]
SyncOption = Annotated[
    bool, typer.Option("--sync", help="Make every write wait until it is on the disk.")
]
YesOption = Annotated[
    bool, typer.Option("--yes", help="Do not ask or warn if --db holds other data.")
]


def read_source(
    source: str,
    properties: list[str] | None,
    columns: str | None = None,
    ops: list[str] | None = None,
) -> "Workload | Trace":
    from workloads import sources

    overrides: dict[str, object] = {"columns": columns} if columns else {}
    if ops:
        overrides["ops"] = ops
    for text in properties or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"-p takes name=value, such as recordcount=1000, not {text!r}")
        overrides[name] = value
    with progress_bar("reading", 0) as progress:
        return sources.read_source(source, overrides, progress)


@contextlib.contextmanager
def store_folder(db: Path | None) -> Iterator[Path]:
    """`db`, or a temporary folder that is removed afterwards."""
    with interrupted_by_signals():
        if db:
            yield db
        else:
            with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
                yield Path(folder)


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None] | None]:
    """A function to call with the count so far, if stderr is a terminal."""
    if not err.is_terminal:
        yield None
        return
    from rich.markup import escape
    from rich.progress import Progress

    # A thread that redraws the bar would take the GIL in the middle of a timed operation.
    with Progress(console=err, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(escape(label), total=total or None)
        drawn = time.monotonic()

        def show(count: int) -> None:
            nonlocal drawn
            if time.monotonic() - drawn > 0.25:
                bar.update(task, completed=count, refresh=True)
                drawn = time.monotonic()

        yield show
