"""One seeded series of calls gives a dict's answers, however the store is set up or built."""

import hashlib
import itertools
import os
import random
import subprocess
import sys

import pytest

import compaction
import lsmkv
from tests.conftest import plain_copy
from tests.safety.harness.stores import image_of, names_of
from tests.safety.harness.victim import KEYS, ROOT, after_call, call_on_store, calls


def play(path, policy, **options):
    """Checks each answer. Returns a digest of the tables' bytes."""
    rng = random.Random(1)
    series = calls(1)
    state = {}
    for _ in range(2):
        with lsmkv.open(path, policy, memtable_bytes=4000, **options) as db:
            snapshot, then = db.snapshot(), state
            for call in itertools.islice(series, 120):
                call_on_store(db, *call)
                state = after_call(state, *call)
                key = rng.choice(KEYS)
                assert (db.get(key), snapshot.get(key)) == (state.get(key), then.get(key))
                if rng.random() < 0.2:
                    pairs = sorted(state.items())
                    assert list(db.scan(key, limit=5)) == [p for p in pairs if p[0] >= key][:5]
                    earlier = [p for p in pairs if p[0] < key][::-1]
                    assert list(db.scan(stop=key, reverse=True, limit=5)) == earlier[:5]
                    snapshot, then = db.snapshot(), state
            assert dict(db.scan()) == state
    image = image_of(path)
    return hashlib.sha256(b"".join(image[name] for name in names_of(image, "table"))).hexdigest()


@pytest.mark.parametrize("policy", compaction.policy_names())
def test_every_policy_read_mode_and_kind_of_step(path, policy):
    path.mkdir()
    for read_mode, background in itertools.product(["mmap", "pread"], [False, True]):
        play(path / f"{read_mode}-{background}", policy, read_mode=read_mode, background=background)


def test_compiled_and_plain_code_write_the_same_bytes(path, tmp_path):
    if not lsmkv.compiled:
        pytest.skip("there is no compiled code to compare")
    script = (
        f"import lsmkv, sys; from {__name__} import play; assert not lsmkv.compiled;"
        "print(play(sys.argv[1], 'brb:k=3', background=False))"
    )
    command = [sys.executable, "-c", script, path.with_name("plain")]
    plain = subprocess.check_output(command, env=os.environ | plain_copy(tmp_path), cwd=ROOT)
    assert plain.decode().strip() == play(path, "brb:k=3", background=False)
