"""What `compare` and `sweep` share: the options of the stores that they run."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lsmkv.cli.load_tests.workload_options import MEMTABLE_HELP, ReadMode
from lsmkv.cli.store_options import Compression

if TYPE_CHECKING:
    from workloads import Trace, Workload

USUAL_POLICIES = ["auto", "brb", "min-latency", "bigtable", "exploring", "universal"]
K_HELP = "The depth bound: the most files that a policy may keep, unless its spec sets k."

PoliciesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="SPEC",
        help="A policy to run, such as brb:k=3 or file.py:Class. Repeat it for more.",
        show_default=", ".join(USUAL_POLICIES),
    ),
]
MemtableOption = Annotated[
    int | None,
    typer.Option(min=1, metavar="BYTES", help=MEMTABLE_HELP, show_default="enough for 200 flushes"),
]
CompressionOption = Annotated[
    Compression, typer.Option(case_sensitive=False, help="Whether the stores compress values.")
]


def store_options(read_mode: ReadMode, bloom_bits: int, compression: Compression) -> dict[str, Any]:
    """Arguments for `lsmkv.open`. They name a compression only if there is one."""
    options = {"read_mode": read_mode.value, "bloom_bits": bloom_bits}
    return options | {"compression": "zstd"} if compression is Compression.ZSTD else options


def repeatable(workload: "Workload | Trace", command: str) -> "Workload | Trace":
    """The workload without the properties that would let timing change its operations."""
    if not workload.operationcount:
        raise ValueError(f"{command} gives every policy the same operations: set operationcount")
    plain = dataclasses.replace(workload, threadcount=1, target=0, maxexecutiontime=0)
    if plain != workload:
        warnings.warn(f"{command} ignores threadcount, target and maxexecutiontime", stacklevel=1)
    return plain
