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

PROCESSES = "tests/safety/test_processes.py::"
READ_ONLY = "tests/store/test_read_only.py::"
WORKERS = "tests/store/test_workers.py::"

# Files, or the starts of tests' names, by what they need.
LEFT_OUT = {
    "POSIX's calls": ["tests/engine/disk/test_system.py"],
    "mypy": ["tests/store/test_types.py"],
    "locust": ["tests/release/test_surface.py"],
    "/proc": [
        "tests/engine/background/test_version_set.py",
        READ_ONLY + "test_a_refresh_reads_only_what_is_new",
        WORKERS + "test_the_copy_is_a_reader_of_its_own",
        WORKERS + "test_a_forked_worker",
        WORKERS + "test_a_store_takes_the_descriptors",
    ],
}

LEFT_OUT_ON_WINDOWS = {
    "mapped tables": [
        "tests/engine/background/test_long_merges.py::test_a_call_that_straddles",
        "tests/maintenance/test_maintenance.py::test_check_sees_through_valid_checksums[slots]",
    ],
    "arguments that are bytes": [
        "tests/cli/store/test_objects.py::test_a_bad_object_is_explained_and_creates_nothing[2]"
    ],
    "minutes under Wine": [
        "tests/safety/test_damage.py::test_each_changed_byte_of_a_table",
        "tests/safety/test_damage.py::test_a_log_cut_at_every_offset",
    ],
    "users and modes": [
        READ_ONLY + "test_it_needs_no_right_to_write",
        "tests/store/test_home_folder.py::test_with_no_home",
    ],
    "fork": [PROCESSES + "test_a_forked_child", PROCESSES + "test_a_child_that_outlives"],
    "a limit on descriptors": [PROCESSES + "test_abandoned_scans"],
    "gevent": [PROCESSES + "test_a_greenlet", PROCESSES + "test_under_gevent"],
    "signals": [
        "tests/store/test_transactions.py::test_real_ctrl_c",
        PROCESSES + "test_stopped_at_random_moments[ctrl-c]",
        PROCESSES + "test_ctrl_c",
        PROCESSES + "test_no_ctrl_c",
        PROCESSES + "test_a_sigterm_handler",
        PROCESSES + "test_a_handler",
    ],
}


def arguments():
    groups = LEFT_OUT | (LEFT_OUT_ON_WINDOWS if sys.platform == "win32" else {})
    names = [name for group in groups.values() for name in group]
    return TESTS + [f"--deselect={name}" if "::" in name else f"--ignore={name}" for name in names]


if __name__ == "__main__":
    sys.exit(pytest.main([*arguments(), *sys.argv[1:]]))
