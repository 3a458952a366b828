"""A record, as WALs and tables store it, and the cursor that everything yields records through.

    | key size * 4 + kind: varint | value size: varint | key | value |

Kind 0 is a put. Kind 1 is a tombstone, whose value is empty. Kind 2, which only tables have, is a
put whose value is compressed as zstd.py says. Kind 3 is reserved.
"""

from __future__ import annotations

import cython

from lsmkv._engine.raw.interpreter import let_others_run

if not cython.compiled:
    from lsmkv._engine.raw.buffer import Buffer
    from lsmkv._engine.raw.primitives import Bytes, compare, copy

TOMBSTONE = -1  # a cursor's value_size when its key is deleted

_PUT = 0
_DELETE = 1
_COMPRESSED = 2
_UNREADABLE = 1 << 40  # larger than any block, so the bounds check refuses it


class Cursor:
    """Steps through records in key order. It starts before the first.

    The current record's bytes stay valid until the next `advance`.
    """

    key: Bytes
    key_at: int
    key_size: int
    value: Bytes
    value_at: int
    value_size: int
    compressed: bool

    def advance(self) -> bool:
        """Move to the next record. After it returns False, it must not be called again."""
        return False

    def length(self) -> int:
        """The record's length in the cost model."""
        return self.key_size + max(self.value_size, 0)

    def show(self, source: Cursor) -> None:
        """Make another cursor's record the current one."""
        self.key = source.key
        self.key_at = source.key_at
        self.key_size = source.key_size
        self.value = source.value
        self.value_at = source.value_at
        self.value_size = source.value_size
        self.compressed = source.compressed


class Decoder(Cursor):
    """A cursor over the encoded records in `data[at:end]`."""

    data: Bytes
    at: int
    end: int

    def decode(self) -> bool:
        """Make the record at `at` current and pass it. False if it is malformed."""
        data = self.data
        at = self.at
        if at + 2 <= self.end and data[at] | data[at + 1] < 128:  # both sizes are short
            tagged = data[at]
            value_size = data[at + 1]
            at += 2
        else:
            tagged = _read_varint(self)
            value_size = _read_varint(self)
            at = self.at
        key_size = tagged >> 2
        kind = tagged & 3
        if kind > _COMPRESSED or key_size + value_size > self.end - at:
            return False
        self.key = data
        self.key_at = at
        self.key_size = key_size
        self.value = data
        self.value_at = at + key_size
        self.value_size = TOMBSTONE if kind == _DELETE else value_size
        self.compressed = kind == _COMPRESSED
        self.at = at + key_size + value_size
        return True

    def pass_keys_before(self, key: Bytes, size: int) -> None:
        """Go on to the first record whose key is not less, or that is malformed, if any."""
        while self.at < self.end:
            record = self.at
            if (
                not Decoder.decode(self)
                or compare(self.data, self.key_at, self.key_size, key, 0, size) >= 0
            ):
                self.at = record
                return


def share_gil(count: int) -> None:
    """Now and then, let other threads run. A long compiled loop calls it with its count."""
    if count % 4096 == 4095:
        let_others_run()


def append_record(
    out: Buffer,
    key: Bytes,
    key_at: int,
    key_size: int,
    value: Bytes,
    value_at: int,
    value_size: int,
    compressed: bool,
) -> int:
    """Encode a record at the end of `out`, and return the offset of its key there."""
    kind = _DELETE if value_size == TOMBSTONE else _COMPRESSED if compressed else _PUT
    value_size = max(value_size, 0)
    at = out.extend(16 + key_size + value_size)
    at = _write_varint(out.data, at, key_size << 2 | kind)
    at = _write_varint(out.data, at, value_size)
    copy(out.data, at, key, key_at, key_size)
    copy(out.data, at + key_size, value, value_at, value_size)
    out.size = at + key_size + value_size
    return at


def _write_varint(data: Bytes, at: int, number: int) -> int:
    while number >= 128:
        data[at] = number & 127 | 128
        number >>= 7
        at += 1
    data[at] = number
    return at + 1


def _read_varint(decoder: Decoder) -> int:
    number = 0
    shift = 0
    while decoder.at < decoder.end and shift < 35:
        byte: int = decoder.data[decoder.at]
        decoder.at += 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number
        shift += 7
    return _UNREADABLE
