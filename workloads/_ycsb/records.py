"""Records: msgpack maps from field names to bytes, built and patched cheaply."""

import hashlib
import struct

import msgpack
import numpy as np
from numpy.random import Generator

from workloads._ycsb.distributions import Integers, lengths
from workloads._ycsb.properties import read_histogram
from workloads._ycsb.workload import Workload

# Filler is six random bits above "0": printable, and about as compressible as YCSB's.
_FILLER_BITS, _FILLER_BASE = 0x3F, ord("0")


def filler(rng: Generator, sizes: Integers) -> list[bytes]:
    """A random value of each size."""
    noise = np.frombuffer(rng.bytes(int(sizes.sum())), np.uint8)
    text = ((noise & _FILLER_BITS) + _FILLER_BASE).tobytes()
    ends = sizes.cumsum()
    return [text[a:b] for a, b in zip((ends - sizes).tolist(), ends.tolist(), strict=True)]


def records_of(workload: Workload, rng: Generator) -> "Records":
    if workload.dataintegrity:
        return CheckedRecords(workload, rng)
    if workload.fieldlengthdistribution == "constant":
        return FixedRecords(workload, rng)
    return Records(workload, rng)


class Records:
    """Records whose fields vary in length. `size` is the most bytes that one can take."""

    def __init__(self, workload: Workload, rng: Generator) -> None:
        self._workload, self._rng = workload, rng
        self._names = [f"{workload.fieldnameprefix}{n}" for n in range(workload.fieldcount)]
        self._histogram = None
        longest = workload.fieldlength
        if workload.fieldlengthdistribution == "histogram":
            self._histogram = read_histogram(workload)
            longest = max(self._histogram)
        self.size = len(self._pack([bytes(longest)] * workload.fieldcount))

    def whole(self, keys: list[bytes]) -> list[bytes]:
        """A new record for each key."""
        width = len(self._names)
        values = self._filler(len(keys) * width)
        return [self._pack(values[at : at + width]) for at in range(0, len(values), width)]

    def fields(self, keys: list[bytes], fields: Integers) -> list[bytes]:
        """A new value for one field of each key."""
        return self._filler(len(keys))

    def patch(self, record: bytes, field: int, value: bytes) -> bytes:
        """The record with one field replaced."""
        packed: bytes = msgpack.packb(_unpack(record) | {self._names[field]: value})
        return packed

    def _pack(self, values: list[bytes]) -> bytes:
        packed: bytes = msgpack.packb(dict(zip(self._names, values, strict=True)))
        return packed

    def _filler(self, count: int) -> list[bytes]:
        w = self._workload
        if self._histogram:
            weights = np.array(list(self._histogram.values()), float)
            sizes = self._rng.choice(list(self._histogram), count, p=weights / weights.sum())
        else:
            kind = w.fieldlengthdistribution
            sizes = lengths(self._rng, kind, w.minfieldlength, w.fieldlength, count)
        return filler(self._rng, sizes)


class FixedRecords(Records):
    """With one field length, every record has the same layout, so msgpack is needed only once."""

    def __init__(self, workload: Workload, rng: Generator) -> None:
        super().__init__(workload, rng)
        count, length = workload.fieldcount, workload.fieldlength
        self._blank = np.frombuffer(self._pack([bytes([_FILLER_BASE]) * length] * count), np.uint8)
        self._mask = np.zeros(self.size, np.uint8)
        self._splices = []
        end = len(msgpack.Packer().pack_map_header(count))
        for name in self._names:
            end += len(msgpack.packb(name) + msgpack.packb(bytes(length)))
            self._mask[end - length : end] = _FILLER_BITS
            # A struct cuts its first part to size, which saves a copy of the record's head.
            splice = struct.Struct(f"{end - length}s{length}s{self.size - end}s").pack
            self._splices.append((splice, slice(end, None)))

    def whole(self, keys: list[bytes]) -> list[bytes]:
        return self._random_rows(len(keys), self.size, self._mask, self._blank)

    def fields(self, keys: list[bytes], fields: Integers) -> list[bytes]:
        return self._random_rows(len(keys), self._workload.fieldlength, _FILLER_BITS, _FILLER_BASE)

    def patch(self, record: bytes, field: int, value: bytes) -> bytes:
        if len(record) != self.size:  # loaded with other properties
            return super().patch(record, field, value)
        splice, tail = self._splices[field]
        return splice(record, value, record[tail])

    def _random_rows(self, count: int, width: int, mask: object, base: object) -> list[bytes]:
        if not width:
            return [b""] * count
        words = self._rng.bit_generator.random_raw(count * width // 8 + 1)
        rows = words.view(np.uint8)[: count * width].reshape(count, width)
        rows &= np.asarray(mask, np.uint8)
        rows += np.asarray(base, np.uint8)
        packed: list[bytes] = rows.view(f"V{width}").ravel().tolist()
        return packed


class CheckedRecords(FixedRecords):
    """For `dataintegrity`: each field's value follows from its key, so any reader can check it."""

    def whole(self, keys: list[bytes]) -> list[bytes]:
        return [self._pack(self._expected(key)) for key in keys]

    def fields(self, keys: list[bytes], fields: Integers) -> list[bytes]:
        return [self._expected(key)[field] for key, field in zip(keys, fields, strict=True)]

    def is_intact(self, key: bytes, record: bytes, field: int) -> bool:
        """Check all fields, or only `field` if the workload reads one at a time."""
        if self._workload.readallfields:
            return record == self._pack(self._expected(key))
        return _unpack(record).get(self._names[field]) == self._expected(key)[field]

    def _expected(self, key: bytes) -> list[bytes]:
        count, length = len(self._names), self._workload.fieldlength
        text = hashlib.shake_128(key).hexdigest(count * length // 2 + 1).encode()
        return [text[n * length : (n + 1) * length] for n in range(count)]


def _unpack(record: bytes) -> dict[str, object]:
    """Bytes that are no msgpack map have no fields; it is for dataintegrity to object."""
    try:
        fields = msgpack.unpackb(record)
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}
