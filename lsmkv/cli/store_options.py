"""What the everyday commands share: the store's folder, and how one that writes opens it."""

from typing import Annotated

import typer

import lsmkv

# Not a Path, which would take the empty string of an unset shell variable for the current folder.
StoreArgument = Annotated[str, typer.Argument(metavar="DIR", help="The store's folder.")]
ObjectsOption = Annotated[
    bool,
    typer.Option(
        "--objects", help="Treat values as objects, as db.objects() does, written in JSON."
    ),
]
PolicyOption = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="The compaction policy from now on, such as brb:k=5 or file.py:Class.",
        show_default="the store's own",
    ),
]


def open_to_write(directory: str, spec: str | None, *, create: bool) -> lsmkv.Store:
    if spec is None:
        return lsmkv.open(directory, create=create)
    from lsmkv.cli.policies import load_policy

    return lsmkv.open(directory, load_policy(spec), create=create)
