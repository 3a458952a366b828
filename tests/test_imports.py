"""What is imported decides how quickly a program, or `lsmkv get`, starts."""

import subprocess
import sys

import lsmkv

HEAVY = {"gevent", "hdrh", "jinja2", "locust", "matplotlib", "numpy", "workloads"}

REPORT = """
import atexit, sys
before = set(sys.modules)
atexit.register(lambda: print(*set(sys.modules) - before, file=sys.stderr))
"""


def modules_loaded(program, *arguments):
    command = [sys.executable, "-c", REPORT + program, *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_the_store_loads_only_what_it_needs():
    loaded = {name.partition(".")[0] for name in modules_loaded("import lsmkv")}
    outside = {name for name in loaded - sys.stdlib_module_names if "cython" not in name.lower()}
    assert outside == {"compaction", "lsmkv", "msgpack", "xxhash"}


def test_commands_load_heavy_packages_only_to_use_them(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db[b"k"] = b"v"
    main = "from lsmkv.cli import main; main()"
    assert not modules_loaded(main, "get", tmp_path, "k") & {*HEAVY, "pydantic", "rich.console"}
    # `simulate` brings the reader in workloads.text, which needs only the standard library.
    assert not modules_loaded(main, "--help") & (HEAVY - {"workloads"} | {"workloads._ycsb"})
