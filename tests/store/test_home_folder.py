"""`~` in a store's path."""

import os
import re

import pytest

import lsmkv
from tests.cli.running import run


@pytest.fixture(autouse=True)
def home(path, monkeypatch):
    (path / "work").mkdir(parents=True)
    monkeypatch.chdir(path / "work")
    for name in ("HOME", "USERPROFILE"):  # the second is Windows's
        monkeypatch.setenv(name, str(path / "home"))
    return path / "home"


def test_every_function_and_command_expands_it(home):
    with lsmkv.open(b"~/a") as db:
        db[b"k"] = b"v"
        db.checkpoint("~/b")
    small = "-p recordcount=5 -p operationcount=5"
    for command in (
        "backup ~/b ~/c",
        "repair ~/c --into=~/d",
        "check ~/d",
        f"ycsb a {small} --db=~/e",
    ):
        assert run(*command.split()).code == 0
    assert run("get", "~/d", "k").out == b"v"
    assert (sorted(os.listdir(home)), os.listdir()) == (list("abcde"), [])


def test_a_store_in_a_folder_that_is_really_named_so_still_opens(home):
    with lsmkv.open("./~/cache") as db:
        db[b"k"] = b"v"
    advice = re.escape(f"move it to {home}") + r"[/\\]cache"
    with pytest.warns(UserWarning, match=advice), lsmkv.open("~/cache") as db:
        assert db[b"k"] == b"v"
    lsmkv.open("~/other").close()
    assert os.listdir(home) == ["other"]


def test_with_no_home_nothing_is_created(monkeypatch):
    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    with pytest.raises(ValueError, match="no home folder"):
        lsmkv.open("~/cache")
    assert not os.listdir()
