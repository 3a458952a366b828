"""The commands on the plain build, in a Python that lacks what Python on Windows lacks."""

import json
import os
import subprocess
import sys

from tests.conftest import plain_copy

PROGRAM = r"""
import json, mmap, os, re, select, signal, sys, time, types
import numpy  # first, as it sees that this is Linux and then calls os.uname

for name in "fcntl grp pwd pty readline resource syslog termios tty".split():
    sys.modules[name] = None
for module, absent in {
    os: r"fork.*|register_at_fork|p(read|write)v?|posix_.*|fdatasync|f?statvfs|[fl]?chown|sync|"
    r"gete?[ug]id|killpg|sched_.*|sysconf|uname|getloadavg|wait[34]|O_(DIRECT|CLOEXEC|NO[NF]).*",
    mmap: r"(MAP|MADV|PROT)_.*",
    select: r"e?poll",
    signal: r"SIG(ALRM|CHLD|HUP|KILL|PIPE|QUIT|USR.|WINCH)|alarm|pause|[gs]etitimer|pthread_.*",
    time: r"clock_.*|tzset",
}.items():
    for name in filter(re.compile(absent).fullmatch, dir(module)):
        delattr(module, name)

def lstat(*arguments, real=os.lstat, **options):
    status = real(*arguments, **options)
    names = (name for name in dir(status) if re.match("st_(?!bl)", name))  # no st_blocks
    return types.SimpleNamespace(**{name: getattr(status, name) for name in names})

os.lstat = lstat

from tests.cli.running import run
import lsmkv

assert not lsmkv.compiled
results = [run(*command.split()) for command in sys.argv[1:]]
print(json.dumps([(code, out.decode(), err) for code, out, err in results]))
"""
# With a word of each one's output.
WORKING = {
    "--help": "simulate",
    "policies": "bigtable",
    "simulate flushes.csv": "total length 12",
    "ycsb operations.csv --store sqlite": "sqlite",
}
REFUSED = ["put db k v", "get db k", "check db", "advise db", "ycsb operations.csv"]


def test_only_the_commands_that_need_a_store_refuse(tmp_path):
    (tmp_path / "flushes.csv").write_text("length\n5\n7\n")
    (tmp_path / "operations.csv").write_text("put,a,1\nget,a\n")
    command = [sys.executable, "-c", PROGRAM, *WORKING, *REFUSED]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | plain_copy(tmp_path))
    results = json.loads(printed)
    for word, (code, out, err) in zip(WORKING.values(), results, strict=False):
        assert (code, word in out) == (0, True), err
    refusal = "error: the store needs Linux, macOS or WSL, of which only Linux is tested\n"
    assert results[len(WORKING) :] == [[1, "", refusal]] * len(REFUSED)
    assert not (tmp_path / "db").exists()
