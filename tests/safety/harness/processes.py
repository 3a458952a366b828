"""Runs a script that uses a store in a process of its own."""

import textwrap
from contextlib import contextmanager

from tests.safety.harness.victim import start_python


@contextmanager
def running(path, *parts):
    source = "import lsmkv, os, sys\npath = sys.argv[1]\n" + "\n".join(map(textwrap.dedent, parts))
    with start_python("-c", source, path) as child:
        try:
            yield child
        finally:
            child.kill()


def output_of(path, *parts):
    with running(path, *parts) as child:
        output, errors = child.communicate(timeout=30)
    assert (child.returncode, errors) == (0, b"")
    return output.decode().split()
