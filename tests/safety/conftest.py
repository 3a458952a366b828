import pytest

from tests.safety.disk import without_syncs
from tests.safety.simulation import scratch_folder


@pytest.fixture
def folder():
    """An empty folder, in memory where the system has such a place."""
    with scratch_folder() as path:
        yield path


@pytest.fixture
def path(folder):
    """A place for a store that needs no real fsync."""
    with without_syncs():
        yield folder / "db"
