"""Runs the store's tests that need nothing of Linux: `python -m tests.portable [PYTEST OPTIONS]`.

`make windows` runs them under Wine, and the GitHub workflow on macOS and Windows.
"""

import sys

import pytest

TESTS = [
    "tests/engine",
    "tests/store",
    "tests/maintenance",
    "tests/release",
    "tests/safety/test_damage.py",
    "tests/safety/test_processes.py",
    "tests/safety/test_threads.py",
    "tests/cli/store",
    "tests/cli/test_windows.py",
]

LEFT_OUT = {
    "POSIX's calls": ["tests/engine/disk/test_system.py"],
    "mypy": ["tests/store/test_types.py"],
}


def arguments():
    names = [name for group in LEFT_OUT.values() for name in group]
    return TESTS + [f"--deselect={name}" if "::" in name else f"--ignore={name}" for name in names]


if __name__ == "__main__":
    sys.exit(pytest.main([*arguments(), *sys.argv[1:]]))
