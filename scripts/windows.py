"""Builds the Windows wheel with mingw, and tests it in Windows's Python under Wine.

`make windows` runs it, on Debian or Ubuntu. Given arguments, it runs Windows's Python with them in
place of the tests. The tools are kept in LSMKV_WINDOWS_TOOLS, or else in build/windows.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = Path(os.environ.get("LSMKV_WINDOWS_TOOLS") or ROOT / "build" / "windows").resolve()
PYTHON = TOOLS / "python"
INSTALLED = TOOLS / "installed"
# The wheel takes its tag from the Python that builds it, so Windows's has the same version.
VERSION = sysconfig.get_python_version()
DIGITS = VERSION.replace(".", "")

COMPILER = "x86_64-w64-mingw32-gcc"
DEBIAN_PACKAGES = ["wine", "wine64", "gcc-mingw-w64-x86-64-win32"]
# Newer versions of typer and numpy call functions that Wine 8 lacks. For another platform, pip
# does not see what a package needs only on Windows, which is colorama.
TEST_PACKAGES = ["pytest", "pytest-timeout", "hypothesis", "colorama", "typer<0.20", "numpy<2"]
PLAIN_TESTS = [
    "tests/engine/disk/test_windows.py",
    "tests/release/test_format_1.py",
    "tests/release/test_format_2.py",
    "tests/store/test_mapping.py",
]
PIP = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
PIP += ["--platform", "win_amd64", "--only-binary=:all:", "--upgrade", "--root-user-action=ignore"]


def run(*command, cwd=ROOT, **environment):
    subprocess.run(command, cwd=cwd, env=os.environ | environment, check=True)


def install_tools():
    if not (shutil.which("wine") and shutil.which(COMPILER)):
        if not shutil.which("apt-get"):
            sys.exit(f"Install Wine and {COMPILER} first")
        apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
        run(*apt, "update", "-qq")
        run(*apt, "install", "-qq", "--yes", "--no-install-recommends", *DEBIAN_PACKAGES)
    if not (PYTHON / "python.exe").exists():
        if not shutil.which("micromamba"):
            sys.exit("Install micromamba first. It fetches Python for Windows from conda-forge")
        where = ["--prefix", PYTHON, "--platform", "win-64", "--channel", "conda-forge"]
        run("micromamba", "create", "--quiet", "--yes", *where, f"python={VERSION}")
    shutil.rmtree(PYTHON / "lib", ignore_errors=True)  # to Wine, it would hide Lib
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    needs = ["pip", *settings["build-system"]["requires"], *settings["project"]["dependencies"]]
    needs += TEST_PACKAGES
    record = PYTHON / "installed.txt"
    if not record.exists() or record.read_text().split() != needs:
        run(*PIP, "--no-compile", "--target", PYTHON / "Lib" / "site-packages", *needs)
        record.write_text("\n".join(needs))


def build_wheel():
    """Compiles only what has changed since the last time, and returns the wheel's path."""
    # mingw would link msvcrt, whose descriptors are not those of Python's C runtime.
    specs = subprocess.check_output([COMPILER, "-dumpspecs"], text=True)
    (TOOLS / "ucrt.specs").write_text(specs.replace("-lmsvcrt", "-lucrt"))
    compiler = f"{COMPILER} -specs={TOOLS / 'ucrt.specs'}"
    build = TOOLS / "build"
    for stale in [*build.rglob("*.py"), *ROOT.glob("dist/*-win_amd64.whl")]:
        stale.unlink()
    # In a file, because bdist_wheel resets the options that build_ext gets on the command line.
    (TOOLS / "setup.cfg").write_text(
        f"[build]\nbuild_base = {build}\n"
        f"[build_ext]\ninclude_dirs = {PYTHON / 'include'}\n"
        f"library_dirs = {PYTHON}\nlibraries = python{DIGITS}\n"
    )
    run(
        *(sys.executable, "setup.py", "--quiet", "bdist_wheel", "--plat-name", "win_amd64"),
        DIST_EXTRA_CONFIG=str(TOOLS / "setup.cfg"),
        CC=compiler,
        CFLAGS="-D_UCRT -DMS_WIN64 -DNDEBUG",
        LDSHARED=f"{compiler} -shared -static-libgcc -s",
        SETUPTOOLS_EXT_SUFFIX=f".cp{DIGITS}-win_amd64.pyd",
    )
    [wheel] = ROOT.glob("dist/*-win_amd64.whl")
    return wheel


def install(wheel):
    """Beside a copy of the tests, so that they cannot import the checkout."""
    shutil.rmtree(INSTALLED, ignore_errors=True)
    run(*PIP, "--no-compile", "--no-deps", "--target", INSTALLED, wheel)
    copy_tests(INSTALLED)


def copy_tests(folder):
    shutil.copytree(ROOT / "tests", folder / "tests", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)


def wine_environment():
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    return inherited | {
        "WINEPREFIX": str(TOOLS / "wine"),
        "WINEDEBUG": "-all",
        # Offer to download nothing, open no debugger, and use the C runtime that came with Python.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=;ucrtbase=n,b",
        "PYTHONPATH": f"Z:{INSTALLED}",
    }


def windows_python(*arguments, cwd=INSTALLED, **environment):
    """Runs it, and raises if it fails. Its streams are pipes, as it cannot start with a file's."""
    with subprocess.Popen(
        ["wine", PYTHON / "python.exe", *arguments],
        cwd=cwd,
        env=wine_environment() | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as child:
        child.stdin.close()
        while output := child.stdout.read1():
            os.write(1, output)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)


def move_a_store(scratch):
    for visit in range(4):
        if visit % 2:
            windows_python("-m", "tests.moving_store", f"Z:{scratch}/db", str(visit))
        else:
            run(sys.executable, "-m", "tests.moving_store", scratch / "db", str(visit))
    run(sys.executable, "-m", "tests.moving_store", scratch / "db", "4")


def test_plain_install(scratch):
    """Windows's own pip installs the sdist, with no compiler."""
    run(sys.executable, "setup.py", "--quiet", "sdist", "--dist-dir", scratch)
    [sdist] = scratch.glob("*.tar.gz")
    plain = scratch / "plain"
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"]
    windows_python("-m", "pip", "install", *options, "--target", f"Z:{plain}", f"Z:{sdist}")
    copy_tests(plain)
    there = {"cwd": plain, "PYTHONPATH": f"Z:{plain}"}
    windows_python("-c", "import lsmkv; assert not lsmkv.compiled", **there)
    windows_python("-m", "pytest", "-q", *PLAIN_TESTS, **there)


def test():
    windows_python("-c", "import lsmkv; assert lsmkv.compiled")
    windows_python("-m", "tests.portable", "-q")
    with tempfile.TemporaryDirectory(prefix="lsmkv-windows-") as scratch:
        move_a_store(Path(scratch))
        test_plain_install(Path(scratch))


def main(arguments):
    install_tools()
    install(build_wheel())
    try:
        if arguments:
            windows_python(*arguments)
        else:
            test()
    finally:
        subprocess.run(["wineserver", "--kill"], env=wine_environment())  # this prefix's only


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
