"""`--verbose` prints the store's log, and without it a failure prints no traceback."""

import subprocess

import pytest

from tests.cli.running import COMMAND, run

BROKEN = """
import compaction

class Broken(compaction.Policy):
    def choose(self, sizes, read_weight):
        raise ZeroDivisionError
"""


@pytest.mark.parametrize("at", [0, 1, 4])
def test_it_prints_each_step_wherever_it_stands(tmp_path, at):
    arguments = ["put", tmp_path / "\x1b[2J", "key", "value"]
    code, out, err = run(*arguments[:at], "--verbose", *arguments[at:])
    assert (code, out) == (0, b"")
    assert "step 1 (flush) flushed 8 bytes" in err and "\x1b" not in err
    assert run(*arguments) == (0, b"", "")


@pytest.mark.parametrize("flags", [[], ["--verbose"]], ids=["quiet", "verbose"])
def test_a_background_failure_has_a_traceback_only_with_it(tmp_path, flags):
    (tmp_path / "broken.py").write_text(BROKEN)
    command = [*COMMAND, "put", "db", "key", "value", "--policy", "broken.py:Broken", *flags]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 1 and "ZeroDivisionError" in ended.stderr
    assert ("Traceback" in ended.stderr) == bool(flags)
