"""Installs the last commit in each way that a user might, and puts it to work.

It takes minutes and needs the package index, so only `make installs` runs it. That builds from a
clone, and installs into new virtual environments outside the checkout.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.timeout(900)

ROOT = Path(__file__).parent.parent
NEWEST_PYTHON = os.environ.get("NEWEST_PYTHON") or "python3.14"
NO_DEPRECATED = "-Werror=deprecated-declarations"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

EMBEDDING = """
import lsmkv
with lsmkv.open("db", memtable_bytes=20_000) as db:
    objects = db.objects()
    objects.update({f"{n:05}": {(n,): "\\udc80"} for n in range(10_000)})
with lsmkv.open("db", read_only=True) as db:
    assert list(db.objects().values()) == [{(n,): "\\udc80"} for n in range(10_000)]
print(lsmkv.__file__)
"""
IMPORT_TIME = "import time; t = time.perf_counter(); import lsmkv; print(time.perf_counter() - t)"


def call(folder, *command, **environment):
    return subprocess.check_output(command, cwd=folder, env=ENVIRONMENT | environment, text=True)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    call(folder, "git", "clone", "--quiet", ROOT, ".")
    return folder


@pytest.fixture(scope="module")
def built(clone):
    """The sdist, and the wheel that is built from it."""
    call(clone, sys.executable, "-m", "build")
    return {path.suffix: path for path in (clone / "dist").iterdir()}


def install(folder, *arguments, python=sys.executable, **environment):
    if not (folder / "venv").exists():
        call(folder, python, "-m", "venv", "venv")
    call(folder, "venv/bin/pip", "install", "--quiet", *arguments, **environment)


def check_usage_errors(folder):
    """Some pairs of typer and click pass None for a missing argument, or fail to print help."""
    for arguments in ("get", "put db", "check", "get db key --no-such-flag"):
        command = ["venv/bin/lsmkv", *arguments.split()]
        ended = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
        assert ended.returncode == 2 and "Traceback" not in ended.stderr, ended.stderr
    assert "Usage" in call(folder, "venv/bin/lsmkv", "get", "--help")


def put_to_work(folder, kind="compiled"):
    def lsmkv(arguments):
        return call(folder, "venv/bin/lsmkv", *arguments.split())

    assert f"({kind})" in lsmkv("--version")
    assert "site-packages" in call(folder, "venv/bin/python", "-c", EMBEDDING)
    (folder / "dump.jsonl").write_text(lsmkv("dump db"))
    lsmkv("load copy dump.jsonl")
    assert lsmkv("scan copy") == lsmkv("scan db")
    assert json.loads(lsmkv("ycsb a --json"))["failures"] == 0
    lsmkv("compare a -p recordcount=500 -p operationcount=500 --report report.html")
    assert "<table" in (folder / "report.html").read_text("utf-8")
    for arguments in ("--help", "stats db", "check db", "advise db", "policies", "simulate"):
        assert lsmkv(arguments)
    check_usage_errors(folder)
    seconds = min(float(call(folder, "venv/bin/python", "-c", IMPORT_TIME)) for _ in range(20))
    version = call(folder, "venv/bin/python", "--version").strip()
    print(f"\n{version}, {kind}: import lsmkv takes {seconds * 1000:.0f} ms")


def test_the_archives_hold_what_they_should(built):
    with zipfile.ZipFile(built[".whl"]) as wheel, tarfile.open(built[".gz"]) as sdist:
        installed, source = wheel.namelist(), sdist.getnames()
    packages = {name.split("/")[0] for name in installed if ".dist-info/" not in name}
    assert packages == {"compaction", "lsmkv", "workloads"}
    assert {f"{package}/py.typed" for package in packages} <= set(installed)
    assert not [name for name in source if name.endswith((".c", ".so", ".pyc"))]


def test_the_wheel(built, tmp_path):
    install(tmp_path, built[".whl"])
    put_to_work(tmp_path)


def test_the_sdist_on_the_newest_python(built, tmp_path):
    assert shutil.which(NEWEST_PYTHON), "set NEWEST_PYTHON to the path of a Python 3.14"
    # A failed build falls back to plain Python, which `put_to_work` notices.
    install(tmp_path, built[".gz"], python=NEWEST_PYTHON, CPPFLAGS=NO_DEPRECATED)
    put_to_work(tmp_path)


def test_a_git_url(clone, tmp_path):
    install(tmp_path, f"git+{clone.as_uri()}")
    put_to_work(tmp_path)


def test_with_no_compiler(built, tmp_path):
    install(tmp_path, built[".gz"], CC="no-such-compiler")
    put_to_work(tmp_path, "plain Python")


def small_install(folder, archive, *more, **environment):
    """As docs/install.md says."""
    install(folder, "msgpack", "xxhash", *more)
    install(folder, "--no-deps", archive, **environment)
    listed = json.loads(call(folder, "venv/bin/pip", "list", "--format=json"))
    installed = {package["name"].lower() for package in listed} - {"pip", "setuptools"}
    assert installed == {"lsmkv", "msgpack", "xxhash", *more}
    assert "site-packages" in call(folder, "venv/bin/python", "-c", EMBEDDING)


def packages_asked_for(folder, arguments):
    """Install what the command names, until it works."""
    asked = []
    while True:
        command = ["venv/bin/lsmkv", *arguments.split()]
        ended = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
        assert "Traceback" not in ended.stderr
        if ended.returncode == 0:
            return set(asked)
        named = re.search(r"^error: .* pip install (\S+)$", ended.stderr, re.MULTILINE)
        assert named and named[1] not in asked, ended.stderr
        asked.append(named[1])
        install(folder, named[1])


def test_the_small_install_names_each_package_that_it_lacks(built, tmp_path):
    small_install(tmp_path, built[".whl"])
    (tmp_path / "rows.csv").write_text("id,name\n007,Ada\n")
    workload = "a -p recordcount=500 -p operationcount=500"
    for arguments, packages in {
        "--help": {"typer"},
        "load rows rows.csv --key id": set(),
        "dump rows --csv": set(),
        "stats db": set(),
        "check db": set(),
        "compact db": set(),
        "policies": set(),
        "ledger db": set(),
        "simulate": {"numpy"},
        "advise db": set(),
        f"ycsb {workload}": {"hdrhistogram", "javaproperties"},
        f"compare {workload} --report report.html": {"jinja2", "matplotlib", "sortedcontainers"},
    }.items():
        assert packages_asked_for(tmp_path, arguments) == packages, arguments


def test_the_small_install_with_no_compiler(built, tmp_path):
    small_install(tmp_path, built[".gz"], "cython", CC="no-such-compiler")
    compiled = call(tmp_path, "venv/bin/python", "-c", "import lsmkv; print(lsmkv.compiled)")
    assert compiled == "False\n"


@pytest.mark.parametrize("click", ["click==8.0.0", "click"], ids=["oldest", "newest"])
def test_the_oldest_typer_with_each_click_that_it_allows(tmp_path, click):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    [typer] = [need.replace(">=", "==") for need in needs if need.startswith("typer")]
    install(tmp_path, typer, click, "cython", "msgpack", "xxhash")
    install(tmp_path, "--no-deps", f"git+{ROOT.as_uri()}", LSMKV_NO_COMPILE="1")
    check_usage_errors(tmp_path)


def test_the_lower_bounds(clone, built, tmp_path):
    """They are for the oldest Python supported, so run this with that one."""
    settings = tomllib.loads((clone / "pyproject.toml").read_text("utf-8"))
    needs = settings["build-system"]["requires"] + settings["project"]["dependencies"]
    install(tmp_path, *(need.replace(">=", "==") for need in needs))
    install(tmp_path, "--no-build-isolation", built[".gz"])
    put_to_work(tmp_path)
    for module in tmp_path.glob("venv/lib/*/site-packages/lsmkv/_engine/**/*.so"):
        module.unlink()
    assert "plain" in call(tmp_path, "venv/bin/lsmkv", "--version")
    call(tmp_path, "venv/bin/python", "-c", EMBEDDING)
