"""What a user's type checker makes of the package."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import PLAIN

ROOT = Path(__file__).parents[2]
PROGRAM = Path(__file__).with_name("user_program.py")


@pytest.mark.skipif(PLAIN, reason="the types are the same either way")
def test_mypy_reports_the_mistakes_and_nothing_else():
    pytest.importorskip("mypy")
    # Other packages add nothing to these types, and reading them would take most of the time.
    quick = ["--no-site-packages", "--follow-imports=silent", "--cache-dir=.mypy_cache/user"]
    command = [sys.executable, "-m", "mypy", "--config-file=", "--strict", *quick]
    files = [PROGRAM, ROOT / "examples/job_queue.py"]
    printed = subprocess.run([*command, *files], cwd=ROOT, capture_output=True, text=True).stdout
    reported = re.findall(r"^.*?(\w+\.py):(\d+): error: .*\[([\w-]+)\]$", printed, re.MULTILINE)
    lines = enumerate(PROGRAM.read_text("utf-8").splitlines(), 1)
    marked = [(number, line.partition("# error: ")[2]) for number, line in lines]
    expected = {(PROGRAM.name, str(number), code) for number, code in marked if code}
    assert expected and set(reported) == expected, printed
