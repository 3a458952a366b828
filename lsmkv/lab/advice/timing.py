"""What a merged byte and a probe take in seconds, for one store on this machine."""

import itertools
import operator
import random
import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import lsmkv
from lsmkv import Step

_KEYS = 100
_ROUNDS = 5
_MOST_SECONDS = 0.2  # for each kind of read


class UnitSeconds(NamedTuple):
    merged_byte: float
    hit_probe: float
    other_probe: float
    """Of a miss or a scan, in the proportion in which the store served them."""


def unit_seconds(store: lsmkv.Store, steps: Sequence[Step], read_cost: float | None) -> UnitSeconds:
    """`read_cost` is the price of a probe if the store measured it. Otherwise probes are timed."""
    byte = _merged_byte(steps)
    if read_cost is not None:
        return UnitSeconds(byte, read_cost * byte, read_cost * byte)
    if not any(step.reads for step in steps):
        return UnitSeconds(byte, 0, 0)
    try:
        keys, depth = _absent_keys(store), store.stats()["depth"] or 1
        get = _seconds(store.get, keys) / depth
        scan = _seconds(lambda key: list(store.scan(key, key + b"\0")), keys) / depth
    except lsmkv.CorruptionError:  # The ledger is still good for advice on merges.
        return UnitSeconds(byte, 0, 0)
    # The ledger does not count scans. But a scan enters a block of each file, and a miss seldom.
    blocks = sum(step.block_reads - step.hits for step in steps)
    probes = sum(step.probes - step.hit_probes for step in steps)
    scans = min(max(blocks / probes, 0), 1) if probes else 0
    return UnitSeconds(byte, get, get + scans * (scan - get))


def _merged_byte(steps: Sequence[Step]) -> float:
    """The slope leaves out each step's wait for the disk, which no policy saves."""
    merged, seconds = [step.merged_bytes for step in steps], [step.seconds for step in steps]
    mean = sum(seconds) / sum(merged) if any(merged) else 0
    slope = statistics.linear_regression(merged, seconds).slope if len(set(merged)) > 1 else 0
    return slope if 0 < slope < mean else mean


def _absent_keys(store: lsmkv.Store) -> list[bytes]:
    """Keys that look like the store's, so that a file's key range does not rule them all out."""
    first, last = (next(store.scan(reverse=back), (b"", b""))[0][:256] for back in (False, True))
    shared = sum(itertools.takewhile(bool, map(operator.eq, first, last)))
    prefix, letters = first[:shared], first[shared:] + last[shared:] or b"\0"
    draw = random.Random(0)
    return [prefix + bytes(draw.choices(letters, k=12)) for _ in range(_KEYS)]


def _seconds(read: Callable[[bytes], object], keys: list[bytes]) -> float:
    """The mean of the fastest round, so that neither a cold cache nor a busy moment counts."""
    rounds: list[float] = []
    while len(rounds) < _ROUNDS and sum(rounds) < _MOST_SECONDS:
        began = time.perf_counter()
        for key in keys:
            read(key)
        rounds.append(time.perf_counter() - began)
    return min(rounds) / len(keys)
