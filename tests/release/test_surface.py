"""A program written against a release keeps working. Never edit a recorded surface."""

from pathlib import Path

import pytest

import lsmkv
from tests.release import surface

RELEASED = {
    fact
    for file in Path(__file__).parent.glob("surface-*.txt")
    for fact in file.read_text("utf-8").splitlines()
}


def test_every_released_fact_still_holds():
    assert len(RELEASED) > 500
    assert sorted(RELEASED - surface.all_facts()) == []


@pytest.mark.parametrize(
    ("plant", "lost"),
    [
        (lambda patch: patch.setitem(lsmkv.open.__kwdefaults__, "sync", True), "sync to False"),
        (lambda patch: patch.delattr(lsmkv.Store, "flush"), "Store.flush exists"),
        (lambda patch: patch.setattr(lsmkv.Store, "checkpoint", lambda self, to: 0), "directory"),
    ],
)
def test_a_planted_change_is_noticed(monkeypatch, plant, lost):
    before = set(surface.python_facts(["lsmkv"]))
    plant(monkeypatch)
    assert any(lost in fact for fact in RELEASED & before - set(surface.python_facts(["lsmkv"])))
