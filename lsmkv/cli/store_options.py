"""What the everyday commands share: the store's folder, and how one that writes opens it."""

import enum
from typing import Annotated, Literal

import typer

import lsmkv


class Compression(enum.StrEnum):
    ZSTD = "zstd"
    NONE = "none"

    def argument(self) -> Literal["zstd", "none"]:
        return "zstd" if self is Compression.ZSTD else "none"


# Not a Path, which would take the empty string of an unset shell variable for the current folder.
StoreArgument = Annotated[str, typer.Argument(metavar="DIR", help="The store's folder.")]
ObjectsOption = Annotated[
    bool,
    typer.Option(
        "--objects", help="Read and print values as JSON, and store them as db.objects() does."
    ),
]
PolicyOption = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="The compaction policy to use from now on, such as brb:k=5 or file.py:Class.",
        show_default="the store's own",
    ),
]
CompressionOption = Annotated[
    Compression | None,
    typer.Option(
        case_sensitive=False,
        help="Whether to compress values from now on; `compact` converts the older ones.",
        show_default="the store's own, at first none",
    ),
]
TimeoutOption = Annotated[
    float,
    typer.Option(metavar="SECONDS", help="How long to wait for another writer to close the store."),
]
MaxSpaceOption = Annotated[
    float | None,
    typer.Option(
        metavar="RATIO",
        help="Merge if the files exceed this multiple of the live data, such as 2.",
        show_default="no limit",
    ),
]


def open_to_write(
    directory: str,
    spec: str | None,
    timeout: float,
    max_space: float | None,
    compression: Compression | None,
    *,
    create: bool,
) -> lsmkv.Store:
    policy = None
    if spec is not None:
        from lsmkv.cli.policies import load_policy

        policy = load_policy(spec)
    try:
        return lsmkv.open(
            directory,
            policy,
            create=create,
            timeout=timeout,
            max_space=max_space,
            compression=compression.argument() if compression else None,
        )
    except lsmkv.LockedError as error:
        error.add_note(f"Waited {timeout:g} s." if timeout else "To wait, add --timeout SECONDS.")
        raise
