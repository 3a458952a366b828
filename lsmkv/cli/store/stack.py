"""`lsmkv stats` and `lsmkv compact`: the stack of files."""

from typing import Any

from rich import box
from rich.filesize import decimal
from rich.table import Table

import lsmkv
from lsmkv.cli.store_options import (
    CompressionOption,
    PolicyOption,
    StoreArgument,
    TimeoutOption,
    open_to_write,
)
from lsmkv.cli.terminal import JsonOption, note, out, print_json, printable

_WIDEST_BAR = 40
_OTHER_COLUMNS = 40


def stats(directory: StoreArgument, as_json: JsonOption = False) -> None:
    """Show a store's compaction policy, the space it uses, and its files.

    Live data leaves out what was overwritten or deleted, and is estimated from a sample.

    Space amplification is the size on disk divided by the live data.
    """
    with lsmkv.open(directory, read_only=True) as db:
        figures = db.stats()
    del figures["written_bytes"]  # by this process, which wrote nothing
    live = figures["live_bytes"]
    amplification = figures["space_amplification"] = figures["disk_bytes"] / live if live else None
    if as_json:
        print_json(figures)
        return
    out.print(f"policy  {printable(figures['policy'])}", soft_wrap=True)
    out.print(f"steps   {figures['steps']:,}")
    out.print(f"stack   {_files(figures)}")
    if figures["compression"] != "none":
        out.print(f"values  compressed with {figures['compression']}; sizes are as stored")
    ratio = f", a space amplification of {amplification:,.2f}" if amplification else ""
    out.print(f"live    about {decimal(live)} of keys and values{ratio}", soft_wrap=True)
    if figures["memtable_bytes"]:
        out.print(f"log     {decimal(figures['memtable_bytes'])} not yet flushed")
    if figures["depth"]:
        out.print()
        out.print(_picture(figures["sizes"], figures["records"]))


def compact(
    directory: StoreArgument,
    policy: PolicyOption = None,
    timeout: TimeoutOption = 0,
    compression: CompressionOption = None,
) -> None:
    """Merge all files into one, which frees the space of overwritten and deleted records.

    It also converts every value to the store's compression.
    """
    with open_to_write(directory, policy, timeout, None, compression, create=False) as db:
        before = db.stats()
        db.compact()
        after = db.stats()
    note(f"Before: {_files(before)}. After: {_files(after)}.")


def _files(figures: dict[str, Any]) -> str:
    depth = figures["depth"]
    return f"{depth} file{'' if depth == 1 else 's'}, {decimal(figures['disk_bytes'])} on disk"


def _picture(sizes: list[int], records: list[int]) -> Table:
    """The newest file is on top, where a read starts."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("file", "records", "data"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("newest on top", style="cyan", no_wrap=True)
    width = max(min(out.width - _OTHER_COLUMNS, _WIDEST_BAR), 1)
    block = "#" if out.options.ascii_only else "█"
    for index, size in reversed(list(enumerate(sizes))):
        bar = block * max(round(width * size / max(sizes)), 1) if size else ""
        table.add_row(str(index + 1), f"{records[index]:,}", decimal(size), bar)
    return table
