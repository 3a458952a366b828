"""Tables of figures on the terminal."""

from rich import box
from rich.table import Table

from lsmkv.cli.terminal import out, printable
from lsmkv.lab.validation.text_tables import TextTable


def empty_table(label: str, *figures: str) -> Table:
    """A column of labels, then columns of figures, under these headings."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    table.add_column(label, overflow="fold")
    for heading in figures:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def print_table(text: TextTable) -> None:
    out.print(f"\n{text.title}".rstrip(), style="bold")
    table = empty_table(*text.headings)
    for row in text.rows:
        table.add_row(*map(printable, row))
    out.print(table)
    if text.note:
        out.print(text.note, style="dim")
