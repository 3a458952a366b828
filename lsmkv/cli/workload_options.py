"""What the commands that run a workload share: their options, a folder and a progress bar."""

import contextlib
import dataclasses
import enum
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lsmkv.cli.terminal import err

if TYPE_CHECKING:
    from workloads import Trace, Workload

_FLUSHES_WANTED = 64
_GUESSED_RATE = 50_000  # operations a second, for a run that has no count
_MEMTABLE_RANGE = (4 << 10, 16 << 20)


class ReadMode(enum.StrEnum):
    MMAP = "mmap"
    PREAD = "pread"


def _folder(text: str) -> Path:
    if not text:  # an unset shell variable, which Path would take for the current folder
        raise typer.BadParameter("the path is empty")
    return Path(text)


WorkloadArgument = Annotated[
    str,
    typer.Argument(
        metavar="WORKLOAD", help="A letter from a to f, `shifting`, or a YCSB property file."
    ),
]
SourceArgument = Annotated[
    str,
    typer.Argument(
        metavar="WORKLOAD",
        help="A letter from a to f, `shifting`, a YCSB property file, or a trace of your own "
        "operations: CSV or JSON Lines with an op, a key and a size per row (- for stdin).",
    ),
]
PropertyOption = Annotated[
    list[str] | None,
    typer.Option("--property", "-p", metavar="NAME=VALUE", help="Set a property; may be repeated."),
]
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same operations.")]
DbOption = Annotated[
    Path | None,
    typer.Option(
        parser=_folder,
        metavar="DIR",
        help="Keep the store here.",
        show_default="a temporary folder",
    ),
]
MemtableOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Flush at this size.",
        show_default=f"enough for {_FLUSHES_WANTED} flushes, at most 16 MiB",
    ),
]
ReadModeOption = Annotated[ReadMode, typer.Option(help="How files are read.")]
BloomBitsOption = Annotated[int, typer.Option(min=0, help="Filter bits per key; 0 for no filter.")]
SyncOption = Annotated[bool, typer.Option("--sync", help="Sync the log at every write.")]


def read_workload(source: str, properties: list[str] | None) -> "Workload":
    import workloads

    if isinstance(workload := read_source(source, properties), workloads.Trace):
        raise ValueError(f"{source} is a trace of operations; replay it with `lsmkv ycsb`")
    return workload


def read_source(source: str, properties: list[str] | None) -> "Workload | Trace":
    from workloads import _sources

    overrides = {}
    for text in properties or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"-p takes name=value, such as recordcount=1000, not {text!r}")
        overrides[name] = value
    with progress_bar("reading", 0) as progress:
        return _sources.read_source(source, overrides, progress)


def properties_of(workload: "Workload | Trace") -> dict[str, Any]:
    import workloads

    if isinstance(workload, workloads.Trace):
        return workload.properties()
    return {name.replace("_", "."): value for name, value in dataclasses.asdict(workload).items()}


def store_options(
    workload: "Workload | Trace",
    memtable_bytes: int | None,
    read_mode: ReadMode,
    bloom_bits: int,
    sync: bool,
    *,
    stores: int = 1,
) -> dict[str, Any]:
    """Arguments for `lsmkv.open`, for each of the `stores` that share the workload."""
    return {
        "memtable_bytes": memtable_bytes or _memtable_bytes(workload, stores),
        "read_mode": read_mode.value,
        "bloom_bits": bloom_bits,
        "sync": sync,
    }


def _memtable_bytes(workload: "Workload | Trace", stores: int) -> int:
    """A small workload fits in the store's usual memtable, and would never reach the policy."""
    smallest, largest = _MEMTABLE_RANGE
    return max(smallest, min(largest, int(_written_bytes(workload) / stores / _FLUSHES_WANTED)))


def _written_bytes(workload: "Workload | Trace") -> float:
    import workloads

    if isinstance(workload, workloads.Trace):
        return workload.written_bytes
    rate, seconds = workload.target or _GUESSED_RATE, workload.maxexecutiontime or 60
    write_shares = [1 - read - scan for read, _, _, scan, *_ in workload.mixes]
    writes = (workload.operationcount or rate * seconds) * sum(write_shares) / len(write_shares)
    record_bytes = 24 + workload.fieldcount * (workload.fieldlength + 9)
    return (len(workload.loaded) + writes) * record_bytes


@contextlib.contextmanager
def store_folder(db: Path | None) -> Iterator[Path]:
    """`db`, or a temporary folder that is removed afterwards."""
    if db:
        yield db
        return
    # By default SIGTERM would end the process at once, and leave the folder behind.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
            yield Path(folder)
    finally:
        signal.signal(signal.SIGTERM, previous)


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
