"""Builds the sdist and a manylinux wheel into dist/, and runs the README from that wheel.

`make wheels` runs it. Its tools and the trial install go in virtual environments of their own.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DIST = ROOT / "dist"
PLATFORM = f"manylinux_2_17_{os.uname().machine}"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}


def run(folder, *command, **environment):
    subprocess.run(command, cwd=folder, env=ENVIRONMENT | environment, check=True)


def new_environment(folder, *packages):
    """Returns its folder of programs. Only wheels are installed, so nothing is compiled."""
    run(ROOT, sys.executable, "-m", "venv", folder)
    options = ["--quiet", "--no-compile", "--disable-pip-version-check", "--only-binary=:all:"]
    run(ROOT, folder / "bin" / "pip", "install", *options, *packages)
    return folder / "bin"


def build(scratch):
    """The wheel is built from the sdist, which shows that the sdist is whole."""
    tools = new_environment(scratch / "tools", "auditwheel", "build", "patchelf")
    built, repaired = scratch / "built", scratch / "repaired"
    run(ROOT, tools / "python", "-m", "build", "--quiet", "--outdir", built)
    [sdist], [wheel] = built.glob("*.tar.gz"), built.glob("*.whl")
    # It refuses a wheel that has fallen back to plain Python, or that needs a newer C library.
    repair = ["auditwheel", "repair", "--plat", PLATFORM, "--wheel-dir", repaired, wheel]
    run(ROOT, *repair, PATH=f"{tools}{os.pathsep}{os.environ['PATH']}")
    [wheel] = repaired.iterdir()
    DIST.mkdir(exist_ok=True)
    return [Path(shutil.copy(archive, DIST)) for archive in (sdist, wheel)]


def readme_commands():
    """Its Python examples, its `lsmkv` commands, and the one that `make demo` runs."""
    readme = (ROOT / "README.md").read_text("utf-8")
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", readme, re.MULTILINE | re.DOTALL)
    examples = [code for language, code in blocks if language == "python"]
    shell = "".join(code for language, code in blocks if language == "sh")
    lines = re.findall(r"^lsmkv .*", shell, re.MULTILINE)
    demo = re.search(r"^demo:.*\n\t\$\(BIN\)/(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    if not (examples and lines and demo):
        sys.exit("The README's commands were not found")
    commands = [shlex.split(line, comments=True) for line in (*lines, demo[1])]
    return [["python", "-c", "\n".join(examples)], *commands]


def try_out(wheel, scratch):
    """With a PATH that has no compiler, or anything else but the new environment."""
    programs = new_environment(scratch / "trial", wheel)
    is_compiled = ["python", "-c", "import lsmkv; assert lsmkv.compiled"]
    for command in (is_compiled, *readme_commands()):
        run(scratch, *command, PATH=str(programs))


def main():
    with tempfile.TemporaryDirectory(prefix="lsmkv-wheels-") as scratch:
        sdist, wheel = build(Path(scratch))
        try_out(wheel, Path(scratch))
    print(f"Built dist/{sdist.name} and dist/{wheel.name}")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
