"""The operations of a phase, a batch at a time. The workload and the seed decide them all."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy import char  # by name, or numpy would load it in the middle of a timed phase

from workloads._ycsb.distributions import Integers, Requests, fnv, lengths
from workloads._ycsb.records import records_of
from workloads._ycsb.workload import Workload

# In the order of Workload.mixes.
NAMES = ("READ", "UPDATE", "INSERT", "SCAN", "READ-MODIFY-WRITE", "DELETE")
READ, UPDATE, INSERT, SCAN, READ_MODIFY_WRITE, DELETE = range(len(NAMES))

# The kind, the key, the field to read or write, and the bytes to write or the length of a scan.
Operation = tuple[int, bytes, int, Any]
Batch = Iterable[Operation]

BATCH_OPERATIONS = 4096
BATCH_BYTES = 4 << 20
_ENDLESS_PHASE_LENGTH = 100_000
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)]).view(np.uint32)


def key_names(workload: Workload, numbers: Integers) -> list[bytes]:
    if workload.insertorder == "hashed":
        numbers = fnv(numbers)
    # Looking the digits up takes half as long as formatting each number.
    groups = np.empty((len(numbers), 5), np.uint32)
    for group in reversed(groups.T):
        higher = numbers // 10_000
        group[:], numbers = _FOUR_DIGITS[numbers - higher * 10_000], higher
    digits = char.lstrip(groups.view("S20").ravel(), b"0")
    if workload.zeropadding > 1 or workload.insertorder == "ordered":  # which has a record 0
        return [b"user" + each.zfill(workload.zeropadding or 1) for each in digits.tolist()]
    names: list[bytes] = char.add(b"user", digits).tolist()
    return names


class Operations:
    """One of `shares` parts of a workload: the records whose number leaves the remainder `share`.

    Every part draws the whole sequence and keeps its own operations, so that the parts together
    perform exactly what a single store would, with no word between them.
    """

    def __init__(self, workload: Workload, seed: int, share: int = 0, shares: int = 1) -> None:
        if seed < 0:
            raise ValueError(f"the seed must not be negative, not {seed}")
        self.workload, self._share, self._shares = workload, share, shares
        self._seed = seed
        self.records = records_of(workload, np.random.default_rng([seed, 1, share]))
        self._batch = max(1, min(BATCH_OPERATIONS, BATCH_BYTES // self.records.size))

    def load(self) -> Iterator[Batch]:
        loaded = self.workload.loaded
        mine = loaded[(self._share - loaded.start) % self._shares :: self._shares]
        for at in range(0, len(mine), self._batch):
            part = mine[at : at + self._batch]
            keys = key_names(self.workload, np.arange(part.start, part.stop, part.step))
            records = self.records.whole(keys)
            yield zip(itertools.repeat(INSERT), keys, itertools.repeat(0), records, strict=False)

    def run(self) -> Iterator[Batch]:
        """Endless if operationcount is 0."""
        w, size = self.workload, self._batch
        rng = np.random.default_rng([self._seed, 0])
        requests = Requests(w, rng)
        last = w.recordcount - 1
        for done in range(0, w.operationcount or 1 << 62, size):
            kinds = self._kinds(rng, done)
            numbers = last + np.cumsum(kinds == INSERT)
            last = int(numbers[-1])
            if (existing := kinds != INSERT).any():
                numbers[existing] = requests.choose(numbers[existing])
            fields = rng.integers(w.fieldcount, size=size)
            payloads = np.empty(size, object)
            if scans := int(np.count_nonzero(kinds == SCAN)):
                span = w.minscanlength, w.maxscanlength
                payloads[kinds == SCAN] = lengths(rng, w.scanlengthdistribution, *span, scans)
            kept: slice | Integers = slice(w.operationcount - done if w.operationcount else size)
            if self._shares > 1:
                kept = np.flatnonzero(numbers[kept] % self._shares == self._share)
            yield self._spell_out(kinds[kept], numbers[kept], fields[kept], payloads[kept])

    def _kinds(self, rng: np.random.Generator, done: int) -> Integers:
        w = self.workload
        bounds = np.cumsum(w.mixes, axis=1)
        bounds /= bounds[:, -1:]  # so that rounding never picks a kind whose share is zero
        if w.readphases:
            length = w.phaselength or -(-w.operationcount // len(bounds)) or _ENDLESS_PHASE_LENGTH
            bounds = bounds[np.arange(done, done + self._batch) // length % len(bounds)]
        kinds: Integers = (rng.random(self._batch) >= bounds.T).sum(axis=0)
        return kinds

    def _spell_out(
        self, kinds: Integers, numbers: Integers, fields: Integers, payloads: np.ndarray
    ) -> Batch:
        keys = key_names(self.workload, numbers)
        whole = kinds == INSERT
        changes = (kinds == UPDATE) | (kinds == READ_MODIFY_WRITE)
        if self.workload.writeallfields:
            whole |= changes
        elif changes.any():
            changed = list(itertools.compress(keys, changes.tolist()))
            payloads[changes] = self.records.fields(changed, fields[changes])
        if whole.any():
            payloads[whole] = self.records.whole(list(itertools.compress(keys, whole.tolist())))
        return zip(kinds.tolist(), keys, fields.tolist(), payloads.tolist(), strict=True)
