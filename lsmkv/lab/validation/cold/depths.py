"""The device's bytes per get, on stacks of each depth."""

import random
from collections.abc import Iterator

from lsmkv.lab.validation.cold.device import device_bytes
from lsmkv.lab.validation.cold.store import ColdStore, open_cold
from lsmkv.lab.validation.report import ColdGets
from lsmkv.lab.validation.time_fit import never_merging

_FILE_BYTES = 1 << 20
_KEY_BYTES = 16
_KEYS_PER_FILE = range(16, 2000)
_LARGEST_VALUE = 64 << 10
_READS = 100
_FILTERED_MISSES = 2000  # so that some get past the filters


def measure_depths(deepest: int, record_bytes: int, bloom_bits: int) -> Iterator[ColdGets]:
    """Rows for misses, and for hits in the oldest file. Both probe every file."""
    rng = random.Random(0)
    value = bytes(min(max(record_bytes - _KEY_BYTES, 0), _LARGEST_VALUE))
    count = _FILE_BYTES // (_KEY_BYTES + len(value))
    count = min(max(count, _KEYS_PER_FILE.start), _KEYS_PER_FILE.stop)
    with open_cold(never_merging, 1 << 30, bloom_bits) as store:
        oldest: list[bytes] = []
        for depth in range(1, deepest + 1):
            keys = [rng.randbytes(_KEY_BYTES) for _ in range(count)]
            oldest = oldest or keys
            for key in keys:
                store.put(key, value)
            store.flush()
            store.get(keys[0])  # reads the new table's index, which then stays in memory
            misses = _FILTERED_MISSES if bloom_bits else _READS
            for kind, wanted in (
                ("miss", [rng.randbytes(_KEY_BYTES) for _ in range(misses)]),
                ("hit", rng.choices(oldest, k=_READS)),
            ):
                yield ColdGets(depth, bloom_bits, kind, len(wanted), *_bytes_per_get(store, wanted))


def _bytes_per_get(store: ColdStore, keys: list[bytes]) -> tuple[float, float]:
    """The predicted figure, and the measured one."""
    predicted, measured = store.prediction.device["read_bytes"], device_bytes()["read_bytes"]
    for key in keys:
        store.get(key)
    return (
        (store.prediction.device["read_bytes"] - predicted) / len(keys),
        (device_bytes()["read_bytes"] - measured) / len(keys),
    )
