"""The memory of a whole process. It imports no numpy and keeps no keys, which would count."""

from contextlib import closing
from random import Random

from bench.store import meters
from bench.store.stores import open_store

SAMPLE_EVERY = 5000


def memory(name, folder, records, key_bytes, value_bytes):
    blob = Random(1).randbytes(256 + value_bytes)

    def record(number):
        key = (number * 0x9E3779B97F4A7C15 % 2**64).to_bytes(8).rjust(key_bytes, b"k")
        return key, blob[key[-1] : key[-1] + value_bytes]

    with closing(open_store(name, folder)) as store:
        empty, anonymous = meters.peak_resident_bytes(), 0
        for first in range(0, records, SAMPLE_EVERY):
            for key, value in map(record, range(first, min(first + SAMPLE_EVERY, records))):
                store.put(key, value)
            anonymous = max(anonymous, meters.anonymous_bytes())
    figures = {
        "RSS with the store empty, MB": empty / 1e6,
        "peak RSS, MB": meters.peak_resident_bytes() / 1e6,
        "peak RSS without mapped files, MB": anonymous / 1e6,
    }
    with closing(open_store(name, folder)) as store:
        for key, value in map(record, range(0, records, records // 1000 + 1)):
            assert store.get(key) == value, f"wrong value for {key}"
    return figures


def large_value(name, folder, kilobytes):
    piece = Random(1).randbytes(1000)
    with closing(open_store(name, folder)) as store:
        before = meters.anonymous_bytes()
        store.put(b"large", piece * kilobytes)
        store.put(b"small", piece)
        meters.settle()
        figures = {
            "RSS without mapped files before, MB": before / 1e6,
            "RSS without mapped files afterwards, MB": meters.anonymous_bytes() / 1e6,
            "peak RSS, MB": meters.peak_resident_bytes() / 1e6,
        }
        assert store.get(b"large") == piece * kilobytes, "wrong value"
    return figures
