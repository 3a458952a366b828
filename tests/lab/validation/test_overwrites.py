import itertools
import random

import pytest

from lsmkv.lab.validation.overwrites import Overwrites


@pytest.mark.parametrize("seed", range(5))
def test_the_size_of_every_run_of_flushes_is_that_of_a_merged_dict(seed):
    rng = random.Random(seed)
    # Each key's length, and whether it is a tombstone.
    flushes = [
        {
            bytes([key]): (rng.randrange(1, 99), rng.random() < 0.3)
            for key in rng.sample(range(9), n)
        }
        for n in rng.choices(range(5), k=12)
    ]
    overwrites = Overwrites()
    for flush in flushes:
        lengths = {key: length for key, (length, _) in flush.items()}
        overwrites.add_step(lengths, {key for key, (_, deleted) in flush.items() if deleted})
    size_of = overwrites.size_of()
    for first, stop in itertools.combinations(range(13), 2):
        merged = {key: record for flush in flushes[first:stop] for key, record in flush.items()}
        kept = [length for length, deleted in merged.values() if first or not deleted]
        assert size_of(first, stop) == sum(kept)
