"""Runs the command in this process, which is much quicker than starting another."""

import io
import sys
from typing import NamedTuple
from unittest import mock

import pytest

from lsmkv.cli import main

COMMAND = [sys.executable, "-m", "lsmkv"]


class Result(NamedTuple):
    code: int
    out: bytes
    err: str


class Terminal(io.BytesIO):
    def isatty(self):
        return True


def run(*arguments, stdin=b"", terminal=False):
    """`stdin` is bytes or a binary stream. With `terminal`, stdout and stderr claim to be one."""
    kind = Terminal if terminal else io.BytesIO
    buffers = [io.BytesIO(stdin) if isinstance(stdin, bytes) else stdin, kind(), kind()]
    stdin, stdout, stderr = (
        io.TextIOWrapper(buffer, "utf-8", newline="\n", write_through=True) for buffer in buffers
    )
    argv = ["lsmkv", *map(str, arguments)]
    with (
        mock.patch.multiple(sys, argv=argv, stdin=stdin, stdout=stdout, stderr=stderr),
        pytest.raises(SystemExit) as end,
    ):
        main()
    return Result(end.value.code, buffers[1].getvalue(), buffers[2].getvalue().decode())
