"""With LSMKV_TEST_PLAIN=1, the tests and their subprocesses import a copy with nothing compiled."""

import atexit
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

PLAIN = bool(os.environ.get("LSMKV_TEST_PLAIN"))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


def plain_copy(folder):
    """Copy the package's Python source into `folder`, and return the environment that uses it."""
    source = Path(__file__).parent.parent / "lsmkv"
    shutil.copytree(source, Path(folder, "lsmkv"), ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    return {"PYTHONPATH": f"{folder}{os.pathsep}{source.parent}", "PYTHONSAFEPATH": "1"}


if PLAIN:
    _folder = tempfile.mkdtemp(prefix="lsmkv-plain-")
    atexit.register(shutil.rmtree, _folder, ignore_errors=True)
    os.environ.update(plain_copy(_folder))
    sys.path.insert(0, _folder)
    import lsmkv

    assert not lsmkv.compiled


def pytest_report_header():
    import lsmkv

    return f"lsmkv: {'compiled' if lsmkv.compiled else 'plain Python'}"


@pytest.fixture
def folder():
    """An empty folder, in memory where the system has such a place."""
    # Imported only once PLAIN has chosen the package.
    from tests.safety.harness.stores import scratch_folder

    with scratch_folder() as path:
        yield path


@pytest.fixture
def path(folder):
    """A place for a store that needs no real fsync."""
    from tests.safety.harness.disk import without_syncs

    with without_syncs():
        yield folder / "db"
