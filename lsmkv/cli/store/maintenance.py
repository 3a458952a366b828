"""`lsmkv check`, `lsmkv repair` and `lsmkv backup`."""

from dataclasses import asdict
from typing import Annotated

import typer

import lsmkv
from lsmkv._internals import checked_path, open_folder
from lsmkv._maintenance.check import check_store
from lsmkv._maintenance.repair import repair_store
from lsmkv.cli.store_options import StoreArgument
from lsmkv.cli.terminal import JsonOption, print_json, printable

_NEW_HELP = "The folder for the new store. It must not hold one already."


def check(directory: StoreArgument, as_json: JsonOption = False) -> None:
    """Verify every byte of a store, and name any damage.

    The exit code is 1 if there is damage.
    """
    with open_folder(directory) as folder:
        findings = check_store(folder)
    if as_json:
        print_json(asdict(findings))
    else:
        _print_each("damaged", findings.damage)
        _print_each("warning", findings.warnings)
        verdict = (
            "Salvage the rest with `lsmkv repair`." if findings.damage else "The data is sound."
        )
        print(f"Checked {findings.file_bytes:,} bytes in {findings.files} files. {verdict}")
    if findings.damage:
        raise typer.Exit(1)


def repair(
    directory: StoreArgument,
    into: Annotated[str, typer.Option(metavar="NEW", help=_NEW_HELP)],
    as_json: JsonOption = False,
) -> None:
    """Salvage what is readable into a new store, and say what was lost.

    DIR is not changed.
    """
    with open_folder(directory) as folder:
        keys, losses = repair_store(folder, checked_path(into))
    if as_json:
        print_json({"keys": keys, "losses": losses})
        return
    _print_each("lost", losses)
    print(printable(f"Saved {keys:,} keys in {into}."))
    if losses:
        print("Where a write or a delete was lost, an older value of its key may show through.")
    else:
        print("No loss was found.")


def backup(
    directory: StoreArgument, into: Annotated[str, typer.Argument(metavar="NEW", help=_NEW_HELP)]
) -> None:
    """Copy a consistent snapshot of a store into a new store.

    Another process may go on writing meanwhile.
    """
    with lsmkv.open(directory, read_only=True, read_mode="pread") as store:
        store.checkpoint(into)
    print(printable(f"Copied {directory} to {into}."))


def _print_each(label: str, messages: list[str]) -> None:
    for message in messages:
        print(f"{label}: {printable(message)}")
