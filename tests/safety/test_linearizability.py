from unittest import mock

import pytest

from lsmkv._engine.background.version_set import VersionSet
from tests.safety.harness.linearizability import race


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_every_result_is_of_one_moment_within_its_call(path, seed):
    counts = race(path.parent, seed)
    assert counts["snapshot"] and counts["clear"]


def test_a_snapshot_with_erased_keys_beside_later_ones_is_noticed(path):
    show = VersionSet._show

    def keeping_the_memtable(commits, stack, unlogged=False):
        show(commits, stack, False)

    with (
        mock.patch.object(VersionSet, "_show", keeping_the_memtable),
        pytest.raises(AssertionError, match=r"explains (snapshot|checkpoint)"),
    ):
        for seed in range(0, 200, 2):
            race(path / str(seed), seed)
