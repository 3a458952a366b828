"""The manual's examples run, its links lead somewhere, and the reference leaves nothing out."""

import inspect
import re
import shlex
import subprocess
import sys
from collections.abc import MutableMapping
from pathlib import Path

import pytest
import typer.main

import lsmkv
from lsmkv.cli.app import _app
from tests.cli.running import COMMAND

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    """Each is padded, so that a traceback gives the line of the page."""
    text = page.read_text("utf-8")
    found = (match for match in BLOCK.finditer(text) if match[1] == language)
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def run_python(page):
    examples = blocks(page, "python")
    assert examples
    names = {"__name__": "__main__"}
    for code in examples:
        exec(compile(code, page, "exec"), names)


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/compression.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(ROOT / page)


def test_the_example_of_logging_logs_what_it_says(tmp_path):
    """It runs in a child, because it configures the logging of the whole process."""
    (example,) = blocks(ROOT / "docs/tuning.md", "python")
    (promised,) = re.findall(r'# logs "(.*) \.\.\."', example)
    command = [sys.executable, "-c", example]
    child = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert promised in child.stderr


def test_the_readmes_first_commands_run(tmp_path):
    first = blocks(ROOT / "README.md", "sh")[0]
    script = [f'lsmkv() {{ {shlex.join(COMMAND)} "$@"; }}', *re.findall("(?m)^lsmkv .*", first)]
    printed = subprocess.check_output(["sh", "-ec", "\n".join(script)], cwd=tmp_path, text=True)
    assert [printed.strip()] == re.findall('# prints "(.*)"', first)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name(tmp_path):
    names = {*lsmkv.__all__, *inspect.signature(lsmkv.open).parameters, *lsmkv.Step._fields}
    for kind in (lsmkv.Store, lsmkv.Objects, lsmkv.Batch, lsmkv.Snapshot):
        names |= {name for name in dir(kind) if name[0] != "_"} - set(dir(MutableMapping))
    with lsmkv.open(tmp_path) as db:
        names |= set(db.stats())
    quoted = " ".join(re.findall(r"`[^`]+`", prose(ROOT / "docs/reference.md")))
    assert not names - set(re.findall(r"\w+", quoted))


def test_the_manual_has_every_command_and_flag():
    listed = prose(ROOT / "docs/commands.md")
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    documented = set(re.findall(r"(?<!\w)-[\w-]+", manual))
    for name, command in typer.main.get_command(_app([])).commands.items():
        assert re.search(rf"`{name}[ `]", listed)
        options = [option.opts for option in command.params if option.opts[0].startswith("-")]
        assert not [flags for flags in options if documented.isdisjoint(flags)], name
