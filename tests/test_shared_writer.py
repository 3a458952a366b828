"""examples/shared_writer.py, run as its users would."""

import subprocess
import sys
from pathlib import Path

import lsmkv

PROGRAM = [sys.executable, Path(__file__).parent.parent / "examples/shared_writer.py"]


def test_each_file_is_counted_once_though_workers_race_and_the_run_is_repeated(tmp_path):
    files = [tmp_path / f"{number}.txt" for number in range(1, 7)]
    for number, file in enumerate(files, 1):
        file.write_text("Common " * number + "rare")
    for given in (files[:4] * 2, files):
        printed = subprocess.check_output([*PROGRAM, tmp_path / "db", *given], text=True)
    assert printed.splitlines() == ["21 common", "6 rare"]
    with lsmkv.open(tmp_path / "db"):
        refused = subprocess.run(
            [*PROGRAM, tmp_path / "db", *files], capture_output=True, text=True
        )
    assert refused.stderr.startswith("error: ") and "is locked" in refused.stderr
