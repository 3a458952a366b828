import os
import re
import resource
import subprocess
import sys

import pytest

import lsmkv
from tests.cli.running import COMMAND, run


@pytest.mark.parametrize(("compiled", "words"), [(True, "compiled"), (False, "plain Python")])
def test_the_version_says_whether_it_is_compiled(monkeypatch, compiled, words):
    monkeypatch.setattr(lsmkv, "compiled", compiled)
    assert run("--version") == (0, f"lsmkv {lsmkv.__version__} ({words})\n".encode(), "")


def test_help_has_groups_and_examples_that_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = re.sub(r"\x1b\[[\d;]*m", "", run("--help").out.decode())
    assert re.search(r"Read and write.* get .*Run a load test.* ycsb ", text, re.DOTALL)
    examples = re.findall(r"^ +(lsmkv [a-z].*)", text, re.MULTILINE)
    assert len(examples) >= 5
    for example in examples:
        piped = b""
        for command in example.split("|"):
            code, piped, err = run(*command.split()[1:], stdin=piped)
            assert code == 0, err
    assert run("get", "copy", "greeting").out == b"hello"


@pytest.mark.parametrize("command", ["get k", "delete k", "scan", "stats", "compact", "dump"])
@pytest.mark.parametrize("path", ["typo", ".", ""])
def test_a_mistyped_path_makes_no_store(tmp_path, monkeypatch, command, path):
    monkeypatch.chdir(tmp_path)
    name, *rest = command.split()
    code, out, err = run(name, path, *rest)
    assert (code, out) == (1, b"")
    assert ("No lsmkv store is here" if path else "the path is empty") in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        (
            "simulate uniform --steps 9 -k 2 --k 3",
            "-k is given more than once, and only the last counts: 3",
        ),
        (
            "ycsb c -p recordcount=5 -p RecordCount=9",
            "-p recordcount is given more than once, and only the last counts: 9",
        ),
        ("simulate uniform --steps 9 --policy auto --policy brb --json --json", None),
    ],
)
def test_an_option_that_a_later_one_overrides_gets_a_warning(command, warning):
    code, _, err = run(*command.split())
    assert (code, err) == (0, f"warning: {warning}\n" if warning else "")


@pytest.fixture
def path(tmp_path):
    with lsmkv.open(tmp_path / "db") as db:
        db.update({b"big": bytes(200_000), b"small": b"v"})
    return db.path


def failing_output(arguments, stdout, unbuffered="", **options):
    environment = {**os.environ, "PYTHONUNBUFFERED": unbuffered}
    ended = subprocess.run(
        [*COMMAND, *arguments], stdout=stdout, stderr=subprocess.PIPE, env=environment, **options
    )
    assert ended.returncode == 1
    return ended.stderr.decode()


@pytest.mark.parametrize("command", ["get small", "dump", "stats"])
def test_a_closed_pipe_is_quiet(path, command):
    name, *rest = command.split()
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert failing_output([name, path, *rest], pipe) == ""


@pytest.mark.parametrize(("key", "limit", "unbuffered"), [("small", 0, ""), ("big", 1000, "1")])
def test_output_that_is_cut_short_is_one_error(path, tmp_path, key, limit, unbuffered):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    with open(tmp_path / "out", "wb") as file:
        err = failing_output(["get", path, key], file, unbuffered, preexec_fn=limit_files)
    assert err == "error: [Errno 27] File too large\n"


@pytest.mark.parametrize("command", ["", "scan", "ycsb"])
def test_help_shows_no_value_after_a_flag(command):
    text = run(*command.split(), "--help").out.decode()
    assert "Show this message" in text and "bool" not in text.lower()


@pytest.mark.parametrize(
    ("module", "command", "package"),
    [
        ("typer", "get db k", "typer"),
        ("hdrh", "ycsb a", "hdrhistogram"),
        ("gevent", "locust a", "locust"),
        ("locust", "locust-worker 5557", "locust"),
    ],
)
def test_a_missing_package_is_named(module, command, package):
    program = f"import sys; sys.modules[{module!r}] = None; from lsmkv.cli import main; main()"
    ended = subprocess.run(
        [sys.executable, "-c", program, *command.split()], capture_output=True, text=True
    )
    (line,) = ended.stderr.splitlines()
    assert (ended.returncode, line.endswith(f"pip install {package}")) == (1, True)
