"""System calls that a container's seccomp profile refuses. A child sets the filter on itself."""

import errno
import os
import platform
import sys

import pytest

import lsmkv
from tests.safety.harness.processes import output_of

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the calls' numbers differ"
)

SYNC_FILE_RANGE, FACCESSAT2 = 277, 439


def refusing(call, number):
    return f"""
        import ctypes, struct
        rules = ctypes.create_string_buffer(struct.pack(
            "HBBI" * 4,
            0x20, 0, 0, 0,  # load the call's number
            0x15, 0, 1, {call},  # unless it is this one, skip a rule
            0x06, 0, 0, 0x50000 | {number},  # fail
            0x06, 0, 0, 0x7FFF0000,  # allow
        ))
        program = struct.pack("HP", 4, ctypes.addressof(rules))
        libc = ctypes.CDLL(None, use_errno=True)
        assert libc.prctl(38, 1, 0, 0, 0) == 0  # PR_SET_NO_NEW_PRIVS
        assert libc.prctl(22, 2, program, 0, 0) == 0  # PR_SET_SECCOMP, with a filter
        assert (libc.syscall({call}, -1, 0, 0, 0), ctypes.get_errno()) == (-1, {number})
    """


@pytest.mark.skipif(not lsmkv.compiled, reason="plain Python never makes the call")
def test_a_large_flush_does_without_sync_file_range(path):
    script = """
        with lsmkv.open(path, memtable_bytes=64 << 20, read_mode="pread") as db:
            db.update({b"%d" % number: bytes(1 << 20) for number in range(36)})
            db.flush()
            print(db.stats()["depth"], len(db))
    """
    assert output_of(path, refusing(SYNC_FILE_RANGE, errno.EPERM), script) == ["1", "36"]


def test_without_faccessat2_a_store_syncs_and_still_notices_its_removal(path):
    script = """
        import shutil
        db = lsmkv.open(path, sync=True)
        db[b"key"] = b"value"
        db.sync()
        shutil.rmtree(path)
        try:
            db.sync()
        except FileNotFoundError as error:
            print("removed" in str(error))
    """
    assert output_of(path, refusing(FACCESSAT2, errno.EPERM), script) == ["True"]


def test_without_faccessat2_a_user_who_may_only_read_is_still_told_so(path):
    lsmkv.open(path).close()
    path.parent.chmod(0o755)
    path.chmod(0o555)
    script = f"""
        if {os.geteuid() == 0}:
            os.seteuid(65534)
        try:
            lsmkv.open(path)
        except lsmkv.StorageError as error:
            print("read_only=True" in str(error))
    """
    assert output_of(path, refusing(FACCESSAT2, errno.EPERM), script) == ["True"]
