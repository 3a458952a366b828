import shlex
import subprocess

from tests.cli.running import COMMAND
from tests.test_docs import ROOT, blocks


def test_the_examples_print_what_the_page_shows(tmp_path):
    lines = "".join(map(str.lstrip, blocks(ROOT / "docs/commands.md", "console"))).splitlines()
    script = [f'lsmkv() {{ {shlex.join(COMMAND)} "$@"; }}', "exec 2>&1"]
    script += [line.removeprefix("$ ") for line in lines if line.startswith("$ ")]
    printed = subprocess.check_output(["sh", "-ec", "\n".join(script)], cwd=tmp_path, text=True)
    assert printed.splitlines() == [line for line in lines if not line.startswith("$ ")] != []
